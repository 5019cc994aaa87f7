"""The rounding heuristic, for a convex problem with many general integers, such as the taps of a fixed-point filter.

The exchange method has no feasible x until its last branch and bound ends, which may be never. So the continuous
relaxation is solved first, and its x is rounded. In goes a `StatedProblem`, and out comes a `Report` that is at least
as good as that x, with a lower bound that is at least the relaxation's.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import RefinementState, StatedProblem
from pyomo_sip.algorithms.refinement.loop import solve_and_refine
from pyomo_sip.algorithms.report import Report, after
from pyomo_sip.arrays import Array
from pyomo_sip.certificates.evidence import DualBound, Stop
from pyomo_sip.problem.fixing import with_fixed

_MANY = 8  # integers with more than two values. With fewer, a branch and bound takes no longer than the rounding
_ITERATIONS = 100  # for each continuous solve, if the user's limit on the search is lower
_GRACE = 0.25  # seconds for the continuous variables of the last x, after a stop


def is_worth_rounding(stated: StatedProblem, options: Options) -> bool:
    problem = stated.problem
    if np.count_nonzero(problem.integer) < _MANY or problem.stages is not None:
        return False
    if all(problem.graph.u_degree[c.body] <= 1 for c in problem.constraints):
        return False  # a robust counterpart is exact, so its branch and bound has feasible points of its own
    is_general = problem.integer & (problem.bounds[1] - problem.bounds[0] > 1)
    return int(is_general.sum()) >= _MANY and stated.job(RefinementState(options.tolerance)).convex


def with_rounding(stated: StatedProblem, options: Options, search: Callable[[], Report]) -> Report:
    """The best of the rounded relaxation and of what `search` then finds."""
    problem, clock = stated.problem, stated.clock
    options = replace(options, chains=1, max_iterations=max(options.max_iterations, _ITERATIONS))
    sides = zip(problem.variables, *(side.tolist() for side in problem.bounds), strict=True)
    continuous = [replace(v, lower=lower, upper=upper, integer=False) for v, lower, upper in sides]
    relaxation = replace(stated, problem=replace(problem, variables=continuous))
    relaxed = solve_and_refine(relaxation, replace(options, proof="off", strict=False))
    bound = relaxed.evidence.bound if relaxed.verdict.is_optimal else DualBound()

    def rounded(x: Array) -> Report:
        """The continuous variables adapt to the rounded integers."""
        whole = {int(j): float(np.round(x[j])) for j in np.flatnonzero(problem.integer)}
        found = solve_and_refine(replace(stated, problem=with_fixed(problem, whole)), options)
        return found.with_evidence(bound=bound)

    best = rounded(relaxed.x) if relaxed.x is not None and not relaxed.interruption else None
    report = search()
    if report.x is not None and not report.verdict.is_feasible and not report.verdict.is_error:
        with clock.extended(_GRACE if report.evidence.stop is Stop.INTERRUPT else max(clock.remaining, _GRACE)):
            report = after(rounded(report.x), report)
    return after(best, report) if best else report
