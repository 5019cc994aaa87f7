"""Part `simulators`: the calls of a black box, beside SciPy's SLSQP on a grid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from benchmarks.harness.measuring import solve, table
from benchmarks.harness.settings import Settings
from benchmarks.problems.simulators import SIMULATED, Simulated, as_a_model, on_a_grid


def _cells(problem: Simulated, x: np.ndarray, calls: int) -> list[str]:
    """The violation is the largest that Brent's method finds in ten parts of the set, or at its ends."""
    ends = np.linspace(0, 1, 11)
    parts = zip(ends, ends[1:], strict=False)
    peaks = [minimize_scalar(lambda u: -problem.function(*x, u), bounds=part).x for part in parts]
    violation = max(problem.function(*x, u) for u in (0, 1, *peaks))
    return [f"{calls:,}", f"{np.dot(problem.costs, x):.7f}", f"{violation:.0e}"]


def simulators(settings: Settings) -> None:
    names, grids = (list(SIMULATED)[1:], [11]) if settings.is_quick else (list(SIMULATED), [11, 101, 1001])

    def rows() -> Iterator[list[Any]]:
        for name in names:
            problem = SIMULATED[name]
            result = solve(as_a_model(problem))
            x = np.array(list(result.variables.values()))
            yield [name, f"pyomo-sip ({result.termination_condition})", *_cells(problem, x, result.black_box_calls)]
            for count in grids:
                yield ["", f"SLSQP, {count:,} points", *_cells(problem, *on_a_grid(problem, count))]

    table("Calls of a black box", ["Model", "Solver", "Calls", "Value", "Largest violation"], rows())
