"""The bounds to restore after a solve with `relax_bounds`: its x goes in, and the problem to solve next comes out.

The relaxation is meant for variables that the equations force past a bound. The objective presses others to the relaxed
bound too, where Pyomo would refuse to fix them. Moving those back afterwards would void the proof, so it takes a solve.
"""

from __future__ import annotations

from dataclasses import replace

from pyomo_sip.arrays import Array
from pyomo_sip.modeling.compiler.translation import Translation
from pyomo_sip.problem.problem import Problem


def with_pressed_bounds_restored(translation: Translation, problem: Problem, x: Array) -> Problem | None:
    """None if no variable has used more than half of its relaxation."""
    stated = replace(translation.contents, relaxation=0.0)
    states = problem.stages.variables if problem.stages else {}
    variables, is_pressed = [], False
    for j, (var, own, start) in enumerate(zip(translation.variables, problem.variables, x.tolist(), strict=True)):
        lower, upper = (None, None) if var is None or j in states else stated.bounds(var)
        if lower is not None and start < (lower + own.lower) / 2:
            own, is_pressed = replace(own, lower=lower), True
        if upper is not None and start > (upper + own.upper) / 2:
            own, is_pressed = replace(own, upper=upper), True
        variables.append(replace(own, start=start))
    return replace(problem, variables=variables) if is_pressed else None
