"""`python -m tests.planted`: solves planted problems, and prints a line for each miss and a table by family."""

import argparse
import logging
import signal
import sys
import time
import traceback
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any
from unittest import mock

from pyomo.common.log import LoggingIntercept

from benchmarks.harness import page
from benchmarks.harness.measuring import solve, table
from tests.planted import Finding, Planted, families, judge, problem
from tests.planted.judge import GAP, GLOBAL_GAP

Case = tuple[str, int]
_COLUMNS = ("solved", "unsolved", "false", "only local", "only searched")
_EVERY_FAMILY = families() + families(nonconvex=True)
_CHUNK = 20
_LINE = 200  # characters of a miss; --case shows the rest
_STARTED_EVERY = 3  # with --starts mixed, the seeds that leave the remainder 2 get start values


def without_newton() -> Any:
    """A context in which Newton's method never has a guess. Its exact answers can hide a tolerance that is too wide."""
    return mock.patch("pyomo_sip.algorithms.exchange.local_reduction.polish", return_value=None)


class _OverrunError(BaseException):
    """Not an Exception, so that the solver cannot take it for a back end's failure."""


@contextmanager
def _watchdog(seconds: float) -> Iterator[None]:
    """Ends a solve that ignores its time limit, once it is back in Python. Windows has no such timer."""

    def interrupt(*_: Any) -> None:
        raise _OverrunError(f"still running after {seconds:g} s")

    if not hasattr(signal, "setitimer"):
        yield
        return
    previous = signal.signal(signal.SIGALRM, interrupt)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def _built(case: Case, given: argparse.Namespace) -> Planted:
    has_start = given.starts == "all" or (given.starts == "mixed" and case[1] % _STARTED_EVERY == 2)
    return problem(*case, weighted=given.weighted, start=0 if has_start else None)


def _solved(planted: Planted, given: argparse.Namespace, tee: bool = False) -> Any:
    with without_newton() if given.no_newton else nullcontext(), _watchdog(3 * given.time_limit + 10):
        chosen = {"optimum": "global"} if given.is_global else {}
        return solve(planted.model, time_limit=given.time_limit, subsolver=given.subsolver, tee=tee, **chosen)


def attempt(case: Case, given: argparse.Namespace) -> tuple[Finding, Counter[str]]:
    """What the judge finds, and what that adds to the table."""
    planted, began = _built(case, given), time.process_time()
    try:
        with LoggingIntercept(module="pyomo_sip", level=logging.WARNING):
            result = _solved(planted, given)
    except (Exception, _OverrunError) as error:
        return Finding("unsolved", f"raised {type(error).__name__}: {error}"), Counter(problems=1, unsolved=1)
    counts = Counter(problems=1, ms=round(1e3 * (time.process_time() - began)))
    finding = judge(planted, result, GLOBAL_GAP if given.is_global else GAP)
    counts["false" if finding.is_false else finding.outcome] += 1
    if finding.outcome == "solved":
        counts["only local"] += result.termination_condition == "locallyOptimal"
        counts["only searched"] += result.feasibility == "searched"
    return finding, counts


def run(cases: Sequence[Case], given: argparse.Namespace) -> bool:
    """Prints the misses and the table, and returns whether any claim was false."""

    def attempts() -> Iterator[tuple[Finding, Counter[str]]]:
        if given.jobs == 1:
            yield from map(partial(attempt, given=given), cases)
        else:
            with ProcessPoolExecutor(given.jobs) as pool:
                yield from pool.map(partial(attempt, given=given), cases, chunksize=_CHUNK)

    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for (family, number), (finding, counts) in zip(cases, attempts(), strict=True):
        totals[family] += counts
        if finding.outcome != "solved":
            print(" ".join(f"{family}:{number} {finding.outcome}: {finding.details}".split())[:_LINE], flush=True)
    totals["all"] = sum(totals.values(), Counter())
    rows = [
        [name, c["problems"], *(c[column] for column in _COLUMNS), f"{c['ms'] / c['problems']:.0f} ms"]
        for name, c in totals.items()
    ]
    block, title = ("planted-nonconvex", "Planted global optima") if given.nonconvex else ("planted", "Planted optima")
    with page.written(block, page.DOCS if given.write else None):
        table(title, ["Family", "Problems", *map(str.capitalize, _COLUMNS), "Mean CPU time"], rows)
    return totals["all"]["false"] > 0


def explain(case: Case, given: argparse.Namespace) -> bool:
    """Prints one problem's model, log, result and judgement, and returns whether a claim was false."""
    planted = _built(case, given)
    planted.model.pprint()
    try:
        result = _solved(planted, given, tee=True)
    except (Exception, _OverrunError):
        traceback.print_exc()
        return False
    print(f"\n{result}\n\nx:             {[x.value for x in planted.model.x.values()]}")
    print(f"planted x:     {getattr(planted.model, 'planted_x', 'not recorded')}")
    print(f"planted value: {'infeasible' if planted.value is None else planted.value}")
    if result.feasibility != "violated":
        print(f"f / allowance: {planted.violation():.3g}, and {planted.row_violation():.3g} in the ordinary rows")
    finding = judge(planted, result, GLOBAL_GAP if given.is_global else GAP)
    print(f"{case[0]}:{case[1]} {finding.outcome} {finding.details}")
    return finding.is_false


def _case(text: str) -> Case:
    family, _, number = text.partition(":")
    if family not in _EVERY_FAMILY or not number.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a family and a seed, such as linear:7, and not {text!r}")
    return family, int(number)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        "python -m tests.planted",
        description="Solve problems with planted optima, and judge every claim. The exit status is 1 if any is false.",
    )
    add = parser.add_argument
    add("--count", type=int, default=20_000, help="problems in all; the families take turns")
    add("--first", type=int, default=0, help="the seed of each family's first problem")
    add("--family", nargs="+", choices=_EVERY_FAMILY, metavar="F", help="%(choices)s")
    add("--nonconvex", action="store_true", help="the families with many local optima, in place of the others")
    add("--global", dest="is_global", action="store_true", help='solve with optimum="global"')
    add("--case", type=_case, metavar="FAMILY:SEED", help="show this problem alone; give the run's other flags too")
    add("--starts", choices=["none", "mixed", "all"], default="mixed", help="random start values; mixed is one in 3")
    add("--weighted", action="store_true", help="multiply the constraints by positive functions of the index")
    add("--no-newton", action="store_true", help="turn off the solver's Newton method")
    add("--jobs", type=int, default=1, help="processes")
    add("--time-limit", type=float, default=10, help="seconds for each solve")
    add("--subsolver", default="auto", help="a Pyomo solver for the relaxed problems")
    add("--write", action="store_true", help="put the table into docs/benchmarks.md")
    given = parser.parse_args(arguments)
    if given.count < 1 or given.jobs < 1 or given.first < 0 or not given.time_limit > 0:
        parser.error("--count and --jobs must be at least 1, --first at least 0, and --time-limit above 0")
    if given.no_newton:
        with without_newton():  # if its target has moved, fail here and not as a miss on every problem
            pass
    if given.case:
        return int(explain(given.case, given))
    chosen = given.family or families(given.nonconvex)
    turns = (divmod(i, len(chosen)) for i in range(given.count))
    return int(run([(chosen[family], given.first + number) for number, family in turns], given))


if __name__ == "__main__":
    sys.exit(main())
