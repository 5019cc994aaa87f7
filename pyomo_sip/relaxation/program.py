"""The relaxed problem as a linear, quadratic or second-order cone program in matrix form.

`program` takes the cuts and the variables' bounds, and returns a `Program` in preconditioned coordinates y, with scaled
rows. `Program.outcome` maps a solver's y and duals back to x and the multipliers.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.certificates.feasibility import rounding_of_small_cuts
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.problem import matrices
from pyomo_sip.problem.linearization import Affine, Bounds, Cuts, Linearization, linearize
from pyomo_sip.problem.matrices import Matrix, scaled
from pyomo_sip.problem.scales import weights_for
from pyomo_sip.reformulations.preconditioner import Preconditioner
from pyomo_sip.relaxation.base import Context, Outcome, Status, solved
from pyomo_sip.tolerances import PLAUSIBLE, SMALL_CUT

NO_BOUND = 1e19  # solvers take a side this far out for infinite, and some print a warning


@dataclass(frozen=True)
class ConicForm:
    """The standard conic form: the slacks sides - signs * (chosen rows) @ y lie in a product of cones.

    The zero cone comes first, then the nonnegative orthant, then second-order cones of increasing `sizes`. `rows` are
    positions in the stack of the program's matrix, the identity and the norms' entries.
    """

    rows: Array
    signs: Array
    sides: Array
    equalities: int
    inequalities: int
    sizes: Array


@dataclass(frozen=True)
class Program:
    """Minimise cost @ y + y @ hessian @ y / 2 within `bounds`, with lower <= matrix @ y + norm(entries) <= upper.

    The rows are the problem's own, then the cuts, then the bounds of variables in the preconditioner's dense block.
    """

    cost: Array
    hessian: Matrix | None
    matrix: Matrix
    lower: Array
    upper: Array
    entries: Affine
    """The entries of the norms, as affine functions with their values at y = 0."""
    owners: Array
    bounds: Bounds
    source: Source

    @property
    def is_defined(self) -> bool:
        parts = self.cost, matrices.numbers(self.matrix), self.entries.values, matrices.numbers(self.entries.slopes)
        return all(np.isfinite(part).all() for part in parts) and bool((self.lower <= self.upper).all())

    def without_fixed(self) -> Program:
        """Return the program with its fixed variables eliminated.

        An interior point method needs an interior, and would leave a fixed binary slightly off, which a big M
        magnifies.
        """
        is_free = self.bounds[0] < self.bounds[1]
        if is_free.all() or not is_free.any():
            return self
        fixed = np.where(is_free, 0.0, self.bounds[0])
        shift, hessian = self.matrix @ fixed, self.hessian
        return Program(
            (self.cost if hessian is None else self.cost + hessian @ fixed)[is_free],
            None if hessian is None else hessian[is_free][:, is_free],
            self.matrix[:, is_free],
            self.lower - shift,
            self.upper - shift,
            Affine(self.entries.values + self.entries.slopes @ fixed, self.entries.slopes[:, is_free]),
            self.owners,
            (self.bounds[0][is_free], self.bounds[1][is_free]),
            replace(self.source, is_free=is_free, fixed=fixed),
        )

    def with_proximal_term(self, x: Array, weight: float) -> Program:
        """Return the program with the proximal term weight / 2 * |y - y(x)|**2 added to its objective."""
        if not weight:
            return self
        hessian = weight * np.eye(len(self.cost)) + (0.0 if self.hessian is None else matrices.dense(self.hessian))
        return replace(self, cost=self.cost - weight * self.y(x), hessian=hessian)

    def conic_form(self) -> ConicForm:
        lower, upper = np.append(self.lower, self.bounds[0]), np.append(self.upper, self.bounds[1])
        widths = np.bincount(self.owners, minlength=len(lower))
        equal, cones = np.flatnonzero(lower == upper), np.flatnonzero(widths)
        above, below = (np.flatnonzero((widths == 0) & (lower != upper) & np.isfinite(b)) for b in (upper, lower))
        members = np.append(cones, self.owners)
        coned = np.append(cones, len(lower) + np.arange(len(self.owners)))[np.lexsort((members, widths[members]))]
        return ConicForm(
            np.concatenate([equal, above, below, coned]),
            np.repeat([1.0, -1.0, 1.0], [len(equal) + len(above), len(below), len(coned)]),
            np.concatenate([upper[equal], upper[above], -lower[below], np.append(upper, -self.entries.values)[coned]]),
            len(equal),
            len(above) + len(below),
            np.sort(widths[cones]) + 1,
        )

    def conic_outcome(self, form: ConicForm, y: Array, duals: Array) -> Outcome:
        first = len(self.lower) + len(self.cost)
        duals = np.bincount(form.rows, form.signs * duals, first + len(self.owners))
        return self.outcome(y, duals[: len(self.lower)], duals[first:], is_interior=True)

    def y(self, x: Array) -> Array:
        y = self.source.preconditioner.y(x)
        return y if self.source.is_free is None else y[self.source.is_free]

    def outcome(self, y: Array, duals: Array, entry_duals: Array | None = None, is_interior: bool = False) -> Outcome:
        """`duals` are positive at an upper bound, and `entry_duals` are the multipliers of the entries."""
        source, activity = self.source, self.matrix @ y
        if len(self.owners):
            activity += np.sqrt(
                np.bincount(self.owners, np.square(self.entries.values + self.entries.slopes @ y), len(duals))
            )
        room = np.minimum(self.upper - activity, activity - self.lower)
        if not room.min(initial=0.0) >= -PLAUSIBLE * (1 + np.abs(y).max(initial=0.0)):
            return Outcome(Status.FAILED, note="the answer breaks its own rows")
        if source.is_free is not None:
            y, part = source.fixed.copy(), y
            y[source.is_free] = part
        x = np.minimum(np.maximum(source.preconditioner.x(y), source.bounds[0]), source.bounds[1])
        count = len(source.weights)
        # An interior point method leaves no exact zeros.
        binds = (np.abs(duals) > room)[:count] if is_interior else None
        multipliers = duals[:count] * source.weights / source.objective_weight
        outcome = solved(source.context.problem, source.cuts, x, multipliers, binds)
        if entry_duals is None:
            return outcome
        return replace(outcome, directions=entry_duals / np.maximum(duals[self.owners], 1e-300))


@dataclass(frozen=True)
class Source:
    """What is needed to map a program's solution back to the original variables and multipliers."""

    context: Context
    cuts: Cuts
    bounds: Bounds
    preconditioner: Preconditioner
    weights: Array
    objective_weight: float
    offset: float
    """The objective at y = 0."""
    is_free: Array | None = None
    fixed: Array = field(default_factory=lambda: np.zeros(0))


def _weighted_rows(
    context: Context, cuts: Cuts, preconditioner: Preconditioner, at: Linearization, heads: Matrix, more: Array
) -> Array:
    """Return a weight for each row, from its continuous part alone, so that a big M does not hide a violation."""
    scales, integer = context.scales, context.problem.integer
    steepness = abs(heads)
    sizes = steepness @ (1.0 * ~integer) + more
    if integer.any():
        sizes = np.where(sizes > 0, sizes, steepness @ (1.0 * integer))
    first, counts = len(scales.row_floors), [len(points) for points in cuts]
    own, of_rows = np.maximum(sizes, np.abs(at.room)), preconditioner.relative_unit * scales.row_floors
    of_cuts = cut_floors(context, cuts, at.x, own[first:], preconditioner.relative_unit * scales.floors.repeat(counts))
    return weights_for(sizes, np.append(np.where(own[:first] > 0, np.fmin(of_rows, own[:first]), of_rows), of_cuts))


def cut_floors(context: Context, cuts: Cuts, x: Array, sizes: Array, floors: Array) -> Array:
    """Return the least size by which each cut is scaled: its constraint's, or its own if that is far smaller.

    A back end then holds each cut to its own allowance. No cut is scaled up so far that its rounding error would
    matter.
    """
    is_small = (sizes > 0) & (sizes < SMALL_CUT * floors)
    if not is_small.any():
        return floors
    where = np.abs(x) + context.preconditioning.preconditioner.extent if context.scales.structure.is_conic else x
    rounding = rounding_of_small_cuts(context.problem, cuts, where, is_small)
    return np.where(is_small, np.clip(rounding / (4 * context.precision), np.maximum(sizes, 1e-100), floors), floors)


def quadratic_objective(
    context: Context, at: Linearization, preconditioner: Preconditioner
) -> tuple[Array, Matrix | None]:
    """Return the cost vector and the Hessian in y.

    Squares are expanded only after preconditioning, since expanding them first would square the condition number.
    """
    cost, hessian = preconditioner.times(at.gradient[None])[0], context.scales.structure.hessian
    if hessian is not None:
        hessian = preconditioner.times(preconditioner.times(hessian).T)
        hessian = (hessian + hessian.T) / 2
    if len(at.residuals):
        slopes = preconditioner.times(at.residuals.slopes)
        cost, squares = cost + 2 * at.residuals.values @ slopes, 2 * (slopes.T @ slopes)
        hessian = squares if hessian is None else hessian + squares
    return cost, hessian


def program(context: Context, cuts: Cuts, bounds: Bounds, x: Array | None = None) -> Program:
    """Build the program. It is exact for a conic problem. Given `x`, it is any problem's linearisation there."""
    with watching(context.clock), np.errstate(all="ignore"):
        scales, preconditioner = context.scales, context.preconditioning.preconditioner
        at = linearize(scales.structure, cuts, preconditioner.origin if x is None else x)
        heads, entries, owners, offset = at.heads, at.entries, at.owners, at.objective
        if x is None:
            cost, hessian = quadratic_objective(context, at, preconditioner)
        else:
            step = preconditioner.origin - x
            heads = Affine(at.rows.values + at.rows.slopes @ step, at.rows.slopes)
            entries, owners = Affine(entries.values[:0], np.zeros((0, len(x)))), owners[:0]
            cost = preconditioner.times(at.whole_gradient[None])[0]
            hessian = None
            offset = offset + at.whole_gradient @ step
        context.clock.check()
        matrix, more = preconditioner.times(heads.slopes), np.zeros(len(heads))
        if len(entries):
            entries = Affine(entries.values, preconditioner.times(entries.slopes))
            np.maximum.at(more, owners, entries.steepness @ np.ones(len(cost)))
        weights = _weighted_rows(context, cuts, preconditioner, at, matrix, more)
        if len(entries):
            entries = Affine(entries.values * weights[owners], scaled(entries.slopes, weights[owners]))
        context.clock.check()
        lower, upper = at.lower.copy(), at.upper.copy()
        count = len(scales.row_floors)
        lower[:count], upper[:count] = scales.row_bounds()
        upper[count:] = -scales.margins.repeat([len(points) for points in cuts])
        size = max(np.abs(cost).max(), 0.0 if hessian is None else np.abs(hessian.diagonal()).max())
        weight = 1 / float(size) if 0 < size < np.inf else 1.0
        own_bounds, bound_rows, sides = preconditioner.transformed_bounds(bounds)
        lower = np.concatenate([(lower - heads.values) * weights, sides[0]])
        upper = np.concatenate([(upper - heads.values) * weights, sides[1]])
        lower[lower < -NO_BOUND], upper[upper > NO_BOUND] = -np.inf, np.inf
        return Program(
            weight * cost,
            None if hessian is None else weight * hessian,
            matrices.stacked([scaled(matrix, weights), bound_rows]),
            lower,
            upper,
            entries,
            owners,
            own_bounds,
            Source(context, cuts, bounds, preconditioner, weights, weight, offset),
        )


UNDEFINED = Outcome(Status.FAILED, note="a coefficient is undefined")
