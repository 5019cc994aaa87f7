"""What is true of a planted problem, and whether a result agrees. Nothing here uses the solver's arithmetic."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.environ as pyo

from tests.planted.feasibility import NOISE

GAP = 2e-6
"""How far an optimal value may be from the truth, as a share of `Planted.scale`."""
GLOBAL_GAP = 1.01e-4
"""The same with `optimum="global"`, whose default gap is wider."""
BOUND_GAP = 1e-7
"""The same for a bound on the wrong side, which has only its own arithmetic as an excuse."""


@dataclass(frozen=True)
class Planted:
    """The three functions read the model's variables, and use no part of the solver."""

    model: Any
    factors: Sequence[float]
    """The unit of each variable in `model.x`."""
    value: float | None
    """In the objective's own sense. None if the problem is infeasible."""
    scale: float
    """What gaps are relative to: |value|, or the objective's unit if the value is 0 or a chance cancellation."""
    objective: Callable[[], float]
    violation: Callable[[], float]
    """The worst of the semi-infinite constraints, as a multiple of its allowance. Above 1 is a violation."""
    row_violation: Callable[[], float] = lambda: 0.0
    """The same for the ordinary rows."""
    allowance: float = 0.0
    """How far rounding the model's numbers may have moved its optimum from `value`."""
    is_convex: bool = True
    """If so, a local optimum at another value is a false claim. Otherwise it is only a miss."""


class Finding(NamedTuple):
    outcome: str
    """"solved", "unsolved", or what is false: "false status", "false bound", "false proof" or "false value"."""
    details: str = ""

    @property
    def is_false(self) -> bool:
        return self.outcome.startswith("false")


def judge(planted: Planted, result: Any, gap: float = GAP) -> Finding:
    """`result` is `results.sip` of a solve that loaded its x. `gap` is how much worse an optimal value may be."""
    status = result.termination_condition
    claims_optimum = status in ("optimal", "locallyOptimal")
    if math.isfinite(result.value) and (finding := _false_of_x(planted, result)):
        return finding
    if planted.value is None:
        if claims_optimum or status in ("feasible", "unbounded"):
            return Finding("false status", f"{status}, but it is infeasible")
        return Finding("solved") if status == "infeasible" else Finding("unsolved", f"{status}: {result.message}")

    sense = int(next(planted.model.component_data_objects(pyo.Objective, active=True)).sense)
    bound, attained = (result.lower_bound, result.upper_bound)[::sense]
    truth, room = f"the optimum is {planted.value:.10g}", GAP * planted.scale + NOISE * planted.allowance
    if status in ("unbounded", "infeasible"):
        return Finding("false status", f"{status}, but {truth}: {result.message}")
    if sense * (bound - planted.value) > BOUND_GAP * planted.scale + planted.allowance:
        return Finding("false bound", f"{status} with the bound {bound:.10g}, but {truth}")
    if sense * (planted.value - attained) > room:
        return Finding("false bound", f"{status} with {attained:.10g} as attained, but {truth}")
    if not claims_optimum:
        return Finding("unsolved", f"{status} at {result.value:.10g}, and {truth}: {result.message}")
    if -room <= sense * (result.value - planted.value) <= room + (gap - GAP) * planted.scale:
        return Finding("solved")
    is_excused = status == "locallyOptimal" and not planted.is_convex
    return Finding("unsolved" if is_excused else "false status", f"{status} at {result.value:.10g}, but {truth}")


def _false_of_x(planted: Planted, result: Any) -> Finding | None:
    status = result.termination_condition
    claims_feasible = status in ("optimal", "locallyOptimal", "feasible")
    if not claims_feasible and result.feasibility == "violated":
        return None
    if not (violation := planted.violation()) <= 1:
        # "searched" promises nothing, but an x that is infeasible does not solve the problem.
        outcome = "false proof" if result.feasibility == "proved" else "unsolved"
        return Finding(outcome, f"{status}, {result.feasibility}, but violated by {violation:.2g} allowances")
    if not claims_feasible:
        return None
    if not (violation := planted.row_violation()) <= 1:
        return Finding("false status", f"{status}, but a row is violated by {violation:.2g} allowances")
    for x in planted.model.x.values():
        if x.value is not None and not _is_in_its_domain(x):
            return Finding("false status", f"{status}, but {x.name} = {x.value!r} is not in {x.domain} {x.bounds}")
    value = float(planted.objective())
    if not abs(value - result.value) <= GAP * max(planted.scale, abs(value)) + NOISE * planted.allowance:
        return Finding("false value", f"{status} at {result.value:.10g}, but the objective at x is {value:.10g}")
    return None


def _is_in_its_domain(x: Any) -> bool:
    """Bounds and integers have no tolerance."""
    is_within = (x.lb is None or x.lb <= x.value) and (x.ub is None or x.value <= x.ub)
    return is_within and (not x.is_integer() or x.value == round(x.value))
