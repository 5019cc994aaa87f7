"""The status of a solve: `Evidence` goes in, and a `Verdict` comes out.

This is the only module that chooses a termination condition. The chains, the refinement loop and the audit add
evidence, and call `judge` when they need to know what it is worth.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum

from pyomo_sip import tolerances
from pyomo_sip.arrays import format_point
from pyomo_sip.certificates.evidence import DualBound, Evidence, Gap, PrimalEvidence, Stop

_REFUTING = 10.0  # times all that could explain a value below its bound
_ONLY_LOCAL = (
    'Locally optimal solution found; the model is not known to be convex in x. optimum="global" can certify the best.'
)
_RECENTRE = (
    "Doubles cannot hold the answer in these coefficients, whose terms cancel. Centre and scale the index, as in "
    "((t - 2005) / 15)**k, use an orthogonal basis, or lower the degree; or, beside a big M, make that smaller."
)


class Termination(Enum):
    """The values are the names of Pyomo's termination conditions."""

    OPTIMAL = "optimal"
    LOCALLY_OPTIMAL = "locallyOptimal"
    FEASIBLE = "feasible"
    MAX_ITERATIONS = "maxIterations"
    TIME_LIMIT = "maxTimeLimit"
    INTERRUPTED = "userInterrupt"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ERROR = "error"


_CUT_SHORT = {
    Stop.GAVE_UP: Termination.ERROR,
    Stop.ITERATIONS: Termination.MAX_ITERATIONS,
    Stop.TIME: Termination.TIME_LIMIT,
    Stop.INTERRUPT: Termination.INTERRUPTED,
}


@dataclass(frozen=True)
class Verdict:
    """What is claimed, for a minimisation."""

    termination: Termination
    message: str
    value: float = math.nan
    """The objective at x; +inf if the problem is infeasible, and -inf if it is unbounded."""
    lower_bound: float = -math.inf
    feasibility: str = "violated"
    is_upper_bound: bool = False
    """Whether the value bounds the optimum from above. It does not if it may be owed to rounding or violations."""

    @property
    def is_solved(self) -> bool:
        return self.termination in (Termination.OPTIMAL, Termination.LOCALLY_OPTIMAL)

    @property
    def is_optimal(self) -> bool:
        return self.termination is Termination.OPTIMAL

    @property
    def is_feasible(self) -> bool:
        return self.feasibility != "violated"

    @property
    def is_error(self) -> bool:
        return self.termination is Termination.ERROR


def judge(evidence: Evidence) -> Verdict:
    """The strongest claim that the evidence supports."""
    if evidence.disagreement:
        verdict = Verdict(
            Termination.ERROR,
            f"The problem that was solved is not the model as Pyomo evaluates it: {evidence.disagreement}. Nothing was "
            "loaded. Unless the model was changed during the solve, or is undefined there, this is a fault of "
            "pyomo-sip; please report it.",
        )
    elif evidence.stop is Stop.SEEMS_UNBOUNDED:
        verdict = _of_unboundedness(evidence)
    elif evidence.stop is Stop.SEEMS_INFEASIBLE:
        verdict = _of_infeasibility(evidence)
    else:
        verdict = _of_point(evidence)
    return replace(verdict, message=" ".join(filter(None, [verdict.message, evidence.no_proof, *evidence.remarks])))


def is_settled(value: float, found: DualBound | None, gap: Gap, is_final: bool = False) -> bool:
    return found is not None and found.excess(value, gap, is_final) <= 0


def _of_point(evidence: Evidence) -> Verdict:
    """The value and the bounds, whatever the reason for the stop; and then the termination condition."""
    point, bound = evidence.point, _unrefuted_bound(evidence)
    if point is None:
        return Verdict(_CUT_SHORT.get(evidence.stop, Termination.ERROR), evidence.note, lower_bound=bound.bound)
    is_feasible = _is_feasible(evidence)
    lower = min(bound.bound, point.value) if is_feasible else bound.bound
    if bound.noise <= tolerances.ROUNDING * abs(point.value) and abs(point.value - lower) <= 3 * bound.noise:
        lower = point.value  # they differ by rounding alone
    doubt = _doubt(point, point.local or evidence.bound, evidence.gap)
    if _uncertainty(point, evidence.bound, evidence.gap):
        lower = -math.inf  # where terms cancel so far, a slope that matters may have been taken for rounding error
    if evidence.stop in _CUT_SHORT:
        termination, message = _CUT_SHORT[evidence.stop], evidence.note
    elif not is_feasible:
        termination, message = Termination.ERROR, _what_fails(evidence, point)
    elif evidence.required_by and evidence.unproved:
        termination = Termination.ERROR
        message = (
            f"No violation was found, but {evidence.required_by} could not be met: constraint "
            f"'{evidence.unproved[0]}' could not be proved to hold"
            + ("." if evidence.no_proof else " within the work budget.")
        )
    elif doubt:
        termination, message = Termination.FEASIBLE, doubt
    else:
        termination, message = _optimality(evidence, point, bound)
    feasibility = point.feasibility if is_feasible else "violated"
    return Verdict(termination, message, point.value, lower, feasibility, is_feasible and doubt is None)


def _is_feasible(evidence: Evidence) -> bool:
    point = evidence.point
    return point is not None and point.feasibility != "violated" and not (point.fault or evidence.violation)


def _what_fails(evidence: Evidence, point: PrimalEvidence | None = None) -> str:
    if evidence.violation is None:
        broken = point and point.fault or "a semi-infinite constraint"
        return f"No solver could hold {broken} to the tolerance. Raise `tolerance`."
    name, where = evidence.violation
    return (
        f"Constraint '{name}' still fails at the index point {format_point(where)}, although it holds in the form that "
        "was solved. It may be feasible only in the limit of ever larger x, or have growing terms that cancel. Bound "
        "the variables or the set, or write it without cancellation."
    )


def _unrefuted_bound(evidence: Evidence) -> DualBound:
    """A feasible x with a lower value refutes a bound, as it may where rounding has made the model nonconvex."""
    bound, point = evidence.bound, evidence.point
    if point is None or not _is_feasible(evidence):
        return bound
    room = evidence.gap.loose.accepted(point.value) + point.gain_from_violations + 3 * (point.noise + bound.noise)
    return DualBound(is_unresolved=bool(point.expansion)) if bound.bound - point.value > _REFUTING * room else bound


def _uncertainty(point: PrimalEvidence, decisive: DualBound, gap: Gap) -> float:
    """The value's rounding error, if that is so large that doubles cannot hold the answer. Otherwise 0."""
    value, noise = abs(point.value), max(decisive.noise, point.expansion)
    is_slight = noise <= tolerances.SLIGHT * gap.size and (
        noise > 2 * point.expansion or value <= 3 * noise + gap.accepted(0)
    )
    return noise if noise > tolerances.CLOUDED * value and not is_slight else 0.0


def _doubt(point: PrimalEvidence, decisive: DualBound, gap: Gap) -> str | None:
    """Why the value itself may be wrong."""
    value, noise = abs(point.value), max(decisive.noise, point.expansion)
    if _uncertainty(point, decisive, gap):
        return f"x is feasible, but its value is uncertain by {noise:.1e}. {_RECENTRE}"
    if point.gain_from_violations > (gap.loose if point.local else gap).accepted(value) + 3 * noise:
        return (
            "x is feasible to the tolerance, but what is left of its violations is worth "
            f"{point.gain_from_violations:.1e} in the objective. The constraints may have no point with room to spare; "
            "lower `tolerance`, or loosen them."
        )
    return None


def _optimality(evidence: Evidence, point: PrimalEvidence, bound: DualBound) -> tuple[Termination, str]:
    """For a feasible x: `optimal` if the bounds have met, `locallyOptimal` by KKT conditions, or else `feasible`."""
    value, gap = point.value, evidence.gap
    if evidence.is_global and is_settled(value - point.noise, bound, gap, is_final=True):
        return Termination.OPTIMAL, "Optimal solution found."
    if not evidence.no_kkt and is_settled(value - point.noise, point.local, gap, is_final=True):
        return Termination.LOCALLY_OPTIMAL, _ONLY_LOCAL
    if evidence.no_kkt:
        cause = evidence.no_kkt
    elif point.local:
        cause = "no solver reached a point that meets the first-order conditions. Try other start values."
    elif bound.is_unresolved:
        cause = f"no bound can be shown. {_RECENTRE}"
    elif bound.bound == -math.inf:
        cause = "no solver gave multipliers that bound the objective. Give the variables bounds."
    else:
        cause = f"the best bound that could be shown is {value - bound.bound:.1e} away."
    return Termination.FEASIBLE, f"x is feasible and may not be optimal: {cause}"


def _of_unboundedness(evidence: Evidence) -> Verdict:
    """Here `violation` and `unproved` are those of the farthest x."""
    if evidence.violation:
        return Verdict(Termination.ERROR, _what_fails(evidence))
    if evidence.unproved:
        return Verdict(
            Termination.ERROR,
            f"The objective falls without a limit in sight, but constraint '{evidence.unproved[0]}' could not be "
            "proved to hold that far out. Give the variables bounds.",
        )
    return Verdict(Termination.UNBOUNDED, evidence.note, -math.inf, is_upper_bound=True)


def _of_infeasibility(evidence: Evidence) -> Verdict:
    """`infeasible` needs a Farkas combination, or a branch and bound that ended on a well scaled program."""
    bound = evidence.bound
    if bound.bound == math.inf:
        whose = f" This is the finding of {bound.tree_solver}, by branch and bound." if bound.is_from_tree else ""
        return Verdict(
            Termination.INFEASIBLE, f"The problem is infeasible: {evidence.note}.{whose}", math.inf, math.inf
        )
    if evidence.has_jumps:
        message = (
            "No start led to a feasible x. That shows nothing, since a constraint jumps as x changes, and local "
            "solvers need continuous functions. Give a feasible start, or model the jump with an integer variable."
        )
    elif evidence.is_global:
        message = (
            "No solver found a feasible x, but it could not be shown that there is none. The constraints may be met "
            "only just, or only by a very large x. Give the variables bounds and units near 1, or raise `tolerance`."
        )
    else:
        message = (
            "No start led to a feasible x, but it could not be shown that there is none, since the model is not known "
            'to be convex in x. Try more `starts`, other start values, bounds on the variables or optimum="global".'
        )
    return Verdict(Termination.ERROR, message, lower_bound=bound.bound)
