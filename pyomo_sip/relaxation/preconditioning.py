"""The choice of a preconditioner: coordinates in which a solver's fixed tolerances are meaningful.

`Preconditioning` takes the problem's `Scales`, and gives the `Preconditioner` that all back ends use. Diagonal scaling
is not enough, since the powers of t on [1990, 2020] are nearly parallel columns. So the gradients of all functions are
stacked, each divided by its function's size, and an SVD gives coordinates in which the stack's columns are orthonormal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.deadline import EIGH, QR, affordable, check_deadline
from pyomo_sip.expressions.nodes import GENERAL
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem import matrices
from pyomo_sip.problem.forms import power_of_two
from pyomo_sip.problem.linearization import Bounds, Cuts, linearize
from pyomo_sip.problem.matrices import Matrix, dense, lengths, scaled
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.scales import Scales
from pyomo_sip.problem.spreading import shares_of_points, spread_over
from pyomo_sip.reformulations.preconditioner import Preconditioner
from pyomo_sip.tolerances import RESOLVED

_PARALLEL = 1e-3  # unit columns are orthogonalised if their least singular value is below this
_INVOLVED = 10.0  # a column joins the block if it is within 1 / this of the span of the others
_ALL_COLUMNS_UP_TO, _LARGEST_BLOCK, _LARGEST_STACK = 60, 800, 4_000_000
_FULL = 0.25  # a large stack with fewer entries than this share is left sparse
_POINTS_FOR_A_VARIABLE, _FEWEST_POINTS = 2, 6
_ORDINARY = 1e-3  # an x of at least this many units has the size that was expected
_FAR = 1e4  # a row's slack is capped at this many new units when it is weighted
_TRUNCATED = 1e-6  # of the largest singular value: x is then small enough for rounding to stay below the tolerance
_FINEST = 1e-7  # at a finer resolution, rounding error exceeds any solver's tolerance


class Preconditioning:
    """Holds the preconditioner in use.

    The first is built from sample points. When an answer fails its check, `around` builds one that is centred on it.
    """

    def __init__(self, scales: Scales) -> None:
        self._scales, self._revision, self._resolution = scales, -1, RESOLVED
        self._first = self._preconditioner = self.plain = Preconditioner(np.zeros(0), np.zeros(0))

    def _refresh(self) -> None:
        scales = self._scales
        if self._revision != scales.revisions:
            self.plain = Preconditioner(np.clip(0.0, *scales.problem.bounds), scales.units)
            self._first = self._preconditioner = _from_samples(scales, self.plain, self._resolution)
            self._revision = scales.revisions

    @property
    def first(self) -> Preconditioner:
        self._refresh()
        return self._first

    @property
    def preconditioner(self) -> Preconditioner:
        self._refresh()
        return self._preconditioner

    @property
    def as_written(self) -> list[Preconditioner]:
        """A list with the preconditioner for the model's own units, or an empty list if `plain` already has them."""
        return [replace(self.plain, units=np.ones(len(self.plain.units)))] * bool((self.plain.units != 1).any())

    def use(self, preconditioner: Preconditioner) -> None:
        self._refresh()
        self._preconditioner = preconditioner

    def truncate(self) -> None:
        """From now on leave the weakest directions unmagnified, as a truncated SVD does. That keeps x small."""
        self._resolution, self._revision = _TRUNCATED, -1

    def finest(self, x: Array) -> float:
        """Return the least `relative_unit` that rounding allows. It is smaller if x is far smaller than its units."""
        return _FINEST * float(np.clip(np.abs(self.first.y(x)).max() / _ORDINARY, _FINEST**4, 1.0))

    def around(self, x: Array, cuts: Cuts, bounds: Bounds, radius: float, emphasis: float = 1.0) -> Preconditioner:
        """Return a preconditioner centred on x. Its unit is `radius` present units, or more if no row is that near.

        The unit along the objective's gradient is smaller by the factor `emphasis`, which offsets a large penalty
        weight.
        """
        scales, preconditioner = self._scales, self.preconditioner
        problem, structure = scales.problem, scales.structure
        radius = max(radius, self.finest(x) / preconditioner.relative_unit)
        at = linearize(structure, cuts, x)
        if not at.is_defined:
            return preconditioner
        is_free = ~problem.integer & (problem.bounds[0] < problem.bounds[1])

        def sizes(slopes: Matrix) -> Array:
            return radius * lengths(scaled(preconditioner.times(slopes), columns=1.0 * is_free), 1)

        near = np.hypot(sizes(at.heads.slopes), at.norms(sizes(at.entries.slopes)))
        weights = _inverse(np.clip(at.room, near, _FAR * near))
        gradient, roots = at.whole_gradient[None], matrices.stacked([at.residuals.slopes, _root(structure.hessian, x)])
        change = (sizes(gradient)[0] + sizes(roots).max(initial=0.0) ** 2) / emphasis
        weight = float(_inverse(np.array(change)))
        parts = [scaled(at.heads.slopes, weights), scaled(at.entries.slopes, weights[at.owners])]
        stack = matrices.stacked([*parts, weight * gradient, np.sqrt(weight) * roots])
        extent, room = radius * preconditioner.extent, np.minimum(x - bounds[0], bounds[1] - x)
        # Bounds count as rows. In a nonconic problem every variable gets one, since the linearisation is only local.
        bound_weights = np.where(
            np.isfinite(room) | (not structure.is_conic), 1 / np.clip(room, extent, _FAR * extent), 0.0
        )
        columns = np.hypot(lengths(stack, 0), bound_weights)
        units = np.where(is_free, power_of_two(np.where(columns > 0, _inverse(columns), extent)), scales.units)
        result = Preconditioner(
            np.where(problem.integer, np.round(x), x),
            units,
            relative_unit=min(preconditioner.relative_unit * radius, 1.0),
        )
        chosen = _candidates(scales)
        if not 1 < len(chosen) <= _LARGEST_STACK / (stack.shape[0] + len(chosen)) or not _is_full(stack[:, chosen]):
            return result
        return _orthogonalized(
            result, np.concatenate([dense(stack[:, chosen]), np.diag(bound_weights[chosen])]), chosen, self._resolution
        )


def _inverse(values: Array) -> Array:
    return 1 / np.where(values > 0, values, np.inf)


def _root(hessian: Matrix | None, x: Array) -> Matrix:
    """Return R with R' R equal to the Hessian, with its eigenvalues made positive.

    If it is sparse, use its diagonal.
    """
    if hessian is None:
        return np.zeros((0, len(x)))
    sizes = np.sqrt(np.abs(hessian.diagonal()))
    if not matrices.is_dense(hessian):
        return matrices.assembled([(np.arange(len(x)), np.arange(len(x)), sizes)], hessian.shape)
    values, vectors = np.linalg.eigh(affordable(scaled(hessian, _inverse(sizes), _inverse(sizes)), EIGH))
    return scaled(vectors.T, np.sqrt(np.abs(values) * (np.abs(values) > 1e-15 * np.abs(values).max())), sizes)


def _is_full(matrix: Matrix) -> bool:
    count, width = matrix.shape
    return width <= _ALL_COLUMNS_UP_TO or np.count_nonzero(matrices.numbers(matrix)) >= _FULL * count * width


def _candidates(scales: Scales) -> Array:
    """The continuous variables that may join the block: in a large problem, those of the cuts and the squares."""
    problem, structure = scales.problem, scales.structure
    is_chosen = np.full(problem.size, problem.size <= _ALL_COLUMNS_UP_TO)
    of = structure.of_objective
    is_chosen[of.columns[of.rows > 0]] = True
    for form in structure.of_constraints:
        if form:
            is_chosen[form.columns] = True
    chosen = np.flatnonzero(is_chosen & ~problem.integer & (problem.bounds[0] < problem.bounds[1]))
    return chosen if len(chosen) <= _LARGEST_BLOCK else chosen[:0]


def _triangle(stack: Array) -> Array:
    """Return a square matrix whose columns have the same scalar products, by a QR factorisation."""
    width = stack.shape[1]
    triangle = np.linalg.qr(affordable(stack, QR), mode="r") if len(stack) > width else stack
    return np.concatenate([triangle, np.zeros((width - len(triangle), width))])


def _orthogonalized(preconditioner: Preconditioner, stack: Array, chosen: Array, resolution: float) -> Preconditioner:
    """Add a dense block that orthogonalises those `chosen` variables whose columns in the stack are nearly parallel."""
    check_deadline()
    sizes = lengths(stack, 0)
    is_used = (sizes > 0) & (sizes < np.inf)
    stack, chosen, sizes = stack[:, is_used] / sizes[is_used], chosen[is_used], sizes[is_used]
    try:
        np.linalg.cholesky(stack.T @ stack - _PARALLEL**2 * np.eye(len(chosen)))
        return preconditioner
    except np.linalg.LinAlgError:
        triangle = _triangle(stack)
    _, values, right = np.linalg.svd(affordable(triangle))
    is_resolved = values > resolution * values[0]
    resolved = values[is_resolved]
    # With redundant variables, the singular values drop to 0 abruptly. With a basis of powers they decay gradually into
    # rounding error, and then real directions are lost.
    is_lost = not is_resolved.all() and resolved[-1] * (resolved[1:] / resolved[:-1]).min(initial=1) < 1e2 * resolution
    if resolved[-1] > _PARALLEL:
        return preconditioner
    is_involved = lengths(right[is_resolved] / resolved[:, None], 0) > _INVOLVED
    is_involved |= lengths(right[~is_resolved], 0) > _PARALLEL
    if not is_involved.all():
        _, values, right = np.linalg.svd(affordable(triangle[:, is_involved]))
        is_resolved = values > resolution * values[0]
    block, sizes, weakest_directions = chosen[is_involved], sizes[is_involved], None
    if is_lost:
        weakest_directions = np.zeros((2, len(preconditioner.units)))
        weakest_directions[:, block] = (right * values[:, None] * sizes)[is_resolved][-2:]
    basis = right.T / np.where(is_resolved, values, values[0]) / sizes[:, None]
    return replace(preconditioner, block=block, basis=basis, weakest_directions=weakest_directions)


def _alone_in_a_function(problem: Problem) -> list[int]:
    """Return the variables that are themselves an argument of a nonlinear function in the objective, as in 1 / x."""
    graph = problem.graph
    curved = graph.below([problem.objective], lambda node: graph.x_degree[node] == GENERAL)
    inner = {arg for node in curved if graph.ops[node] != "linear" for arg in graph.args[node]}
    return [graph.data[node] for node in inner if graph.ops[node] == "x"]


def _from_samples(scales: Scales, plain: Preconditioner, resolution: float) -> Preconditioner:
    """Build the first preconditioner, from the gradients at sample points of the index sets.

    Each expression is divided by the size of its terms, or by its constant if that is larger.
    """
    problem, chosen = scales.problem, _candidates(scales)
    if scales.forms is None or len(chosen) < 2:
        return plain
    groups, units, size = scales.forms.groups, scales.units[chosen], problem.size
    entries_count = sum(len(group.of.columns) for group in groups)
    if len(chosen) > _ALL_COLUMNS_UP_TO and entries_count < _FULL * len(chosen) * sum(g.of.count for g in groups):
        return plain
    rng, counts = np.random.default_rng(0), shares_of_points(problem, scales.of_constraints, _POINTS_FOR_A_VARIABLE)
    parts: list[tuple[Array, Array]] = []
    """Slopes (point, expression, variable), and each expression's level."""
    for group in groups:
        of, points = group.of, NO_POINT
        if group.constraint is not None:
            region = problem.constraints[group.constraint].region
            points = spread_over(region, counts[group.constraint] + _FEWEST_POINTS, rng)
        if len(points) * of.count * size > _LARGEST_STACK:
            return plain
        parts.append((finite_or(of.dense(of(plain.origin, points)[1], size)[:, :, chosen], 0.0), group.levels))
    at = linearize(scales.structure, [NO_POINT[:0]] * len(problem.constraints), plain.origin)
    if len(at.residuals) * size > _LARGEST_STACK:
        return plain
    objective = [(at.residuals.slopes, np.abs(at.residuals.values).max(initial=0.0))]
    if problem.graph.x_degree[scales.structure.rest] <= 2:
        objective += [(_root(scales.structure.hessian, at.x), 0.0), (at.gradient[None], 0.0)]
    elif len(chosen) > _ALL_COLUMNS_UP_TO:
        objective = []  # a block would make the rest's symbolic Hessian dense, which takes seconds to derive
    elif (is_alone := np.isin(chosen, _alone_in_a_function(problem))).any():
        parts.append((np.eye(len(chosen))[None, is_alone], units[is_alone]))
    parts += [(finite_or(dense(s[:, chosen]), 0.0)[:, None], np.array([level])) for s, level in objective if s.shape[0]]
    width = problem.bounds[1][chosen] - problem.bounds[0][chosen]
    if (is_bounded := np.isfinite(width)).any():
        parts.append((np.eye(len(chosen))[None, is_bounded], np.maximum(width, units)[is_bounded]))
    if not parts:
        return plain
    sizes = [np.maximum((np.abs(slopes) @ units).max(axis=0), levels) for slopes, levels in parts]
    weighted = [s * (_inverse(n) / np.sqrt(len(s)))[:, None] for (s, _), n in zip(parts, sizes, strict=True)]
    return _orthogonalized(plain, np.concatenate([s.reshape(-1, len(chosen)) for s in weighted]), chosen, resolution)
