"""A whole solve: a Pyomo model and the options go in, and an `Answer` comes out. The model is not changed.

The steps are translation, the exact reformulations, the refinement loop round the algorithm, and the audit.
After a solve with relaxed bounds, a second one restores those that it can.
Last, `causes/` says what clashes, what runs away or what is not convex.
"""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TextIO

from pyomo_sip.algorithms.history import Progress
from pyomo_sip.algorithms.methods import solve_stated
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import StatedProblem, prepare
from pyomo_sip.algorithms.refinement.loop import solve_and_refine
from pyomo_sip.algorithms.report import Report
from pyomo_sip.algorithms.run import INTERRUPTIONS, cut_short, stopped
from pyomo_sip.blas import one_thread
from pyomo_sip.certificates.status import Termination
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.float_errors import ignoring_float_errors
from pyomo_sip.modeling.compiler.audit import disagreement
from pyomo_sip.modeling.compiler.sides import with_signs
from pyomo_sip.modeling.compiler.stages import with_recourse
from pyomo_sip.modeling.compiler.translate import translate
from pyomo_sip.modeling.compiler.translation import Translation
from pyomo_sip.modeling.converter.expressions import external_functions
from pyomo_sip.problem.problem import Problem
from pyomo_sip.reformulations.base import Decision
from pyomo_sip.solvers.causes.explain import Causes, explained
from pyomo_sip.solvers.log import Log
from pyomo_sip.solvers.objective_value import value_of
from pyomo_sip.solvers.pressed_bounds import with_pressed_bounds_restored
from pyomo_sip.solvers.progress_line import progress_line
from pyomo_sip.solvers.result import SIPResult
from pyomo_sip.solvers.subsolver import backends_for
from pyomo_sip.solvers.warm_start import remember, warm_started

_logger = logging.getLogger("pyomo_sip")
_NAMED = 5  # constraints in one warning
_AFTERWARDS = 0.75  # of the translation's time: about what the audit, the result and its loading take


@dataclass(frozen=True)
class Answer:
    """What the two solver interfaces need in order to fill in Pyomo's results."""

    termination: Termination
    result: SIPResult
    values: list[tuple[Any, float]]
    """Each Var with its value; empty if there is no x."""
    translation: Translation | None
    decision: Decision | None = None
    """With the multipliers, if the problem is solved and has no integers."""
    replaces_values: bool = False
    """Whether a solve may put x in place of the user's values. A violated x may not, unless that was asked for."""


def solve(model: Any, options: Options, tee: Sequence[TextIO], logfile: Any) -> Answer:
    """Solve the model, and write the log to the streams in `tee` and to the path `logfile`, unless that is None."""
    with ExitStack() as files:
        streams = list(tee)
        if logfile is not None:
            streams.append(files.enter_context(open(os.fspath(logfile), "w", encoding="utf-8")))
        return _solve(model, options, Log(options, streams) if streams else None, bool(tee))


@ignoring_float_errors()
def _solve(model: Any, options: Options, log: Log | None, has_tee: bool) -> Answer:
    clock, translation, causes = Clock(options.time_limit), None, Causes()
    progress: list[Progress] = []
    with clock.noting_interrupts(), one_thread(), progress_line(clock, log.write if log else None, not has_tee) as note:
        listeners = [listener for listener in (note, log and log.row, options.callback) if listener]
        try:
            backend_chain = backends_for(options.subsolver)
            clock.switch("translation")
            with watching(clock):
                translation = translate(model, clock, relax_bounds=options.relax_bounds)
                for box in external_functions(translation.problem.graph).values():
                    box.noise = options.tolerance
                clock.reserve(_AFTERWARDS * clock.elapsed)
                problem, options = warm_started(model, translation.problem, options)
                stated = prepare(problem, translation.sense, options.convex, backend_chain, clock)
            announce = partial(log.begin, translation) if log else None
            if options.optimum == "global":
                from pyomo_sip.algorithms.global_bound.loop import solve_globally

                report = solve_globally(stated, options, listeners, announce, partial(_keep, progress, log))
            else:
                report = solve_stated(stated, options, listeners, announce)
            if options.relax_bounds and report.verdict.is_solved:
                report = _within_pressed_bounds(report, translation, problem, stated, options)
        except INTERRUPTIONS as reason:
            report = stopped(reason)
        if translation:
            clock.switch("audit")
            report = _audited(_at_most_searched(report, translation), translation)
            report, causes = explained(report, model, translation, options, clock)
    if clock.was_interrupted:  # Ctrl-C may have come after the last look at the clock
        report = report.ended_by(*cut_short(KeyboardInterrupt()))
        _logger.warning("The solve was interrupted by Ctrl-C, and returns what it has found.")
    clock.switch("other")
    if report.verdict.is_feasible:
        remember(model, report.support)
    if report.verdict.feasibility == "searched" and options.proof != "off":
        _warn_of_searched(report)
    answer = _answer(report, causes, progress, translation, options, {**clock.seconds, "total": clock.elapsed})
    if log:
        log.end(answer.result)
    return answer


def _keep(progress: list[Progress], log: Log | None, entry: Progress) -> None:
    progress.append(entry)
    if log:
        log.bounds(entry)


def _at_most_searched(report: Report, translation: Translation) -> Report:
    """The report without a proof of any constraint that has a black box."""
    point, unproved = report.evidence.point, report.evidence.unproved
    if not (point and point.feasibility != "violated" and (names := translation.with_black_boxes)):
        return report
    unproved = tuple(dict.fromkeys((*unproved, *names)))
    return report.with_evidence(point=replace(point, feasibility="searched"), unproved=unproved)


def _within_pressed_bounds(
    report: Report, translation: Translation, problem: Problem, stated: StatedProblem, options: Options
) -> Report:
    """A nearby answer with those bounds restored, if there is one."""
    assert report.x is not None
    with suppress(*INTERRUPTIONS):
        if restored := with_pressed_bounds_restored(translation, problem, report.x):
            with watching(stated.clock):
                nearby = prepare(restored, stated.sense, stated.convex, stated.backend_chain, stated.clock)
            found = solve_and_refine(nearby, replace(options, warmstart=True))
            if not found.verdict.is_optimal:  # a bound of the relaxed problem holds for this one too
                found = found.with_evidence(bound=report.evidence.bound, is_global=report.evidence.is_global)
            if found.verdict.termination is report.verdict.termination:
                return replace(found, history=report.history, evaluations=report.evaluations + found.evaluations)
    return report


def _audited(report: Report, translation: Translation) -> Report:
    """The report, with the audit's evidence. An answer to another problem than the user's keeps no x."""
    if report.x is None and math.isnan(report.verdict.value):
        return report
    if (found := disagreement(translation, report.x, report.support)) is None:
        return report
    evidence = replace(report.evidence, disagreement=found)
    return Report(evidence, history=report.history, evaluations=report.evaluations)


def _warn_of_searched(report: Report) -> None:
    names = report.evidence.unproved
    shown = ", ".join(f"'{name}'" for name in names[:_NAMED])
    _logger.warning(
        "Feasibility is searched, not proved, for %s: no violation was found, but a narrow one may exist. "
        '%s, and proof="off" silences this.',
        shown + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED),
        (report.evidence.no_proof or 'proof="required" works harder for a proof').removesuffix("."),
    )


def _answer(
    report: Report,
    causes: Causes,
    progress: list[Progress],
    translation: Translation | None,
    options: Options,
    seconds: dict[str, float],
) -> Answer:
    """The report in the model's terms: its variables, and values in the sense of its objective."""
    sense, verdict = translation.sense if translation else 1, report.verdict
    value, values = value_of(report, translation) if translation else verdict.value, []
    if translation and report.x is not None:
        triples = zip(translation.variables, report.x.tolist(), translation.problem.integer.tolist(), strict=True)
        values = [(var, round(x) if is_integer else x + 0.0) for var, x, is_integer in triples if var is not None]
        values = with_recourse(translation, values)
    # The search may underestimate a worst-case objective. The proved upper bound is the epigraph variable's value.
    highest = max(value, verdict.value) if verdict.is_upper_bound else math.inf
    bounds = min(verdict.lower_bound, value) if verdict.is_feasible else verdict.lower_bound, highest
    lower, upper = sorted(float(sense * bound) + 0.0 for bound in bounds)
    boxes = external_functions(translation.problem.graph).values() if translation else ()
    result = SIPResult(
        termination_condition=verdict.termination.value,
        message=verdict.message,
        value=sense * value + 0.0,
        lower_bound=lower,
        upper_bound=upper,
        search_value=sense * report.search_value + 0.0,
        max_violation=report.max_violation + 0.0,
        feasibility=verdict.feasibility,
        support=with_signs(translation, report.x, report.support) if translation else [],
        history=report.history,
        evaluations=report.evaluations,
        seconds=seconds,
        variables=_by_name(values, translation) if translation else {},
        progress=tuple(progress) if verdict.lower_bound > -math.inf else (),  # its bounds may have been refuted
        black_box_calls=sum(box.calls for box in boxes),
        **vars(causes),
    )
    has_multipliers = translation and verdict.is_solved and not translation.problem.integer.any()
    decision = Decision(report.x, report.row_multipliers, report.bound_multipliers, report.support)
    # The paper's algorithm does not recover x, so whoever asks for it expects a violated one.
    replaces_values = bool(values) and (verdict.is_feasible or options.kernel == "gaussian")
    return Answer(
        verdict.termination, result, values, translation, decision if has_multipliers else None, replaces_values
    )


def _by_name(values: list[tuple[Any, float]], translation: Translation) -> dict[str, float]:
    """Pyomo's `name` is slow, so the names that the translation has made are used."""
    names = {id(var): own.name for var, own in zip(translation.variables, translation.problem.variables, strict=True)}
    return {names.get(id(var)) or var.name: float(x) for var, x in values}
