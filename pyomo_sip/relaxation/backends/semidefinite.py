"""A convex relaxed problem with whole matrix inequalities in place of their cuts (u, v), for Clarabel.

In come cuts, of which only the points u count for those constraints. Out comes a solution with cuts of its own. The
dual of an inequality at u is a positive semidefinite matrix. Its eigenvectors are the vectors v, and its eigenvalues
their multipliers. So these few cuts give the same bound as the whole inequality, and are checked like any others.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import clarabel
import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, kron, vstack

from pyomo_sip.arrays import Array
from pyomo_sip.lower_level.eigenvectors import Pencil
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.matrices import sparse
from pyomo_sip.reformulations.preconditioner import Preconditioner
from pyomo_sip.relaxation.backends.compiled_cones import CompiledCones
from pyomo_sip.relaxation.backends.conic import solve_with_clarabel
from pyomo_sip.relaxation.base import Context, Outcome, Status, solved

_NEGLIGIBLE = 1e-7  # of the largest dual: a smaller one is an interior point method's trace


class _Inequalities:
    """One constraint at some points, as Clarabel's sides - matrix @ y in semidefinite cones.

    Each matrix is scaled by a congruence, so that the terms of its diagonal are of order 1 in any units.
    """

    def __init__(self, pencil: Pencil, points: Array, preconditioner: Preconditioner, margin: float) -> None:
        self._points, self._spectrum, size = points, pencil.spectrum, pencil.spectrum.size
        self._i, self._j = i, j = np.tril_indices(size)
        entries = eye_array(len(pencil.spectrum.terms)).toarray()
        embedding = csr_array(np.column_stack([i == j, pencil.spectrum.symmetric(entries)[:, i, j].T]))
        constants, slopes = pencil.of.affine(np.zeros(0), points)
        rows = pencil.of.rows[:, None] + pencil.of.count * np.arange(len(points))
        places = rows.ravel(), pencil.of.columns.repeat(len(points))
        of_x = csr_array((slopes.ravel(), places), (constants.size, len(preconditioner.units)))
        constants[0] += margin
        embedding = kron(eye_array(len(points)), embedding, format="csr")
        constants = embedding @ (constants.T.ravel() + of_x @ preconditioner.origin)
        of_y = sparse(preconditioner.times(embedding @ of_x))
        sizes = (np.abs(constants) + abs(of_y).sum(axis=1)).reshape(len(points), -1)[:, i == j]
        self._scales = 1 / np.sqrt(np.where(sizes > 0, sizes, 1.0))
        self._weights = self._scales[:, i] * self._scales[:, j] * np.where(i == j, 1.0, np.sqrt(2))
        self.matrix, self.sides = diags_array(self._weights.ravel()) @ of_y, -self._weights.ravel() * constants
        self.cones = [clarabel.PSDTriangleConeT(size)] * len(points)

    def cuts(self, duals: Array, least: float) -> tuple[Array, Array]:
        """The cuts and multipliers that these duals amount to. A point is left out if all its duals are `least`."""
        duals, size = duals.reshape(len(self._points), -1), self._spectrum.size
        matrices = np.zeros((len(duals), size, size))
        matrices[:, self._i, self._j] = duals / np.where(self._i == self._j, 1.0, np.sqrt(2))
        values, vectors = np.linalg.eigh(matrices)
        vectors = vectors.swapaxes(1, 2) * self._scales[:, None]
        lengths = np.linalg.norm(vectors, axis=2)
        is_kept = np.broadcast_to(values[:, -1:] > least, values.shape)
        cuts = np.column_stack([self._points[is_kept.nonzero()[0]], (vectors / lengths[..., None])[is_kept]])
        return cuts, (values * lengths**2 * (values > least))[is_kept]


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
        data = self._scaled(others, centre, problem.bounds, centre)
        program, blocks = data.program, dict[int, _Inequalities]()
        for i, pencil in pencils.items():
            points = np.unique(cuts[i][:, : -pencil.spectrum.size], axis=0)
            blocks[i] = _Inequalities(pencil, points, data.preconditioner, margins[i])
        widening: Any = eye_array(problem.size, len(program.cost))
        whole = program._replace(
            matrix=vstack([program.matrix, *(block.matrix @ widening for block in blocks.values())]),
            sides=np.concatenate([program.sides, *(block.sides for block in blocks.values())]),
            cones=program.cones + [cone for block in blocks.values() for cone in block.cones],
        )
        if not whole.is_defined or isinstance(answer := solve_with_clarabel(context, whole), Outcome):
            return None
        ends = np.cumsum([len(program.sides), *(len(block.sides) for block in blocks.values())])
        first, *duals = np.split(answer[1], ends[:-1])
        outcome = self._outcome(data, others, problem.bounds, answer[0], first)
        if outcome.status is not Status.SOLVED or outcome.x is None:
            return None
        multipliers, least = list(outcome.multipliers), _NEGLIGIBLE * np.abs(answer[1]).max()
        for (i, block), own in zip(blocks.items(), duals, strict=True):
            others[i], weights = block.cuts(own, least)
            multipliers[i] = weights / data.weights[0]
        found = solved(problem, others, outcome.x, np.concatenate([outcome.row_multipliers, *multipliers]))
        return others, replace(found, directions=outcome.directions)
