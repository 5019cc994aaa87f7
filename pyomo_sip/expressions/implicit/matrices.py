"""Linear algebra on batches of matrices, in floating point and in midpoint-radius interval arithmetic.

The functions take and return arrays whose first axis is the batch. Radii are rounded upward.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.deadline import QR, affordable, check_deadline, in_batches
from pyomo_sip.expressions.intervals import EPSILON, Interval, outward

MidRad: TypeAlias = tuple[Array, Array]

_MOST_DENSE = 150  # rows; with more, a sparse factorisation is quicker
_NUMBERS_AT_ONCE = 1 << 20
_UNDERFLOW = 1e-290  # above what any product here can lose to underflow


def inverses(matrices: Array) -> Array:
    """The inverse of each matrix, or NaN if it is singular or undefined."""
    if matrices.shape[1] == 1:
        return np.where(matrices == 0, np.nan, 1 / matrices)
    is_bad = ~np.isfinite(matrices).all(axis=(1, 2), keepdims=True)
    identity = np.eye(matrices.shape[1])
    try:
        return np.where(is_bad, np.nan, in_batches(np.linalg.inv, np.where(is_bad, identity, matrices), QR))
    except np.linalg.LinAlgError:
        is_bad |= (np.linalg.slogdet(np.where(is_bad, identity, matrices))[0] == 0)[:, None, None]
        return np.where(is_bad, np.nan, in_batches(np.linalg.inv, np.where(is_bad, identity, matrices), QR))


class Pattern:
    """The places of the nonzeros in a batch of square matrices. Each matrix is a row of `entries`."""

    def __init__(self, size: int, places: Sequence[tuple[int, int]]) -> None:
        self.size, (self._rows, self._columns) = size, np.array(places).T
        self._by_row = np.argsort(self._rows, kind="stable")
        self._firsts = np.searchsorted(self._rows[self._by_row], np.arange(size))

    def dense(self, entries: Array) -> Array:
        matrices = np.zeros((len(entries), self.size, self.size))
        matrices[:, self._rows, self._columns] = entries
        return matrices

    def times(self, entries: Array, vectors: Array) -> Array:
        return np.add.reduceat((entries * vectors[:, self._columns])[:, self._by_row], self._firsts, axis=1)

    def solved(self, entries: Array, right: Array, sizes: Array) -> Array:
        """By LU factorisation, or NaN if a matrix is singular. The pivots are chosen for rows of these `sizes`.

        `right` has a vector for each matrix, or several as columns.
        """
        columns = right if right.ndim == 3 else right[..., None]
        if self.size == 1:
            return (columns / np.where(entries == 0, np.nan, entries)[..., None]).reshape(right.shape)
        entries, columns = entries / sizes[:, self._rows], columns / sizes[..., None]
        result, chosen = np.full(columns.shape, np.nan), np.flatnonzero(np.isfinite(entries.sum(axis=1)))
        step = 1 if self.size > _MOST_DENSE else _NUMBERS_AT_ONCE // self.size**2
        for part in (chosen[first : first + step] for first in range(0, len(chosen), step)):
            check_deadline()
            result[part] = (self._by_sparse_lu if step == 1 else self._by_dense_lu)(entries[part], columns[part])
        return result.reshape(right.shape)

    def _by_dense_lu(self, entries: Array, columns: Array) -> Array:
        try:
            return np.linalg.solve(self.dense(entries), columns)
        except np.linalg.LinAlgError:
            return np.asarray(inverses(self.dense(entries)) @ columns)

    def _by_sparse_lu(self, entries: Array, columns: Array) -> Array:
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        try:
            factors = splu(csc_array((entries[0], (self._rows, self._columns)), (self.size, self.size)))
        except RuntimeError:  # it is singular
            return np.full(columns.shape, np.nan)
        return np.asarray(factors.solve(columns[0])[None])


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("bij,bj->bi", matrices, vectors)


def ball(interval: Interval) -> MidRad:
    centre = (interval[0] + interval[1]) / 2
    return centre, np.maximum(interval[1] - centre, centre - interval[0]) * (1 + 2 * EPSILON)


def around(centre: Array, radius: Array) -> Interval:
    return outward(centre - radius, centre + radius)


def rounded_up(sums: Array, terms: int) -> Array:
    """An upper bound on the exact value of computed sums, each of `terms` nonnegative products."""
    return sums * (1 + (terms + 3) * EPSILON) + _UNDERFLOW


def product(exact: Array, matrices: MidRad) -> MidRad:
    terms = affordable(exact, QR).shape[2]
    error = matrices[1] + (terms + 2) * EPSILON * np.abs(matrices[0])
    return exact @ matrices[0], rounded_up(np.abs(exact) @ error, terms)


def magnitude(matrices: MidRad) -> Array:
    return rounded_up(np.abs(matrices[0]) + matrices[1], 0)


def contraction(inverse: Array, matrices: MidRad) -> Array:
    """A bound on |I - inverse @ M| for every M among the matrices."""
    centre, radius = product(inverse, matrices)
    return magnitude((np.eye(centre.shape[1]) - centre, radius))


def krawczyk(shift: Array, shrink: Array, radius: Array) -> Array:
    """Krawczyk's test, for a map that moves the centre by at most `shift` and whose slopes are at most `shrink`.

    If it maps the box of this radius into its interior, the box holds exactly one fixed point. The result is the radius
    of the image, or NaN.
    """
    image = rounded_up(shift + times(shrink, radius), shrink.shape[1])
    return np.where((image < radius).all(axis=1, keepdims=True), image, np.nan)


def least_radius(shift: Array, shrink: Array) -> Array:
    """The radius r with r = shift + shrink r. It is meaningful only if the map is a contraction."""
    return np.abs(times(inverses(np.eye(shrink.shape[1]) - shrink), shift))
