"""A convex relaxed problem with whole matrix inequalities in place of their cuts (u, v), for Clarabel.

In come cuts, of which only the points u count for those constraints. Out comes an outcome with cuts of its own. The
dual of an inequality at u is a positive semidefinite matrix. Its eigenvectors are the vectors v, and its eigenvalues
their multipliers. So these few cuts give the same bound as the whole inequality, and are checked like any others.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import clarabel
import numpy as np
from scipy.sparse import block_diag, csr_array, diags_array, eye_array, hstack, kron, vstack

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.spectra import Spectrum
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.matrices import sparse
from pyomo_sip.problem.pencils import Pencil
from pyomo_sip.reformulations.preconditioner import Preconditioner
from pyomo_sip.relaxation.backends.compiled_cones import CompiledCones
from pyomo_sip.relaxation.backends.conic import ConeProgram, solve_with_clarabel
from pyomo_sip.relaxation.base import Context, Outcome, Status, solved

_NEGLIGIBLE = 1e-7  # of the largest dual: a point with none above this has only an interior point method's traces


class _Inequality:
    """level * I + S <= 0 at each point, as sides - matrix @ z in Clarabel's semidefinite cones.

    For the square of a singular value it is [[-I, M], [M', level * I]] <= 0, by Schur's complement. Each matrix is
    scaled by a congruence, so that the terms of its diagonal are of order 1 in any units.
    """

    def __init__(self, spectrum: Spectrum, is_squared: bool, constants: Array, slopes: Any) -> None:
        """The level and the entries: `constants` has a row for each point, and `slopes` one for each constant."""
        self._size, self._left = spectrum.size, spectrum.copies * spectrum.rows * is_squared
        self._i, self._j = i, j = np.tril_indices(spectrum.size)
        of_entries = spectrum.symmetric(np.eye(len(spectrum.terms)))[:, i, j]
        embedding = np.vstack([(i == j) & (i >= self._left), of_entries])
        constants = constants @ embedding - ((i == j) & (i < self._left))
        slopes = kron(eye_array(len(constants)), csr_array(embedding.T), format="csr") @ slopes
        sizes = (np.abs(constants) + abs(slopes).sum(axis=1).reshape(constants.shape))[:, i == j]
        self._scales = 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))
        weights = self._scales[:, i] * self._scales[:, j] * np.where(i == j, 1.0, np.sqrt(2))
        self.matrix, self.sides = diags_array(weights.ravel()) @ slopes, -(weights * constants).ravel()
        self.cones = [clarabel.PSDTriangleConeT(spectrum.size)] * len(constants)

    def vectors(self, duals: Array) -> tuple[Array, Array]:
        """The unit vectors v (point, which, coordinate) and their multipliers, from these duals by point."""
        matrices = np.zeros((len(duals), self._size, self._size))
        matrices[:, self._i, self._j] = duals / np.where(self._i == self._j, 1.0, np.sqrt(2))
        values, vectors = np.linalg.eigh(matrices)
        vectors = vectors.swapaxes(1, 2) * self._scales[:, None]
        parts = np.split(vectors, [self._left], axis=2)[not self._left :]  # a square's cut is best with equal halves
        lengths = [np.maximum(np.linalg.norm(part, axis=2, keepdims=True), 1e-150) for part in parts]
        vectors = np.concatenate([part / length for part, length in zip(parts, lengths, strict=True)], axis=2)
        return vectors / np.linalg.norm(vectors, axis=2, keepdims=True), np.abs(values) * lengths[-1][..., 0] ** 2


class _Constraint:
    """One pencil at some points. Each matrix but the first has a variable at each point, which bounds its term."""

    def __init__(self, pencil: Pencil, points: Array, preconditioner: Preconditioner, margin: float) -> None:
        of, count, self._points = pencil.of, len(points), points
        constants, entries = of.affine(np.zeros(0), points)
        places = (of.rows[:, None] + of.count * np.arange(count)).ravel(), of.columns.repeat(count)
        of_x = csr_array((entries.ravel(), places), (constants.size, len(preconditioner.units)))
        constants = constants.T + (of_x @ preconditioner.origin).reshape(count, -1) + margin * np.eye(1, of.count)
        of_y, rows = sparse(preconditioner.times(of_x)), np.arange(constants.size).reshape(count, -1)
        sizes = np.abs(constants) + abs(of_y).sum(axis=1).reshape(count, -1)
        ends = np.cumsum([1, *(len(spectrum.terms) for spectrum in pencil.spectra)])
        units = np.array([sizes[:, a:b].max(axis=1) for a, b in zip(ends, ends[1:], strict=False)])
        units[pencil.are_squared] **= 2
        self.inequalities = []
        for k, (spectrum, is_squared) in enumerate(zip(pencil.spectra, pencil.are_squared, strict=True)):
            own = np.append(0, np.arange(ends[k], ends[k + 1]))
            is_kept = (own > 0) | (k == 0)  # the head is in the first level only
            signs = -np.eye(len(units))[k] if k else np.ones(len(units))
            levels = [kron(diags_array(unit), (own == 0)[:, None]) for unit in signs[:, None] * units]
            slopes = hstack([diags_array(np.tile(1.0 * is_kept, count)) @ of_y[rows[:, own].ravel()], *levels[1:]])
            self.inequalities.append(_Inequality(spectrum, is_squared, constants[:, own] * is_kept, slopes))
        self.matrix = vstack([one.matrix for one in self.inequalities], format="csc")

    def cuts(self, duals: Array, least: float) -> tuple[Array, Array]:
        """The cuts and multipliers that these duals amount to, at the points where some dual is above `least`.

        At a point, each matrix divides the same multiplier among its vectors. The north-west corner rule pairs them.
        """
        parts = np.split(duals, np.cumsum([len(one.sides) for one in self.inequalities])[:-1])
        parts = [part.reshape(len(self._points), -1) for part in parts]
        found = [one.vectors(part) for one, part in zip(self.inequalities, parts, strict=True)]
        cuts = [np.zeros((0, self._points.shape[1] + sum(v.shape[2] for v, _ in found)))]
        multipliers = [np.zeros(0)]
        for p in np.flatnonzero(np.hstack(parts).max(axis=1) > least):
            orders = [weights[p].argsort() for _, weights in found]  # so that the sums lose no small one
            sums = [weights[p, order].cumsum() for (_, weights), order in zip(found, orders, strict=True)]
            shares = np.unique(np.concatenate([own / own[-1] for own in sums]))
            chosen = [order[(own / own[-1]).searchsorted(shares)] for order, own in zip(orders, sums, strict=True)]
            vectors = [v[p, which] for (v, _), which in zip(found, chosen, strict=True)]
            cuts.append(np.hstack([self._points[[p] * len(shares)], *vectors]))
            multipliers.append(sums[0][-1] * np.diff(shares, prepend=0.0))
        return np.vstack(cuts), np.concatenate(multipliers)


class Semidefinite(CompiledCones):
    """`pencils` has the constraints that are matrix inequalities, by their positions."""

    def __init__(self, context: Context, pencils: dict[int, Pencil]) -> None:
        super().__init__(context)
        self._pencils = pencils

    def answer(self, cuts: Cuts, centre: Array, margins: Array) -> tuple[Cuts, Outcome] | None:
        """`centre` is an x near the answer, and `margins` tighten the matrix inequalities. None if there is no x."""
        context, problem, pencils = self._context, self._context.problem, self._pencils
        if self._templates is None:
            return None
        others = [points[:0] if i in pencils else points for i, points in enumerate(cuts)]
        data, blocks = self._scaled(others, centre, problem.bounds, centre), list[_Constraint]()
        for i, pencil in pencils.items():
            points = np.unique(cuts[i][:, : -sum(spectrum.size for spectrum in pencil.spectra)], axis=0)
            blocks.append(_Constraint(pencil, points, data.preconditioner, margins[i]))
        whole = _extended(data.program, blocks, problem.size)
        if not whole.is_defined or isinstance(answer := solve_with_clarabel(context, whole), Outcome):
            return None
        z, duals = answer
        first, *rest = np.split(duals, np.cumsum([len(data.program.sides), *(b.matrix.shape[0] for b in blocks[:-1])]))
        outcome = self._outcome(data, others, problem.bounds, z[: len(data.program.cost)], first)
        if outcome.status is not Status.SOLVED or outcome.x is None:
            return None
        multipliers = list(outcome.multipliers)
        for i, block, own in zip(pencils, blocks, rest, strict=True):
            others[i], weights = block.cuts(own, _NEGLIGIBLE * np.abs(duals).max())
            multipliers[i] = weights / data.weights[0]
        found = solved(problem, others, outcome.x, np.concatenate([outcome.row_multipliers, *multipliers]))
        return others, replace(found, directions=outcome.directions)


def _extended(program: ConeProgram, blocks: list[_Constraint], size: int) -> ConeProgram:
    """The program with the blocks' cones and their own variables. Its first `size` variables are y."""
    matrices = [program.matrix.tocsc(), *(block.matrix for block in blocks)]
    matrix = hstack([vstack([m[:, :size] for m in matrices]), block_diag([m[:, size:] for m in matrices])])
    more = matrix.shape[1] - len(program.cost)
    inequalities = [one for block in blocks for one in block.inequalities]
    return ConeProgram(
        block_diag([program.hessian, csr_array((more, more))]),
        np.pad(program.cost, (0, more)),
        matrix,
        np.concatenate([program.sides, *(one.sides for one in inequalities)]),
        program.cones + [cone for one in inequalities for cone in one.cones],
    )
