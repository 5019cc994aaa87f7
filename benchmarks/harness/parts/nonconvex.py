"""Part `global`: nonconvex problems by default, with optimum="global", and by a plain loop. Times include building."""

import math
import statistics
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.harness.measuring import Ratios, duration, solve, summarise, table, timed, times
from benchmarks.harness.settings import Settings
from benchmarks.peers.blankenship_falk import IN_SCIP, blankenship_falk
from benchmarks.problems.nonconvex import CERTIFIED, IN_PYOMO, PROGRAMS, Program, build, disc_in_dome, moving_cubic
from pyomo_sip import models

_TITLE = "Blankenship and Falk's loop on SCIP"
_GAP = 1e-4


def global_optima(settings: Settings) -> Ratios:
    ratios: dict[str, float] = {}
    ours: list[tuple[float, bool]] = []
    counts = {"default": 0, "loop": 0}
    limit, repeats = settings.patience, settings.repeats

    def row(make: Callable[[Any], Program]) -> list[str]:
        value = make(IN_PYOMO).value
        quick, local = timed(lambda: solve(build(make(IN_PYOMO)), time_limit=limit), repeats)
        seconds, result = timed(lambda: solve(build(make(IN_PYOMO)), optimum="global", time_limit=limit), repeats)
        theirs, bound = timed(lambda: blankenship_falk(make(IN_SCIP), limit), repeats)
        is_found, is_right = (math.isclose(own, value, rel_tol=_GAP) for own in (local.value, result.value))
        is_certified = is_right and (result.termination_condition, result.feasibility) == ("optimal", "proved")
        is_matched = math.isclose(bound, value, rel_tol=10 * _GAP)
        ours.append((seconds, is_certified))
        counts["default"] += is_found
        counts["loop"] += is_matched
        ratios[make.__name__] = theirs / seconds
        return [
            make.__name__,
            f"{value:.6g}",
            duration(quick) + ("" if is_found else f", at {local.value:.4g}"),
            duration(seconds) + ("" if is_certified else f", between {result.lower_bound:.4g} and {result.value:.4g}"),
            duration(theirs) + ("" if is_matched else ", unfinished" if math.isnan(bound) else f", at {bound:.4g}"),
            times(theirs / seconds),
        ]

    def rows() -> Iterator[list[str]]:
        solve(build(moving_cubic(IN_PYOMO)), optimum="global")  # imports are not charged to the first problem
        yield from map(row, (disc_in_dome, moving_cubic) if settings.is_quick else PROGRAMS)

    header = ["Problem", "Minimum", "Default", '`optimum="global"`', "The loop", "Its time over the global solve's"]
    table(f"Nonconvex problems, with {limit:g} s for each solve", header, rows())
    print(
        f"\nOf {len(ours)} problems, {sum(is_certified for _, is_certified in ours)} are certified, in a median of "
        f"{duration(statistics.median(seconds for seconds, _ in ours))}. The default reaches the minimum of "
        f"{counts['default']}, and the loop that of {counts['loop']}."
    )
    summarise("The loop's time over ours", list(ratios.values()))
    names = ["watson2"] if settings.is_quick else CERTIFIED
    table(
        "The library's certified models", ["Model", "Time", "Status", "Bounds"], (_row(name, limit) for name in names)
    )
    return {_TITLE: ratios}


def _row(name: str, limit: float) -> list[str]:
    seconds, result = timed(lambda: solve(models.build(name), optimum="global", time_limit=limit), 1)
    status = f"{result.termination_condition}, {result.feasibility}"
    return [name, duration(seconds), status, f"{result.lower_bound:.7g} to {result.upper_bound:.7g}"]
