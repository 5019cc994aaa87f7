"""Whether `relax_bounds` would cure a failure: a model goes in, and a sentence on the bounds in the way comes out.

Process models keep trace flows positive by guard bounds such as 1e-12. Their solution may lie just below those, which
IPOPT's relaxed bounds hide. So the model is solved once more with IPOPT's relaxation.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_sip.modeling.compiler.translate import translate
from pyomo_sip.problem.problem import Problem
from pyomo_sip.solvers.causes.deletion_filter import Trials

_IPOPTS_FACTOR = 1e-8  # the default of its option `bound_relax_factor`


def about_guards(model: Any, problem: Problem, trials: Trials, convex: bool | None) -> list[str]:
    report = trials.solve(translate(model, relax_bounds=_IPOPTS_FACTOR).problem, convex)
    if report.x is None or not report.verdict.is_feasible:
        return []
    remedy = f"relax_bounds={_IPOPTS_FACTOR:g} finds an answer, by widening the bounds as IPOPT does."
    nearest = np.clip(report.x, *problem.bounds)
    misses = np.nan_to_num(np.abs(report.x - nearest) / (np.abs(nearest) + np.abs(report.x)))
    if not misses.any():  # a state may leave its bounds at another point than the nominal one
        return [remedy]
    j = int(misses.argmax())
    return [f"{remedy} There '{problem.variables[j].name}' is {report.x[j]:.6g}, beyond its bound of {nearest[j]:g}."]
