"""The options of a solve as plain values, for the layers that do not import Pyomo.

`solvers/config.py` declares each option's default, valid values and meaning, and builds an `Options` from a user's.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

_PROOF_BUDGETS = {"off": 0.0, "auto": 1.0, "required": 30.0}


@dataclass(frozen=True)
class Options:
    tolerance: float
    max_iterations: int
    time_limit: float | None
    seed: int
    optimizer: Any
    kernel: Any
    temperature: float
    n_points: int | None
    subsolver: Any
    convex: bool | None
    optimum: str
    gap: float
    starts: int | None
    warmstart: bool
    proof: str
    effort: float
    strict: bool
    relax_bounds: float
    chains: int
    executor: Executor | None
    callback: Callable[[Any], Any] | None
    proposal_width: float

    @property
    def has_multistart(self) -> bool:
        """Whether the exchange method solves a nonconvex problem from many starts, even if the first one succeeds."""
        return not self.warmstart or self.starts is not None

    @property
    def proof_budget(self) -> float:
        """What the option `proof` multiplies the work of a proof by."""
        return _PROOF_BUDGETS[self.proof]

    @property
    def efforts(self) -> list[float]:
        """The efforts of the successive attempts to prove or refute an x: 1, 2, 4, ..., until they add up to `effort`.

        This is iterative deepening. A solve with more effort first repeats the one with less, so its bound is no worse.
        """
        efforts = [min(self.effort, 1.0)]
        while sum(efforts) < self.effort:
            efforts.append(2 * efforts[-1])
        return efforts
