"""Part `flowsheets`: two IDAES flowsheets beside PyROS. Both start from the nominal solution, which is not timed."""

import math
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import pyomo.environ as pyo

from benchmarks.harness.measuring import Ratios, duration, solve, summarise, table, timed, times
from benchmarks.harness.settings import Settings
from benchmarks.peers import pyros

_TITLE = "PyROS, on flowsheets"


def flowsheets(settings: Settings) -> Ratios:
    if find_spec("idaes") is None:
        print('\nThe flowsheets need IDAES: pip install ".[idaes]"')
        return {}
    from benchmarks.problems.flowsheets import drum, tanks

    ratios: dict[str, float] = {}

    def rows() -> Iterator[list[Any]]:
        for build in (tanks,) if settings.is_quick else (drum, tanks):
            name, fresh = build.__name__, [build() for _ in range(settings.repeats + 2)]
            solve(fresh.pop().robust())  # imports are not charged
            seconds, result = timed(lambda: solve(fresh.pop().robust()), settings.repeats)
            size = sum(row.equality for row in fresh[0].model.component_data_objects(pyo.Constraint, active=True))
            row = [name, size, duration(seconds), f"{result.value:.5f}"]
            row.append(f"{result.termination_condition}, {result.feasibility}")
            if settings.has_peers:
                theirs, value = timed(lambda: pyros.on_flowsheet(fresh[0], settings.patience), 1)
                if math.isfinite(value):
                    ratios[name] = theirs / seconds
                row += [duration(theirs), *([f"{value:.5f}", times(ratios[name])] if name in ratios else ["none", ""])]
            yield row

    header = ["Flowsheet", "States", "Our time", "Our value", "Status"]
    table(_TITLE, header + ["PyROS's time", "Its value", "Its time over ours"] * settings.has_peers, rows())
    summarise("PyROS's time over ours", list(ratios.values()))
    return {_TITLE: ratios}
