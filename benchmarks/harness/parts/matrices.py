"""Part `matrices`: passivity at every frequency, beside cvxpy with semidefinite cones on a grid."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness.measuring import duration, resident_peak, solve, table, timed, times
from benchmarks.harness.settings import Settings
from benchmarks.problems.passivity import largest_gain, on_a_grid, passive


def matrices(settings: Settings) -> None:
    ports, pairs, grids, fine = (2, 4, [10], 1001) if settings.is_quick else (4, 26, [50, 100, 200], 200_001)

    def rows() -> Iterator[list[Any]]:
        solve(passive(2, 2)), on_a_grid(2, 2, 2)  # so that no import is timed
        ours, result = timed(lambda: solve(passive(ports, pairs)), settings.repeats, time.process_time)
        x = np.reshape(list(result.variables.values()), (-1, ports, ports))
        name = f"pyomo-sip ({result.termination_condition}, {result.feasibility})"
        yield [name, duration(ours), times(1), f"{result.value:.5e}", f"{largest_gain(x, fine) - 1:.0e}"]
        for count in grids:
            seconds, (value, x) = timed(partial(on_a_grid, ports, pairs, count), settings.repeats, time.process_time)
            excess = f"{largest_gain(x, fine) - 1:.0e}"
            yield [f"cvxpy, {count} frequencies", duration(seconds), times(seconds / ours), f"{value:.5e}", excess]

    title = f"{ports} ports, {(2 * pairs + 1) * ports**2} variables"
    table(title, ["Solver", "CPU time", "Over ours", "Value", "Largest gain less 1"], rows())
    if peak := resident_peak("passivity", f"passive({ports}, {pairs})"):
        print(f"\nA whole process that solves it peaks at {peak / 1e6:.0f} MB of resident memory.")
