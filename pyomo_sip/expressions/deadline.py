"""A time limit for code that has no `Clock` argument, such as building and running the tapes of a large problem.

`watching` takes a clock and stores it in a context variable. `check_deadline` raises if that clock has run out, and
`require_time` if it would within the next step. Neither raises again while the result is being collected.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.clock import Clock

SVD, EIGH, QR = 4e-10, 2e-10, 6e-11
"""Seconds for each m n**2 of an m by n matrix. Pivoted QR and least squares count as an SVD, and LU as QR."""
_SMALL = 10_000  # entries
_BATCH = 0.05  # seconds

_watched: ContextVar[Clock | None] = ContextVar("watched clock", default=None)


@contextmanager
def watching(clock: Clock) -> Iterator[None]:
    """Let `check_deadline` use this clock. The enclosed work must be safe to abandon at any point."""
    token = _watched.set(clock)
    try:
        yield
    finally:
        _watched.reset(token)


def watched_clock() -> Clock:
    """The clock that `check_deadline` reads, or one without a limit. It is for a native solver to poll."""
    return clock if (clock := _watched.get()) and not clock.has_raised else Clock()


def check_deadline() -> None:
    if (clock := _watched.get()) and not clock.has_raised:
        clock.check()


def hold(error: BaseException) -> None:
    """`Clock.hold`, on the watched clock."""
    if clock := _watched.get():
        clock.hold(error)


def require_time(seconds: float) -> None:
    """`Clock.require`, on the watched clock."""
    if (clock := _watched.get()) and not clock.has_raised:
        clock.require(seconds)


def affordable(matrix: Array, seconds: float = SVD) -> Array:
    """Return a dense matrix that is about to be factorised, unless that would overrun the time limit."""
    if matrix.size >= _SMALL:
        require_time(seconds * matrix.size * min(matrix.shape[-2:]))
    return matrix


def in_batches(factorize: Callable[[Array], Array], matrices: Array, seconds: float = SVD) -> Array:
    """Apply it to a stack of matrices, to so few at a time that the clock is read in between."""
    count = math.ceil(seconds * matrices.size * min(matrices.shape[-2:]) / _BATCH)
    if count <= 1:
        return factorize(affordable(matrices, seconds))
    parts = np.array_split(matrices, min(count, len(matrices)))
    return np.concatenate([factorize(affordable(part, seconds)) for part in parts])
