"""From evidence on a reformulated problem to evidence on the problem as it was stated.

A reformulation of an equality or an unbounded set may be a relaxation, so its x is examined on the stated constraints.
That of a moving Region is a restriction, so its bounds are dropped. In both, the multipliers may not carry over.
The chains' report goes in, and a `Round` comes out, whose report can be compared with that of any other round.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace

from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import Job, RefinementState, StatedProblem, needs_examining
from pyomo_sip.algorithms.refinement.stated_constraints import StatedConstraints, Worst, feasibility
from pyomo_sip.algorithms.report import Report
from pyomo_sip.algorithms.run import INTERRUPTIONS, cut_short
from pyomo_sip.certificates.evidence import DualBound, PrimalEvidence, Stop
from pyomo_sip.certificates.feasibility import broken_row
from pyomo_sip.clock import Clock
from pyomo_sip.errors import SIPModelError
from pyomo_sip.problem.problem import SemiInfinite
from pyomo_sip.reformulations.equalities.equations import is_singular

_GRACE = 0.5  # seconds for one search at the last x of a solve that was cut short
_SINGULAR = (
    "the equations of an equality lose rank there. Fix the variables that it forces to 0, or equate the coefficients "
    "with ordinary constraints."
)
_REMEDY = "Write the set as an Interval, a Box or a Ball if it is one, or use a global subsolver."
_MOVING_REGION = f"with a Region that moves, local solvers can stop where there is no minimum. {_REMEDY}"
_START = "it is the start, since no solver found another. Look for functions that jump or have no slope in x."


@dataclass(frozen=True)
class Round:
    """One solve of one reformulation."""

    state: RefinementState
    job: Job
    report: Report
    failures: list[Worst]
    """Where its x violates the stated constraints."""


def judged(stated: StatedProblem, options: Options, state: RefinementState, job: Job, report: Report) -> Round:
    """The round whose chains gave this report."""
    problem = stated.problem
    # With a moving Region the chains prove nothing, since the proof that counts is on the set as it stands at x.
    names = {c.name for c in problem.constraints if job.has_moving_regions or needs_examining(c)}
    constraints = [c for c in problem.constraints if c.name in names]  # with the other pieces of a Union
    if not constraints:
        return Round(state, job, report, [])
    report, found = examined(stated, options, state, report, constraints)
    if job.has_moving_regions:
        report = _over_moving_regions(report, state)
    if report.x is not None and not report.verdict.is_optimal and is_singular(problem, report.x, report.support):
        report = report.with_evidence(no_kkt=_SINGULAR)
    return Round(state, job, report, [worst for worst in found if worst.is_violated])


def examined(
    stated: StatedProblem, options: Options, state: RefinementState, report: Report, constraints: list[SemiInfinite]
) -> tuple[Report, list[Worst]]:
    """The report with the worst cases of the stated constraints at its x, and those worst cases."""
    x = report.x
    if x is None:  # a search is no evidence of unboundedness, so this x needs a proof
        x, options = report.farthest, replace(options, proof=options.proof.replace("off", "auto"), strict=False)
    if x is None:
        return report, []
    try:
        found = StatedConstraints(stated.problem, options, stated.clock, state.violated_points).at(x, constraints)
    except INTERRUPTIONS as reason:
        stop, note = cut_short(reason)
        report = report if report.was_interrupted else report.with_evidence(stop=stop, note=note)
        try:
            found = StatedConstraints(stated.problem, _search_only(options), Clock(_GRACE), state.violated_points).at(
                x, constraints
            )
        except INTERRUPTIONS:
            found = [Worst(constraint.name, math.inf, x[:0], True, False) for constraint in constraints]
    return _with_worst_cases(report, found), found


def _search_only(options: Options) -> Options:
    return replace(options, proof="off", strict=False)


def _with_worst_cases(report: Report, found: list[Worst]) -> Report:
    """The report, with these worst cases in place of what the chain found for the same constraints."""
    names, point = {one.name for one in found}, report.evidence.point
    unproved = [name for name in report.evidence.unproved if name not in names]
    unproved += [one.name for one in found if not one.is_proved]
    violation = next(((one.name, one.point) for one in found if one.is_violated), None)
    report = report.with_evidence(unproved=tuple(dict.fromkeys(unproved)), violation=violation)
    if point is None:
        return report
    if point.feasibility != "violated":
        report = report.with_evidence(point=replace(point, feasibility="searched" if unproved else "proved"))
    worst = {name: height for name, height in report.worst.items() if name not in names}
    for one in found:
        worst[one.name] = max(worst.get(one.name, -math.inf), one.maximum)
    return replace(report, worst=worst, max_violation=max(worst.values(), default=0.0))


def _over_moving_regions(report: Report, state: RefinementState) -> Report:
    """Keep of the chains' bound and multipliers what holds for the Regions as they were stated."""
    evidence, is_optimal = report.evidence, report.verdict.is_optimal
    if evidence.stop is Stop.ITERATIONS and report.is_capped:
        if report.verdict.is_feasible:
            report = report.with_evidence(stop=Stop.FINISHED)
        else:
            report = report.with_evidence(note=f"{evidence.note} A Region that moves gets no more. {_REMEDY}")
    # With a least weight, the multipliers may be those of that restriction.
    if state.least_weight or not report.verdict.is_solved:
        report = report.with_evidence(no_kkt=_MOVING_REGION)
    if not state.margin:
        return report
    # The margin makes this a restriction, so its global minimum is only a local one of the stated problem.
    if is_optimal and evidence.point:
        report = report.with_evidence(point=replace(evidence.point, local=evidence.bound))
    return report.with_evidence(bound=DualBound())


def or_the_start(stated: StatedProblem, options: Options, report: Report) -> Report:
    """If no solver gave an x and the start is feasible, the start is the answer. Otherwise the report itself."""
    problem, x = stated.problem, stated.problem.start.copy()
    if report.x is not None or report.evidence.stop not in (Stop.SEEMS_INFEASIBLE, Stop.GAVE_UP):
        return report
    if (problem.bounds[0] > problem.bounds[1]).any() or broken_row(problem, x, options.tolerance):
        return report
    with suppress(SIPModelError, *INTERRUPTIONS):  # a start that cannot be examined is not known to be feasible
        found = StatedConstraints(problem, _search_only(options), stated.clock).at(x, problem.constraints)
        for j in problem.graph.leaves([problem.objective], "x"):
            # The epigraph variable of a WorstCaseObjective has its constraints' name, and no start of the user's.
            x[j] += max((one.maximum for one in found if one.name == problem.variables[j].name), default=0.0)
        if (x == problem.start).all() and feasibility(found) == "violated" or not math.isfinite(problem.cost(x)):
            return report
        found = StatedConstraints(problem, options, stated.clock).at(x, problem.constraints)
        if feasibility(found) == "violated":
            return report
        note = report.evidence.note if report.evidence.stop is Stop.GAVE_UP else ""
        if options.strict:
            stop, note = Stop.GAVE_UP, note or "strict=True could not be met: no solver found an x."
            return replace(report.with_evidence(stop=stop, note=note, bound=DualBound()), support=[])
        point, remarks = PrimalEvidence(problem.cost(x), "proved"), (note,) * bool(note)
        report = report.with_evidence(stop=Stop.FINISHED, point=point, no_kkt=_START, remarks=remarks)
        return _with_worst_cases(replace(report, x=x, support=[]), found)
    return report
