"""The largest singular value or eigenvalue of a matrix whose entries are a node's arguments.

A `Spectrum` is such a node's data. It takes the entries, and gives that value, bounds on it, and the eigenvectors.

Each of the two is the largest eigenvalue of a real symmetric matrix S that is linear in the entries, and so the largest
v' S v for a unit vector v. For a singular value of M, S is [[0, M], [M', 0]]. For an eigenvalue it is (M + M') / 2. A
complex M = A + iB is first written as [[A, -B], [B, A]], which has each value twice.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.intervals import EPSILON

LAPACK_ULPS = 2.0
"""The error assumed of LAPACK's values, in units of (rows + columns + 8) * epsilon * the Frobenius norm."""
_MULTIPLE = 1e-9  # of the largest in size: eigenvalues that are this close count as equal
_UNDERFLOW = 1e-150  # a smaller entry may be lost when it is squared


@dataclass(frozen=True)
class Spectrum:
    """The entries are the real parts by rows, and then any imaginary parts. Arrays have them along the first axis."""

    name: str
    """`sigma_max` or `lambda_max`."""
    rows: int
    columns: int
    is_complex: bool

    @property
    def copies(self) -> int:
        """How often S has each value."""
        return 1 + self.is_complex

    @property
    def size(self) -> int:
        """The order of S."""
        return self.copies * (self.rows + self.columns * (self.name == "sigma_max"))

    @property
    def diagonal(self) -> slice:
        """The positions among the entries of a square matrix's real diagonal."""
        return slice(0, self.rows**2, self.rows + 1)

    @cached_property
    def terms(self) -> list[list[tuple[float, int, int]]]:
        """For each entry, the (weight, i, j) for which its coefficient in v' S v is the sum of weight * v[i] * v[j]."""
        height, width, first = self.rows, self.columns, self.size - self.copies * self.columns
        weight = 2.0 if first else 1.0
        places = [(i, first + j) for i in range(height) for j in range(width)]
        if not self.is_complex:
            return [[(weight, i, j)] for i, j in places]
        real = [[(weight, i, j), (weight, i + height, j + width)] for i, j in places]
        return real + [[(weight, i + height, j), (-weight, i, j + width)] for i, j in places]

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array]:
        weights, i, j = np.transpose(self.terms)
        return weights / 2, i.astype(int), j.astype(int)

    def symmetric(self, entries: Array) -> Array:
        """S, along the last two axes. It is 0 where an entry is undefined."""
        (weights, i, j), half = self._terms, np.zeros((*entries.shape[1:], self.size, self.size))
        half[..., i, j] = weights * _defined(entries)[..., None, :]
        return half + half.swapaxes(-1, -2)

    def matrices(self, entries: Array) -> Array:
        """M, along the last two axes. It is 0 where an entry is undefined."""
        parts = _defined(entries).reshape(*entries.shape[1:], self.copies, self.rows, self.columns)
        return parts[..., 0, :, :] + 1j * parts[..., 1, :, :] if self.is_complex else parts[..., 0, :, :]

    def values(self, entries: Array) -> Array:
        """All singular values or eigenvalues, in falling order along the last axis."""
        matrices = self.matrices(entries)
        if self.name == "sigma_max":
            return np.linalg.svd(matrices, compute_uv=False)
        return np.linalg.eigvalsh(_graded(matrices / 2 + matrices.conj().swapaxes(-1, -2) / 2)[0])[..., ::-1]

    def largest(self, entries: Array) -> Array:
        """NaN where an entry is not finite."""
        return np.where(np.isfinite(entries).all(axis=0), self.values(entries)[..., 0], np.nan)

    def vectors(self, entries: Array) -> Array:
        """The eigenvectors of S as rows, in falling order of their values."""
        matrices, order = _graded(self.symmetric(entries))
        vectors = np.linalg.eigh(matrices)[1].swapaxes(-1, -2)[..., ::-1, :]
        return np.take_along_axis(vectors, order.argsort(axis=-1)[..., None, :], axis=-1)

    def resolvent(self, entries: Array) -> Array:
        """The pseudo-inverse of largest * I - S, by which the top eigenvector responds to a change of S."""
        values, vectors = np.linalg.eigh(self.symmetric(entries))
        gaps, least = values[..., -1:] - values, _MULTIPLE * np.abs(values).max(axis=-1, keepdims=True)
        return (vectors / np.where(gaps > least, gaps, np.inf)[..., None, :]) @ vectors.swapaxes(-1, -2)

    def change(self, errors: Array) -> Array:
        """A bound on the change of any value when the entries change by this much: the Frobenius norm (Weyl)."""
        return np.sqrt(np.square(errors).sum(axis=0)) * (1 + (len(errors) + 4) * EPSILON) + _UNDERFLOW * errors.any(
            axis=0
        )

    def rounding(self, entries: Array) -> Array:
        """A bound on the error of `values`. It also covers the rounding of the entries to doubles."""
        return LAPACK_ULPS * (self.rows + self.columns + 8) * EPSILON * self.change(entries)

    def above(self, entries: Array) -> Array:
        """An upper bound on the largest value."""
        return self.largest(entries) + self.rounding(entries)


def _graded(matrices: Array) -> tuple[Array, Array]:
    """The rows and columns in falling order of the diagonal's sizes, and that order.

    LAPACK then finds the small eigenvalues accurately too, where the rows are in very different units.
    """
    order = (-np.abs(matrices.diagonal(axis1=-2, axis2=-1))).argsort(axis=-1, kind="stable")
    by_rows = np.take_along_axis(matrices, order[..., None], axis=-2)
    return np.take_along_axis(by_rows, order[..., None, :], axis=-1), order


def _defined(entries: Array) -> Array:
    """As doubles along the last axis, and 0 where one is not finite, since LAPACK refuses those."""
    return np.moveaxis(np.where(np.isfinite(entries).all(axis=0), entries, 0.0).astype(float), 0, -1)
