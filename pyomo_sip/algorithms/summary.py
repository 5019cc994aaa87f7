"""The end of a chain: its `SolverState` goes in, and a `Report` with x, the multipliers and the evidence comes out."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_sip.algorithms.dual_measure import atoms
from pyomo_sip.algorithms.report import Report
from pyomo_sip.algorithms.state import Iterate, SolverState
from pyomo_sip.arrays import finite_or
from pyomo_sip.certificates.dual_bound import expansion_noise
from pyomo_sip.certificates.evidence import Evidence, FarkasSupport, PrimalEvidence, Stop
from pyomo_sip.certificates.lagrangian import Lagrangian
from pyomo_sip.expressions.atoms import Continuity, continuity_of
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.problem.linearization import linearize
from pyomo_sip.problem.problem import Problem
from pyomo_sip.reformulations.base import Decision, SupportPoint
from pyomo_sip.reformulations.robust_counterpart.counterpart import Counterparts
from pyomo_sip.relaxation.base import Context, Status
from pyomo_sip.relaxation.solution import Solution

_GRACE = 0.15  # seconds for each last look after a search was cut short


def collect_evidence_after_stop(state: SolverState) -> None:
    """After an early stop, draw a bound from the last relaxed solve, and search its x for violations.

    Do the same for a relaxed solve that was under way. Its x is taken if it is the only one, or the only feasible one.
    """
    relaxation, clock = state.relaxation, state.relaxation.context.clock
    seconds = _GRACE if state.stop is Stop.INTERRUPT else max(clock.remaining, _GRACE)
    for solution in (state.relaxed, relaxation.unfinished):
        if solution is None or solution.status is not Status.SOLVED:
            continue
        with clock.extended(seconds), watching(clock):
            state.raise_bound(relaxation.bound_after_stop(solution))
        with clock.extended(seconds), watching(clock):
            if state.answer is None:
                state.last = state.separate(solution)
            elif solution is relaxation.unfinished and not state.answer.is_feasible:
                state.last = found if (found := state.separate(solution)).is_feasible else state.last


def summary(state: SolverState, counterparts: Counterparts | None = None) -> Report:
    """`counterparts` is the reformulation that led to the state's problem, if there was one."""
    assert state.stop is not None
    context, answer = state.relaxation.context, state.answer
    if answer and not context.scales.structure.is_conic:  # the last x that was checked may have been another
        context.scales.measure_objective(answer.solution.x)
    evidence = Evidence(state.stop, state.note, context.gap, None, state.bound, state.relaxation.is_global)
    points = [solution.cuts for solution in (state.relaxed, answer and answer.solution) if solution]
    points += [[peaks.points for peaks in iterate.separation.peaks] for iterate in (state.last, answer) if iterate]
    report = Report(evidence, has_counterparts=counterparts is not None, points=tuple(points))
    if state.stop is Stop.SEEMS_UNBOUNDED:
        report = report.with_evidence(unproved=state.unproved_far_out, growing=state.growing)
        return replace(report, farthest=state.last.solution.x if state.last else None)
    if state.stop is Stop.SEEMS_INFEASIBLE:
        support = _conflict(context, state.relaxed) if state.relaxed else []
        report = report.with_evidence(has_jumps=_has_jumps(context.problem), farkas_support=_farkas_support(state))
        return replace(report, support=support)
    if answer is None:
        return report
    separation, names = answer.separation, [constraint.name for constraint in context.problem.constraints]
    worst: dict[str, float] = {}
    for name, peaks in zip(names, separation.peaks, strict=True):
        worst[name] = max(worst.get(name, -math.inf), peaks.maximum)
    unproved = [names[i] for i in separation.unproved] or (names if separation.feasibility == "searched" else [])
    report = report.with_evidence(point=_point(context, answer), unproved=tuple(dict.fromkeys(unproved)))
    decision = _decision(context, answer.solution, atoms(context, answer), counterparts)
    return replace(report, **vars(decision), worst=worst, max_violation=separation.max_violation)


def _has_jumps(problem: Problem) -> bool:
    graph = problem.graph
    nodes = graph.below(problem.bodies()[1:], graph.x_degree.__getitem__)
    return any(continuity_of(graph.ops[node]) is Continuity.JUMPS for node in nodes)


def _point(context: Context, answer: Iterate) -> PrimalEvidence:
    x = answer.solution.x
    return PrimalEvidence(
        context.problem.cost(x),
        answer.separation.feasibility,
        answer.broken_row,
        answer.gain_from_violations,
        answer.noise,
        answer.local,
        expansion_noise(context.scales.structure, x),
    )


def _farkas_support(state: SolverState) -> FarkasSupport:
    """Bounds that leave a variable no value need no combination."""
    problem, checked = state.problem, state.relaxed and state.relaxed.checked
    for j in np.flatnonzero(problem.bounds[0] > problem.bounds[1]):
        return frozenset((problem.variables[j].name, kind) for kind in ("lower bound", "upper bound"))
    return checked.farkas_support() if checked else frozenset()


def _conflict(context: Context, solution: Solution) -> list[SupportPoint]:
    """The points of the Farkas combination, or else all."""
    multipliers = solution.outcome.multipliers or [np.ones(len(points)) for points in solution.cuts]
    return [
        SupportPoint(constraint.name, point.copy(), 0.0, constraint.side)
        for constraint, points, weights in zip(context.problem.constraints, solution.cuts, multipliers, strict=True)
        for point in points[weights > 0]
    ]


def _decision(
    context: Context, solution: Solution, support: list[SupportPoint], counterparts: Counterparts | None
) -> Decision:
    outcome, structure = solution.outcome, context.scales.structure
    if counterparts is None and not np.isfinite(context.problem.bounds).any():
        return Decision(solution.x, outcome.row_multipliers, np.zeros(len(solution.x)), support)
    with np.errstate(all="ignore"):
        lagrangian = Lagrangian.of(linearize(structure, solution.cuts, solution.x), outcome.duals, outcome.directions)
        decision = Decision(solution.x, outcome.row_multipliers, finite_or(lagrangian.slope, 0.0), support)
    if counterparts is None:
        return decision
    rows, firsts = np.unique(structure.owners, return_index=True)
    cones = dict(zip(rows.tolist(), np.split(lagrangian.directions[: len(structure.owners)], firsts[1:]), strict=False))
    return counterparts.invert(decision, cones)
