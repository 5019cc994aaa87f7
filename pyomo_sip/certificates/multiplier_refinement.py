"""Iterative refinement of multipliers, until the Lagrangian is stationary to rounding error.

A solver leaves a relative dual residual of about 1e-9. Along an unbounded variable, any nonzero slope makes the dual
bound -inf. Each method here takes a `Lagrangian` and returns one with a smaller gradient. `refine_multipliers` corrects
the nonzero multipliers by least squares. `enlist_norms` and `estimate_multipliers` also give multipliers to other rows.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.certificates.lagrangian import Lagrangian
from pyomo_sip.expressions.deadline import affordable
from pyomo_sip.problem import matrices
from pyomo_sip.problem.linearization import Bounds
from pyomo_sip.problem.matrices import Matrix, dense, lengths, scaled, stacked
from pyomo_sip.tolerances import BALANCED, EPSILON

BY_SVD_UP_TO = 60  # columns; an SVD costs ten Cholesky factorisations, but is safe at any condition number
_MOST_FOR_AN_SVD = 1e9  # multiplications, for a sparse matrix
_DAMPING = 1e-14  # it hides singular values below 1e-7, such as those of an interior point method's tiny multipliers
_VANISHED = 1e-7  # a multiplier that a correction reduces to this fraction is set to 0
_LARGE = 1e3
_ON_SPHERE = 1 - 1e-6
_MOST_ENTRIES = 1_000_000  # for nonnegative least squares, which is dense and cubic


def least_norm(matrix: Matrix, wanted: Array, is_careful: bool, resolution: float = 4 * EPSILON) -> Array:
    """Return the least-squares solution p of p @ matrix = wanted that has the least norm.

    Singular values below `resolution` times the largest count as 0.
    """
    sizes = lengths(matrix, 0)
    scale = 1 / np.where(sizes > 0, sizes, np.inf)
    matrix, wanted, (count, width) = scaled(matrix, columns=scale), wanted * scale, matrix.shape
    if not (np.isfinite(matrices.numbers(matrix)).all() and np.isfinite(wanted).all()):
        return np.zeros(count)
    is_dense, is_affordable = matrices.is_dense(matrix), count * width * min(count, width) <= _MOST_FOR_AN_SVD
    if (is_careful and (is_dense or is_affordable)) or (is_dense and width <= BY_SVD_UP_TO):
        return np.linalg.lstsq(affordable(dense(matrix).T), wanted, rcond=resolution)[0]
    if is_dense:
        return matrix @ np.linalg.solve(matrix.T @ matrix + _DAMPING * np.eye(width), wanted)
    from scipy.sparse import block_array, eye_array
    from scipy.sparse.linalg import splu

    # The normal equations would be dense as soon as one row is.
    root = np.sqrt(_DAMPING)
    system = block_array([[root * eye_array(count), matrix], [matrix.T, -root * eye_array(width)]], format="csc")
    # It is quasi-definite, so it needs no pivoting, which is twenty times as fast.
    has_full_row = np.diff(system.indptr).max() > (count + width) / 4  # minimum degree ordering is slow with one
    ordering = "COLAMD" if has_full_row else "MMD_AT_PLUS_A"
    pivoting = (
        {} if is_careful else {"permc_spec": ordering, "diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
    )
    try:
        factors = splu(system, **pivoting)
    except RuntimeError:
        return np.zeros(count)
    right, answer = np.append(np.zeros(count), wanted), np.zeros(count + width)
    for _ in range(3):
        answer += factors.solve(right - system @ answer)
    return answer[:count]


class _Corrections:
    """The unknowns other than the rows' multipliers: norms' directions, residuals' duals and the Newton step.

    Each row of `rows` is the effect of one unknown on the gradient. A direction of length 1 may only rotate, so each
    such norm adds a column that keeps its length fixed.
    """

    def __init__(self, present: Lagrangian, free: Array, scale: float) -> None:
        at, self._present, self._root = present.at, present, np.sqrt(scale)
        # An interior point method gives every norm a tiny multiplier, which is ignored here.
        multipliers = present.multipliers * (
            present.multipliers > _VANISHED * present.multipliers[at.owners].max(initial=0)
        )
        self._weights = multipliers[at.owners]
        parts = [scaled(at.entries.slopes, self._weights), self._root * at.residuals.slopes]
        self.rows = stacked([*parts, *([present.hessian.changes] if present.hessian else [])])[:, free]
        is_full = (at.norms(present.directions) > _ON_SPHERE) & (multipliers > 0)
        held, self.extra = np.flatnonzero(is_full[at.owners]), int(is_full.sum())
        self._lengths = held, (np.cumsum(is_full) - 1)[at.owners[held]], present.directions[held]

    def below(self, rows: Matrix) -> Matrix:
        matrix = stacked([rows, self.rows])
        if not self.extra:
            return matrix
        held, columns, values = self._lengths
        more = matrices.assembled([(held + rows.shape[0], columns, values)], (matrix.shape[0], self.extra))
        if matrices.is_dense(matrix) and self.extra <= 2 * matrix.shape[1]:
            return np.hstack([matrix, dense(more)])
        from scipy.sparse import hstack

        return hstack([matrices.sparse(matrix), matrices.sparse(more)], format="csr")

    def applied(self, multipliers: Array, amounts: Array) -> Lagrangian:
        present = self._present
        rotations, residual_duals, steps = np.split(
            amounts, np.cumsum([len(present.directions), len(present.residual_duals)])
        )
        return replace(
            present,
            multipliers=np.where(np.abs(multipliers) > _VANISHED * np.abs(present.multipliers), multipliers, 0.0),
            directions=present.directions + rotations,
            residual_duals=present.residual_duals + self._root * residual_duals,
            steps=None if present.hessian is None else present.steps + steps,
        ).valid()


def refine_multipliers(
    present: Lagrangian, free: Array, scale: float, magnitudes: Array, is_careful: bool, is_even: bool = False
) -> Lagrangian:
    """Correct each multiplier in proportion to its size, so that the gradient is 0 in the `free` variables.

    `scale` is a typical change of the objective. With `is_even`, the proportion is the square root of the multiplier's
    share of that. Then the damping does not hide the tiny ones of slack rows, which alone hold an x that is not unique.
    """
    at, corrections = present.at, _Corrections(present, free, scale)
    rows, weights = at.along(present.directions), np.abs(present.multipliers)
    is_equality = at.lower == at.upper
    if is_even or is_equality.any():
        sizes = rows.steepness @ magnitudes
        typical = scale / np.where(sizes > 0, sizes, np.inf)
        weights = (np.sqrt(weights * typical) if is_even else weights) + is_equality * typical
    used = np.flatnonzero(weights)
    matrix = corrections.below(scaled(rows.slopes[used], weights[used])[:, free])
    amounts, acts = np.zeros(matrix.shape[0]), lengths(matrix, 1) > 0
    if acts.any():
        amounts[acts] = least_norm(
            matrix[acts], np.append(-present.slope[free], np.zeros(corrections.extra)), is_careful
        )
    multipliers = present.multipliers.copy()
    multipliers[used] += weights[used] * amounts[: len(used)]
    multipliers[(multipliers * present.multipliers < 0) & ~is_equality] = 0.0
    return corrections.applied(multipliers, amounts[len(used) :])


def enlist_norms(present: Lagrangian, free: Array) -> Lagrangian:
    """Cancel the gradient by the duals of all norms' entries alike, and raise the multipliers to cover those.

    Where x is not unique, only norms that do not bind hold it in some directions. The bound falls by their slack times
    the gradient, which is small.
    """
    at = present.at
    slopes = at.entries.slopes[:, free]
    sizes = at.norms(lengths(slopes, 1))[at.owners]
    weights = 1 / np.where(sizes > 0, sizes, np.inf)
    duals = present.multipliers[at.owners] * present.directions
    duals += weights * least_norm(scaled(slopes, weights), -present.slope[free], is_careful=False)
    needed = at.norms(duals)
    multipliers = np.where(needed > 0, np.maximum(present.multipliers, needed), present.multipliers)
    return replace(present, multipliers=multipliers, directions=duals / np.maximum(multipliers[at.owners], 1e-300))


def estimate_multipliers(
    present: Lagrangian,
    scale: float,
    magnitudes: Array,
    bounds: Bounds,
    reach: float,
    accuracy: float = EPSILON,
    is_scaled: bool = False,
) -> Lagrangian | None:
    """Estimate multipliers that make the Lagrangian stationary, by nonnegative least squares.

    A row or bound that has no multiplier may get one if its relative slack is at most `reach`. `accuracy` is that
    of the gradients. Each variable's slope counts alike, unless it `is_scaled` by the variable's magnitude. Return
    None if the problem is too large, or the solve fails.
    """
    from scipy.optimize import nnls

    at, free = present.at, bounds[0] < bounds[1]
    rows = at.along(present.directions)
    if (len(rows) + len(at.entries) + len(at.residuals) + len(at.x)) * free.sum() > _MOST_ENTRIES:
        return None
    slopes, x, near_bound = dense(rows.slopes[:, free]), at.x[free], reach * magnitudes[free]
    # A multiplier that is no larger than the error may have to go, so it starts from 0.
    error = np.abs(present.slope[free]) @ (np.minimum(present.distances(bounds), magnitudes)[free])
    is_large = np.abs(present.multipliers) * (np.abs(slopes) @ magnitudes[free]) > _LARGE * error
    present = replace(present, multipliers=present.multipliers * is_large)
    corrections = _Corrections(present, free, scale)
    near = reach * np.maximum(rows.terms(at.x) + rows.steepness @ magnitudes, 1e-300)
    is_used = present.multipliers != 0
    at_upper = np.flatnonzero(is_used | (np.isfinite(at.upper) & (at.upper - rows.values <= near)))
    at_lower = np.flatnonzero(is_used | (np.isfinite(at.lower) & (rows.values - at.lower <= near)))
    axes = np.eye(len(x))
    is_at = [np.isfinite(side[free]) & (np.abs(side[free] - x) <= near_bound) for side in bounds]
    bound_normals = [-axes[is_at[0]], axes[is_at[1]]]
    matrix = dense(corrections.below(np.concatenate([slopes[at_upper], -slopes[at_lower], *bound_normals])))
    count = len(matrix) - corrections.rows.shape[0]
    matrix[count + len(at.entries) :] = 0.0  # a Newton step could cancel any slope, but lowers the bound
    matrix = np.concatenate([matrix, -matrix[count:]])
    # Leave out the slopes at active bounds, which would dominate the residual.
    slope = present.slope[free]
    is_at_active_bound = np.where(slope > 0, is_at[0], is_at[1]) & (
        present.distances(bounds)[free] <= EPSILON * magnitudes[free]
    )
    is_stationary = np.abs(slope) <= BALANCED * present.slope_terms[free]
    wanted = np.append(-slope * ~(is_at_active_bound | is_stationary), np.zeros(corrections.extra))
    matrix[:, np.flatnonzero(is_at_active_bound & (np.abs(slope) * magnitudes[free] > _LARGE * error))] = 0.0
    if not (np.isfinite(matrix).all() and np.isfinite(wanted).all()):
        return None
    if not (matrix.any() and wanted.any()):
        return present
    columns = np.abs(matrix).max(axis=0)
    columns[columns == 0] = 1.0
    if is_scaled:
        columns[: len(x)] = 1 / magnitudes[free]
    sizes = lengths(matrix / columns, 1)
    sizes[sizes == 0] = np.inf
    if not np.isfinite(sizes).any():
        return present
    # In orthonormal coordinates, near-parallel columns do not mislead its choice of rows.
    left, values, right = np.linalg.svd(affordable(matrix / columns / sizes[:, None]), full_matrices=False)
    kept = values > accuracy * values[0]
    wanted = right[kept] @ (wanted / columns) / values[kept]
    length = np.linalg.norm(wanted) or 1.0
    try:
        amounts = nnls(affordable(left[:, kept].T), wanted / length)[0] * length / sizes
    except (RuntimeError, ValueError):  # it did not converge, or the scaling overflowed
        return None
    multipliers = present.multipliers.copy()
    multipliers[at_upper] += amounts[: len(at_upper)]
    multipliers[at_lower] -= amounts[len(at_upper) : len(at_upper) + len(at_lower)]
    both = amounts[count:].reshape(2, -1)
    return corrections.applied(multipliers, both[0] - both[1])
