"""Any convex relaxed problem as a program with second-order, exponential and power cones, for Clarabel.

In come the cuts, a start and the bounds. Out come x and the multipliers. The objective and the rows make one block of
the program (`cone_template.py`), and each constraint at its cuts makes another. The blocks are scaled for the start,
and solved again if that scaling does not suit the answer. A large block has only some of its cuts (`working_set.py`).
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy.sparse import block_diag, csr_array, eye_array, hstack, vstack

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.deadline import check_deadline
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.linearization import Bounds, Cuts, linearize
from pyomo_sip.problem.matrices import scaled, sparse
from pyomo_sip.reformulations.conic import NoCone
from pyomo_sip.reformulations.preconditioner import Preconditioner
from pyomo_sip.relaxation.backends.cone_template import Block, Template, typical_sizes
from pyomo_sip.relaxation.backends.conic import ConeProgram, solve_with_clarabel
from pyomo_sip.relaxation.backends.working_set import WorkingSet
from pyomo_sip.relaxation.base import Context, Outcome, Status, solved
from pyomo_sip.relaxation.program import NO_BOUND, UNDEFINED, quadratic_objective
from pyomo_sip.tolerances import PLAUSIBLE

_STEP = 0.3  # in preconditioned coordinates: sizes are taken this far from the start too, where they may all be 0
_MOST_CENTRINGS = 3
_MANY_ENTRIES = 5000  # in a constraint's block; with fewer, solving it costs about as much as building it
_CHANGE = 1e2  # a solve is repeated from its answer if a body's size there differs by this factor


class _Scaled(NamedTuple):
    """A program, and what it takes to read its answer."""

    program: ConeProgram
    preconditioner: Preconditioner
    weights: Array
    """Of the objective, then of each row and cut."""
    by_row: Any
    """The matrix that takes the leading duals to those of the weighted rows and cuts."""
    norms: Array
    """As in `Block`, for the positions among the duals."""


class CompiledCones:
    """With `proximal_weight`, that weight times half the squared distance from the start is added to the objective."""

    def __init__(self, context: Context, proximal_weight: float = 0.0) -> None:
        self._context, self._proximal_weight = context, proximal_weight
        self._is_quadratic = context.problem.graph.x_degree[context.scales.structure.rest] <= 2

    @cached_property
    def _templates(self) -> list[Template | None] | None:
        """That of the objective and the rows, and then each constraint's. None if some function has no cone."""
        problem, structure = self._context.problem, self._context.scales.structure
        forms = [[problem.graph.zero if self._is_quadratic else problem.objective], *([h] for h in structure.heads)]
        for owner, entry in zip(structure.owners.tolist(), structure.entries, strict=True):
            forms[1 + owner].append(entry)
        sides = [(row.lower == -math.inf) or -(row.upper == math.inf) for row in problem.rows]
        try:
            pairs = zip(structure.forms, problem.constraints, strict=True)
            of_cuts = [Template(problem, [form], [1], c.region) if form else None for form, c in pairs]
            return [Template(problem, forms, [1, *sides]), *of_cuts]
        except (NoCone, RecursionError):
            return None

    def solve(self, cuts: Cuts, start: Array, bounds: Bounds) -> Outcome:
        if self._templates is None:
            return Outcome(Status.FAILED, note="a function has no cone")
        centre, pairs = np.clip(start, *bounds), zip(self._templates[1:], cuts, strict=True)
        is_costly = [bool(own and own.entries_for_a_point * len(points) > _MANY_ENTRIES) for own, points in pairs]
        working = WorkingSet(self._context, cuts, centre, is_costly)
        while True:
            outcome = self._centred(working.cuts, start, bounds, centre)
            x = outcome.x if outcome.status is Status.SOLVED else None
            if outcome.status is Status.INFEASIBLE or not working.grow(x):
                return working.padded(outcome)

    def _centred(self, cuts: Cuts, start: Array, bounds: Bounds, centre: Array | None) -> Outcome:
        data, outcome = self._scaled(cuts, start, bounds, centre), Outcome(Status.FAILED)
        for _ in range(_MOST_CENTRINGS):
            found, weights = self._solved(data, cuts, bounds), data.weights
            if found.status is Status.FAILED and outcome.status is Status.SOLVED:
                break
            if found.x is None and (centre is None or outcome.status is Status.SOLVED):
                return found
            # The start may be far from the answer. Without any answer, the cones are tried as they are written.
            outcome, centre = found, found.x
            data = self._scaled(cuts, start, bounds, centre)
            if found.status is Status.SOLVED and (np.abs(np.log(data.weights / weights)) <= np.log(_CHANGE)).all():
                break
        return outcome

    def _solved(self, data: _Scaled, cuts: Cuts, bounds: Bounds) -> Outcome:
        answer = solve_with_clarabel(self._context, data.program) if data.program.is_defined else UNDEFINED
        return answer if isinstance(answer, Outcome) else self._outcome(data, cuts, bounds, *answer)

    def _outcome(self, data: _Scaled, cuts: Cuts, bounds: Bounds, z: Array, duals: Array) -> Outcome:
        context = self._context
        x = np.clip(data.preconditioner.x(z[: context.problem.size]), *bounds)
        count, (entries, heads) = data.by_row.shape[1], duals[data.norms]
        room, duals = (data.program.sides - data.program.matrix @ z)[:count], duals[:count]
        if not room.min(initial=0.0) >= -PLAUSIBLE * (1 + np.abs(z).max()):
            return Outcome(Status.FAILED, x, note="the answer breaks its own rows")
        # An interior point method leaves no exact zeros.
        binds = abs(data.by_row) @ (np.abs(duals) > room) > 0
        outcome = solved(context.problem, cuts, x, data.by_row @ duals * data.weights[1:] / data.weights[0], binds)
        return replace(outcome, directions=-entries / np.maximum(heads, 1e-300))

    def _blocks(self, preconditioner: Preconditioner, cuts: Cuts, bounds: Bounds, centre: Array | None) -> list[Block]:
        direction = np.random.default_rng(0).uniform(_STEP / 2, _STEP, len(preconditioner.units))
        step = preconditioner.x(direction) - preconditioner.origin
        near = [] if centre is None else [centre, np.clip(centre + step, *bounds), np.clip(centre - step, *bounds)]
        pairs = zip(self._templates or [], [NO_POINT, *cuts], strict=True)
        return [template.at(preconditioner, points, near) for template, points in pairs if template and len(points)]

    def _objective(self, preconditioner: Preconditioner, cost: Array, start: Array) -> tuple[Any, Array, float]:
        """From the compiled objective's `cost`: the Hessian in y and the cost, of order 1, and their weight."""
        context, size = self._context, self._context.problem.size
        hessian = csr_array((size, size))
        if self._is_quadratic:  # Clarabel takes it as it is, and then gets more digits of x
            at = linearize(
                context.scales.structure, [NO_POINT[:0]] * len(context.problem.constraints), preconditioner.origin
            )
            cost[:size], second = quadratic_objective(context, at, preconditioner)
            hessian = hessian if second is None else sparse(second)
        weight = 1 / (float(max(np.abs(cost).max(), hessian.diagonal().max())) or 1.0)
        cost *= weight
        cost[:size] -= self._proximal_weight * preconditioner.y(start)
        return weight * hessian + self._proximal_weight * eye_array(size), cost, weight

    @np.errstate(all="ignore")
    def _scaled(self, cuts: Cuts, start: Array, bounds: Bounds, centre: Array | None) -> _Scaled:
        """The program in z, which is y followed by the blocks' own variables."""
        scales, size = self._context.scales, self._context.problem.size
        preconditioner = self._context.preconditioning.preconditioner
        preconditioner = preconditioner if centre is None else preconditioner.reaching(centre)
        blocks = self._blocks(preconditioner, cuts, bounds, centre)
        matrix = hstack([vstack([b.of_y for b in blocks]), block_diag([b.of_own for b in blocks])], format="csr")
        constants, width = np.concatenate([b.constants for b in blocks]), matrix.shape[1]
        centring = block_diag([b.centring for b in blocks], format="csr")
        check_deadline()
        hessian, cost, objective_weight = self._objective(preconditioner, matrix[[0]].toarray()[0], start)

        # The rows, the cuts and the bounds all have the form lower <= linear @ z <= upper.
        rows = _joined([b.bodies for b in blocks], [len(b.constants) for b in blocks])[1:]
        weights = 1 / typical_sizes([abs(matrix[rows]).sum(axis=1)])
        own_bounds, bound_rows, of_bound_rows = preconditioner.transformed_bounds(bounds)
        margins = scales.margins.repeat([len(points) for points in cuts])
        limits = zip(scales.row_bounds(), (-np.inf - margins, -margins), own_bounds, of_bound_rows, strict=True)
        lower, upper = (
            np.concatenate([(np.append(of_rows, of_cuts) - constants[rows]) * weights, own, more])
            for of_rows, of_cuts, own, more in limits
        )
        of_bounds = vstack([eye_array(size), sparse(bound_rows)]) @ eye_array(size, width)
        linear = vstack([scaled(matrix[rows], weights), of_bounds], format="csr")
        selection, sides, cones = _one_sided(lower, upper)

        program = ConeProgram(
            block_diag([hessian, csr_array((width - size,) * 2)]),
            cost,
            vstack([selection @ linear, -centring @ matrix]),
            np.append(sides, centring @ constants),
            cones + [cone for block in blocks for cone in block.cones],
        )
        norms = len(sides) + _joined([np.array(b.norms) for b in blocks], [b.centring.shape[0] for b in blocks])
        return _Scaled(
            program, preconditioner, np.append(objective_weight, weights), selection.T.tocsr()[: len(rows)], norms
        )


def _joined(positions: list[Array], lengths: list[int]) -> Array:
    """From positions within blocks of these lengths, the positions within the blocks' stack."""
    firsts = np.cumsum(lengths) - lengths
    return np.concatenate([first + own for first, own in zip(firsts, positions, strict=True)], axis=-1)


def _one_sided(lower: Array, upper: Array) -> tuple[Any, Array, list[Any]]:
    """Write lower <= v <= upper as sides - selection @ v in cones. Return the selection, the sides and the cones."""
    equal = np.flatnonzero(lower == upper)
    above, below = (np.flatnonzero((lower != upper) & (np.abs(limit) < NO_BOUND)) for limit in (upper, lower))
    chosen = np.concatenate([equal, above, below])
    signs = np.repeat([1.0, -1.0], [len(equal) + len(above), len(below)])
    return (
        csr_array((signs, (np.arange(len(chosen)), chosen)), (len(chosen), len(lower))),
        np.concatenate([upper[equal], upper[above], -lower[below]]),
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))],
    )
