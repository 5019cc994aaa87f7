"""The solver's log, which `tee=True` prints and `logfile=` stores.

`Log` writes a summary of the problem, a line for each row of the history, the closing bounds of a global solve, and
the result.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TextIO

from pyomo_sip.algorithms.history import Progress, Row
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import Job
from pyomo_sip.modeling.compiler.translation import Translation
from pyomo_sip.solvers.result import SIPResult
from pyomo_sip.version import __version__

_EVERY_ROW_UP_TO = 50
_THEN_EVERY = 100


def _named(choice: object) -> str:
    return choice if isinstance(choice, str) else getattr(choice, "__name__", type(choice).__name__)


class Log:
    def __init__(self, options: Options, streams: Sequence[TextIO]) -> None:
        self._options, self._streams = options, streams
        self._has_bounds = False

    def write(self, text: str) -> None:
        for stream in self._streams:
            print(text + "\n", end="", file=stream, flush=True)  # in one piece, since two threads write

    def begin(self, translation: Translation, job: Job) -> None:
        problem, options = translation.problem, self._options
        kind = "linear" if job.problem.is_linear else "convex" if job.convex else "not known to be convex"
        search = (
            f"anneal, {_named(options.kernel)} kernel" if options.optimizer == "anneal" else _named(options.optimizer)
        )
        facts = {
            "Variables": f"{problem.size} ({problem.integer.sum()} integer)",
            "Ordinary constraints": len({row.name for row in problem.rows}),
            "Semi-infinite constraints": len(translation.domain_of),
            "Index dimensions": ", ".join(map(str, sorted({domain.dim for domain in problem.domains}))) or "none",
            "In x": kind + " (asserted)" * (options.convex is not None),
            "Search": search,
            "Subsolver": _named(options.subsolver),
            "Tolerance": f"{options.tolerance:g}",
        }
        self.write(f"This is pyomo-sip {__version__}.\n")
        for label, fact in facts.items():
            self.write(f"{label:.<32}: {fact}")
        self.write(f"\n{'iter':>6} {'relaxed value':>17} {'best':>17} {'violation':>10} {'points':>7} {'seconds':>8}")

    def row(self, row: Row) -> None:
        """Write one iteration. A long search that does not look for violations shows only every hundredth."""
        if row.iteration <= _EVERY_ROW_UP_TO or row.iteration % _THEN_EVERY == 0 or not math.isnan(row.violation):
            violation = "-" if math.isnan(row.violation) else f"{row.violation:.2e}"
            self.write(
                f"{row.iteration:6d} {row.value:17.9e} {row.best:17.9e} {violation:>10} {row.points:7d} "
                f"{row.seconds:8.3f}"
            )

    def bounds(self, progress: Progress) -> None:
        """Write one line of the table of `optimum="global"`."""
        if not self._has_bounds:
            self.write(
                f"\n{'nodes':>6} {'lower bound':>17} {'upper bound':>17} {'gap':>10} {'points':>7} {'seconds':>8}"
            )
        self._has_bounds, (lower, upper, nodes, points, seconds) = True, progress
        gap = f"{upper - lower:.2e}" if math.isfinite(upper - lower) else "-"
        self.write(f"{nodes:6d} {lower:17.9e} {upper:17.9e} {gap:>10} {points:7d} {seconds:8.3f}")

    def end(self, result: SIPResult) -> None:
        self.write(f"\n{result}\n\nEXIT: {result.message}")
