"""Independent chains, in this process or on an executor: a `Job` goes in, and the best chain's `Report` comes out.

Chain i depends on the seed and i alone, so the answer is the same wherever the chains run, and more chains give no
worse a bound. Afterwards they pool their points (`pooling.py`). An exception within a chain reaches the caller. A chain
that the executor loses is named in the message, and the others' results are kept.
"""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from pyomo_sip.algorithms.history import Row
from pyomo_sip.algorithms.monitor import tell
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.pooling import examined, pooled_points, with_hints
from pyomo_sip.algorithms.prepare import Job
from pyomo_sip.algorithms.report import Report, best_of
from pyomo_sip.algorithms.run import INTERRUPTIONS, Run, cut_short, stopped
from pyomo_sip.certificates.evidence import Evidence, Stop
from pyomo_sip.clock import STOPS, Clock
from pyomo_sip.expressions.atoms.external import black_boxes
from pyomo_sip.limits import MOST_CHAINS, check_coordinates
from pyomo_sip.pool import Tasks

_GRACE = 2.0  # seconds after a stop for a worker's report to arrive
_Results = dict[int, Report | BaseException]


def run_chains(job: Job, options: Options, clock: Clock, listeners: Sequence[Callable[[Row], object]]) -> Report:
    """The report is in the terms of the problem from which the job was made."""
    check_coordinates("n_points", options.n_points, max((domain.dim for domain in job.problem.domains), default=0))
    check_coordinates("starts", options.starts, job.size)
    if options.chains == 1:
        if black_boxes(job.problem.graph):  # its few starts stay here, where they share the calls that were made
            options = replace(options, executor=None)
        return Run(job, options, 0, clock, listeners).report().inverted(job.steps)
    rest = {name: value for name, value in vars(job).items() if name != "problem"}
    chains = _Chains(pickle.dumps(job.problem), rest, replace(options, executor=None, callback=None, subsolver="auto"))
    if options.executor is None:
        results: _Results = {}
        for chain in range(options.chains):
            report = results[chain] = chains.run(clock, chain, listeners)
            if report.was_interrupted:
                break
        return _best(_pooled(job, chains.options, results, clock, listeners), options).inverted(job.steps)

    clock.switch("chains")
    results, stopped_by = _on_executor(chains, options.executor, clock)
    for box in black_boxes(job.problem.graph)[:1]:  # only the total is reported
        box.calls += sum(result.calls for result in results.values() if isinstance(result, Report))
    report = _best(_pooled(job, chains.options, results, clock, []), options)
    try:
        for row in report.history if listeners else ():
            tell(listeners, row, clock)
    except INTERRUPTIONS as reason:
        stopped_by = cut_short(reason)
    return replace(report, stopped_by=stopped_by or report.stopped_by).inverted(job.steps)


def _pooled(
    job: Job, options: Options, results: _Results, clock: Clock, listeners: Sequence[Callable[[Row], object]]
) -> _Results:
    """Test each x at all chains' points. Wherever the chains so far refute each other, one more goes on from them.

    Taking them in order makes the work of fewer chains a part of the work of more.
    """
    given = {chain: result for chain, result in sorted(results.items()) if isinstance(result, Report)}
    if not any(report.verdict.feasibility == "searched" for report in given.values()):
        return results
    problem, exchange = job.problem, replace(options, kernel="targeted", optimizer="anneal")
    may_go_on = options.kernel != "gaussian" and not any(report.was_interrupted for report in given.values())
    reports, pool, candidates = dict(given), pooled_points(problem), list[Report]()
    for chain, report in given.items():
        pool = pooled_points(problem, pool, *report.points)
        candidates += [report] * report.verdict.is_feasible
        had_one = bool(candidates)
        while candidates and not examined(problem, candidates[-1], pool, options.tolerance).verdict.is_feasible:
            candidates.pop()
        if had_one and not candidates and may_go_on:
            number = MOST_CHAINS + chain
            more = reports[number] = Run(with_hints(job, pool), exchange, number, clock, listeners).report()
            pool, may_go_on = pooled_points(problem, pool, *more.points), not more.was_interrupted
            candidates += [more] * more.verdict.is_feasible
    return results | {chain: examined(problem, report, pool, options.tolerance) for chain, report in reports.items()}


@dataclass(frozen=True)
class _Chains:
    """What all chains share, in a form that can be sent to a worker."""

    problem: bytes
    """Each chain gets a copy: a search adds to its graph, which would tie one chain's rounding to another's."""
    rest_of_job: dict[str, Any]
    options: Options

    def run(self, clock: Clock, chain: int, listeners: Sequence[Callable[[Row], object]]) -> Report:
        try:
            clock.check()
        except STOPS as reason:
            return stopped(reason)
        job = Job(pickle.loads(self.problem), **self.rest_of_job)
        report = Run(job, self.options, chain, clock, listeners).report()
        return replace(report, calls=sum(box.calls for box in black_boxes(job.problem.graph) if box.is_copy))

    def run_in_worker(self, clock: Clock, chain: int) -> Report | _Raised:
        try:
            return self.run(clock, chain, [])
        except (Exception, SystemExit) as error:
            return _Raised(error)


@dataclass(frozen=True)
class _Raised:
    """A chain's own exception. It comes back as a result, to tell it from a failure of the executor."""

    error: BaseException
    cause: BaseException | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """The traceback is pickled as text. So is the exception, if it would not survive pickling."""
        text = RuntimeError("A chain raised this in a worker:\n" + "".join(traceback.format_exception(self.error)))
        try:
            return _Raised, (pickle.loads(pickle.dumps(self.error)), text)
        except Exception:
            return _Raised, (text,)


def _unless_raised(result: Report | _Raised | BaseException) -> Report | BaseException:
    if isinstance(result, _Raised):
        raise result.error from result.cause or result.error.__cause__
    return stopped(result) if isinstance(result, STOPS) else result


def _on_executor(chains: _Chains, executor: Executor, clock: Clock) -> tuple[_Results, tuple[Stop, str] | None]:
    tasks: Tasks[Report | _Raised] = Tasks(executor, clock, _GRACE)
    stopped_by = None
    try:
        with tasks:
            for chain in range(chains.options.chains):
                tasks.submit(chains.run_in_worker, chain)
            for result in map(_unless_raised, tasks.results()):
                # A terminal's Ctrl-C also ends idle workers, which breaks their pool before the clock is next read.
                clock.check()
                if isinstance(result, Report) and result.was_interrupted:
                    break
    except STOPS as reason:
        stopped_by = cut_short(reason)
    return {chain: _unless_raised(result) for chain, result in tasks.finished().items()}, stopped_by


def _best(results: _Results, options: Options) -> Report:
    """The best report, with a remark for each chain that failed."""
    reports = [result for result in results.values() if isinstance(result, Report)]
    stopped_by = next((report.interruption for report in reports if report.interruption), None)
    reports.sort(key=lambda report: report.search_value)
    best = best_of(reports) if reports else Report(Evidence(Stop.GAVE_UP, "Every chain failed."))
    remarks = []
    for chain, result in results.items():
        if isinstance(result, BaseException):
            remarks.append(f"Chain {chain + 1} of {options.chains} failed: {type(result).__name__}: {result}.")
        elif chain < options.chains and result.verdict.is_error and result.verdict.message != best.verdict.message:
            remarks.append(f"Chain {chain + 1} of {options.chains} failed: {result.verdict.message}")
    return replace(best.with_evidence(remarks=(*best.evidence.remarks, *remarks)), stopped_by=stopped_by)
