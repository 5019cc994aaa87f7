"""The refinement loop round the algorithm: a `StatedProblem` goes in, and the best `Report` on it comes out.

Some reformulations are exact only up to a horizon, a margin or a choice of points. So each round solves a
reformulation, and judges the answer on the constraints as they were stated. The first of the `_REFINEMENTS` that
applies then gives the next round's `RefinementState`. Most problems need one round.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyomo_sip.algorithms.chains import run_chains
from pyomo_sip.algorithms.history import Row
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import Job, RefinementState, StatedProblem
from pyomo_sip.algorithms.refinement.as_stated import Round, judged, or_the_start
from pyomo_sip.algorithms.refinement.states import with_states_examined
from pyomo_sip.algorithms.report import Report, best_of
from pyomo_sip.algorithms.run import INTERRUPTIONS, stopped
from pyomo_sip.certificates.evidence import Stop
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.problem.problem import Problem

_MOST_ROUNDS = 60
_MOST_FAILURES = 6  # rounds whose x violates a stated constraint, unless that gives an equality a new equation
_WIDER_MARGIN = 10.0
_LEAST_WEIGHT = 0.05
_STEPS_WITH_KINKS, _STEPS_WITHOUT_COUNTERPARTS = 100, 200
_STARTS_WHEN_OVERDETERMINED = 40  # most of them end at a root of some of the equations only


def solve_and_refine(
    stated: StatedProblem,
    options: Options,
    listeners: Sequence[Callable[[Row], object]] = (),
    announce: Callable[[Job], None] | None = None,
) -> Report:
    """The report is on the translated problem. `listeners` get each iteration, and `announce` the first job."""
    is_lazy = options.kernel != "gaussian" and not options.strict  # a constraint that is left out gets no margin
    state: RefinementState | None = RefinementState(margin=options.tolerance, is_lazy=is_lazy)
    rounds: list[Round] = []
    while state and len(rounds) < _MOST_ROUNDS:
        try:
            with watching(stated.clock):
                job = stated.job(state)
            if announce and not rounds:
                announce(job)
            own = _options_for(stated.problem, options, state, job)
            report = run_chains(job, own, stated.clock, listeners)
            if job.nonconvex:
                report = report.with_evidence(nonconvex=job.nonconvex)
            if own.max_iterations < options.max_iterations:
                report = replace(report, is_capped=True)
        except INTERRUPTIONS as reason:
            return _conclusion(stated, options, rounds, stopped(reason))
        rounds.append(judged(stated, options, state, job, report))
        if rounds[-1].report.interruption:
            break
        state = next(filter(None, (refine(stated.problem, options, rounds) for refine in _REFINEMENTS)), None)
    return _conclusion(stated, options, rounds[:-1], rounds[-1].report)


def _conclusion(stated: StatedProblem, options: Options, earlier: list[Round], last: Report) -> Report:
    """The best report of all rounds, with the evidence that concerns the solve as a whole."""
    report = best_of([*(one.report for one in earlier), last])
    if last.interruption:
        report = report.ended_by(*last.interruption)
    report = with_states_examined(stated, options, or_the_start(stated, options, report))
    if options.strict or options.proof == "required":
        report = report.with_evidence(required_by="strict=True" if options.strict else 'proof="required"')
    return report.inverted(stated.steps)


def _best(rounds: list[Round]) -> Report:
    return best_of([one.report for one in rounds])


def _options_for(problem: Problem, options: Options, state: RefinementState, job: Job) -> Options:
    """The user's options, as the chains of one round take them."""
    if any(c.is_equality and c.name in state.violated_points for c in problem.constraints):
        options = replace(options, starts=options.starts or _STARTS_WHEN_OVERDETERMINED)
    if state.is_cold:
        options = replace(options, warmstart=False)
    if not state.uses_counterparts:
        options = replace(options, kernel="targeted", optimizer="anneal")
    if job.has_moving_regions and not options.strict and options.proof != "off":
        # The check of the stated constraints makes the proof. Once that has found a violation, a chain may need a proof
        # to find it too.
        options = replace(options, proof="auto" if state.violated_points else "off")
    steps = state.most_iterations or options.max_iterations
    if state.margin and _has_kinks(options, job) and options.subsolver == "auto":
        steps = _STEPS_WITH_KINKS  # where local reduction fails, this form converges too slowly to wait for
    return options if steps >= options.max_iterations else replace(options, max_iterations=steps)


def _has_kinks(options: Options, job: Job) -> bool:
    """Whether a local solver has to recover x from the minimum of a moving Region's terms."""
    return bool(job.regions.nonconvex) and not job.convex and options.kernel != "gaussian"


def _with_violated_points(problem: Problem, options: Options, rounds: list[Round]) -> RefinementState | None:
    """Add the points at which x fails: as equations of an equality, or to widen the horizon of an unbounded set.

    Over a moving Region, widen the margin.
    """
    last, state = rounds[-1], rounds[-1].state
    if not last.failures or not state.margin or last.report.evidence.stop not in (Stop.FINISHED, Stop.SEEMS_UNBOUNDED):
        return None
    failed = sum(bool(one.failures) and not _gives_new_equations(problem, one) for one in rounds)
    if failed >= _MOST_FAILURES:
        return None
    violated_points = dict(state.violated_points)
    for worst in {(one.name, one.point.tobytes()): one for one in last.failures}.values():
        violated_points[worst.name] = np.vstack([*violated_points.get(worst.name, ()), worst.point])
    if {worst.name for worst in last.failures} & {region.name for region in last.job.regions.every}:
        state = replace(state, margin=_WIDER_MARGIN * state.margin)
    return replace(state, violated_points=violated_points)


def _with_lazy_constraints(problem: Problem, options: Options, rounds: list[Round]) -> RefinementState | None:
    """Impose them all, if there is no answer without them, or if each round finds others to be violated."""
    state, report = rounds[-1].state, rounds[-1].report
    if not (state.is_lazy and report.verdict.is_error) or report.evidence.stop is Stop.SEEMS_INFEASIBLE:
        return None
    is_left_out = any(c.is_lazy and c.name not in state.violated_points for c in problem.constraints)
    return replace(state, is_lazy=False) if is_left_out else None


def _gives_new_equations(problem: Problem, solved: Round) -> bool:
    """Whether only equalities failed, and at some point at which they were not imposed yet."""
    violated_points, equalities = solved.state.violated_points, {c.name for c in problem.constraints if c.is_equality}
    return {worst.name for worst in solved.failures} <= equalities and any(
        worst.name not in violated_points or not np.isclose(violated_points[worst.name], worst.point).all(axis=1).any()
        for worst in solved.failures
    )


def _with_smaller_sizes(problem: Problem, options: Options, rounds: list[Round]) -> RefinementState | None:
    """Narrow the margin of a moving Region whose limits are far smaller at the answer, for as long as that gains."""
    last, report = rounds[-1], rounds[-1].report
    if not (last.state.margin and report.x is not None and report.verdict.is_feasible):
        return None
    value = report.verdict.value
    gain = report.evidence.gap.loose.accepted(value)  # the least that counts
    if last.state.region_sizes and _best(rounds[:-1]).verdict.value <= value + gain:
        return None
    sizes = last.job.regions.smaller_sizes(report.x, report.support)
    return replace(last.state, region_sizes=sizes) if sizes else None


def _without_counterparts(problem: Problem, options: Options, rounds: list[Round]) -> RefinementState | None:
    """Impose the constraints at points. That names the points of a conflict, and may succeed where a cone failed."""
    state, report = rounds[-1].state, rounds[-1].report
    if not report.has_counterparts or not _is_improvable(report):
        return None
    steps = None if report.verdict.is_error else _STEPS_WITHOUT_COUNTERPARTS
    return replace(state, uses_counterparts=False, most_iterations=steps)


def _is_improvable(report: Report) -> bool:
    """Whether the algorithm ended by itself, with neither a minimum nor unboundedness."""
    return not report.verdict.is_solved and report.evidence.stop in (Stop.FINISHED, Stop.SEEMS_INFEASIBLE, Stop.GAVE_UP)


def _without_margin(problem: Problem, options: Options, rounds: list[Round]) -> RefinementState | None:
    """Drop the margin of the moving Regions, which turns the restriction into a relaxation.

    Only that gives a lower bound. It also admits an integer, or a fixed size, at which the set just touches the
    constraint.
    """
    state, best = rounds[-1].state, _best(rounds)
    if not rounds[-1].job.has_moving_regions or best.evidence.stop is Stop.SEEMS_UNBOUNDED:
        return None
    if not all(one.state.margin for one in rounds):
        return None
    has_failed = not best.verdict.is_feasible and _is_improvable(best)
    if not (best.evidence.is_global or problem.integer.any() or has_failed):
        return None
    return replace(state, margin=0.0, most_iterations=None)


def _with_least_weight(problem: Problem, options: Options, rounds: list[Round]) -> RefinementState | None:
    """Where no x was found, keep a local solver from hiding a violation behind the weights of a moving Region."""
    with_margin = [one for one in rounds if one.state.margin]
    if not rounds[-1].job.regions.convex or options.subsolver != "auto" or rounds[-1].state.least_weight:
        return None
    best = _best(rounds)
    if best.verdict.is_feasible or math.isinf(best.verdict.value) or not _is_improvable(_best(with_margin)):
        return None
    return replace(with_margin[-1].state, least_weight=_LEAST_WEIGHT, most_iterations=None)


def _with_multistart(problem: Problem, options: Options, rounds: list[Round]) -> RefinementState | None:
    """Begin again as a cold solve does, where a warm start has not led to a local minimum."""
    if options.has_multistart or rounds[-1].job.convex or rounds[-1].state.is_cold or not _is_improvable(_best(rounds)):
        return None
    return replace(rounds[0].state, is_cold=True)


_REFINEMENTS = (
    _with_violated_points,
    _with_lazy_constraints,
    _with_smaller_sizes,
    _without_counterparts,
    _without_margin,
    _with_least_weight,
    _with_multistart,
)
