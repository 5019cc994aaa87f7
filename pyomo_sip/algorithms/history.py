"""The iteration history, `results.sip.history`.

The `Monitor` appends a `Row` for each iteration. The rows are stored in one flat array of doubles, to save memory.
"""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pyomo_sip.arrays import Array


class Row(NamedTuple):
    """One iteration. The values have the sign of the user's objective."""

    iteration: int
    """Its number, from 1."""
    proposed: float
    """G at the proposed tuple."""
    value: float
    """G at the chain's tuple after this step."""
    best: float
    """The best G so far."""
    violation: float
    """The largest f(x, u) found at this step's x; NaN if it was not looked for."""
    accepted: bool
    """Whether the chain moved to the proposed tuple. With the default kernel it always does."""
    points: int
    """The number of index points in the tuple."""
    seconds: float
    """The time since the solve began."""


class Progress(NamedTuple):
    """The bounds on the optimal value at one moment of a solve with `optimum="global"`."""

    lower_bound: float
    upper_bound: float
    nodes: int
    """The number of nodes that SCIP has searched so far."""
    points: int
    """The number of index points in its problem."""
    seconds: float
    """The time since the solve began."""


class History(Sequence[Row]):
    def __init__(self) -> None:
        self._numbers = array("d")

    def append(self, row: Row) -> None:
        self._numbers.extend(row)

    def __len__(self) -> int:
        return len(self._numbers) // len(Row._fields)

    def __getitem__(self, index: Any) -> Any:
        position = range(len(self))[index]
        if isinstance(position, range):
            return [self[i] for i in position]
        width = len(Row._fields)
        iteration, proposed, value, best, violation, accepted, points, seconds = self._numbers[
            position * width : (position + 1) * width
        ]
        return Row(int(iteration), proposed, value, best, violation, bool(accepted), int(points), seconds)

    def column(self, name: str) -> Array:
        """One field of every row."""
        if name not in Row._fields:
            raise ValueError(f"The history has no column {name!r}. Its columns are {', '.join(Row._fields)}.")
        return np.array(self._numbers[Row._fields.index(name) :: len(Row._fields)])

    def __repr__(self) -> str:
        return f"History({len(self)} rows)"
