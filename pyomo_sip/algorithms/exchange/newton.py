"""Newton's method on the KKT conditions of the locally reduced problem.

The unknowns are x, the active index points and their multipliers. `polish` takes a relaxed solution and the local
maximisers at its x, and returns a nearby KKT point or None.

At an interior maximiser, the exchange method converges only linearly, and x has half as many correct digits as the
value. The result here is only a candidate: the caller searches it for violations, and compares it with a relaxed solve.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.algorithms.exchange.newton_blocks import FIXED, Cost, NewtonBlock, NewtonSystem, Parts, Scalars, Triplets
from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import terms
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.lower_level.base import LocalMaximizers, has_kinks
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.linearization import Cuts, linearize
from pyomo_sip.problem.long_sums import vectorized
from pyomo_sip.problem.matrices import Matrix, assembled, dense, is_dense, scaled
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.structure import Structure
from pyomo_sip.relaxation.base import Context, solved
from pyomo_sip.relaxation.solution import Solution
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.tolerances import EPSILON, VANISHED

_MOST_UNKNOWNS, _MOST_UNKNOWNS_OF_MATRICES = 450, 2400
_SPARSE_FROM, _SPARSE_ENTRIES = 100, 20  # variables in the problem, and in a constraint
_MOST_STEPS, _FREE_STEPS = 10, 3  # the first steps may grow, though not beyond the unknowns' own sizes
_MOST_RELEASES = 2
_MOST_AXES_WITH_KINKS = 3  # beyond this a peak nearly always lies on a kink
_CONVERGED = 1e-7  # the step after one this small would be lost in rounding
_ON_EDGE = 1e-9
_NEW_MULTIPLIER = 1e-3  # of the largest. With 0, the system would not say where the new point is


class _System:
    """The KKT system. An array of "places" gives each quantity's position among the unknowns, or `FIXED`."""

    def __init__(self, context: Context, solution: Solution, is_sparse: bool) -> None:
        self._context, self._is_sparse, problem = context, is_sparse, context.problem
        self.unknowns: list[float] = []
        self.sizes: list[float] = []
        self.x, magnitudes = solution.x.copy(), context.scales.magnitudes(solution.x)
        room = np.minimum(self.x - problem.bounds[0], problem.bounds[1] - self.x)
        self.x_places = self.places(self.x, (room > _ON_EDGE * magnitudes) & ~problem.integer, magnitudes)

        multipliers, (lower, upper) = solution.outcome.row_multipliers, context.scales.row_bounds()
        self.rows = np.flatnonzero((multipliers != 0) | (lower == upper))
        multipliers, lower, upper = multipliers[self.rows], lower[self.rows], upper[self.rows]
        self.row_places = self.places(multipliers, True, np.inf)
        self.row_signs = np.sign(multipliers) * (lower != upper)
        self._ordinary = np.append(0.0, np.where(multipliers > 0, upper, lower))[:, None]
        self.parts: list[NewtonBlock] = []
        self.has_converged = False

    def places(self, values: Array, is_free: Array | bool, sizes: Array | float) -> Array:
        """Add the free values to the unknowns, with their typical sizes, and return the places of all the values."""
        places, first = np.full(values.shape, FIXED), len(self.unknowns)
        is_free = (places == FIXED) & is_free
        self.unknowns += values[is_free].tolist()
        self.sizes += (np.zeros(values.shape) + sizes)[is_free].tolist()
        places[is_free] = np.arange(first, len(self.unknowns))
        return places

    def blocks(self) -> list[NewtonBlock]:
        problem = self._context.problem
        degree, is_free = problem.graph.x_degree[problem.objective], not len(self.rows)
        if degree <= 1 and is_free:
            ordinary: Cost | Scalars = Cost(problem.linear_cost[0])
        elif degree == 2 and is_free and not self._is_sparse and problem.size <= _MOST_UNKNOWNS:
            ordinary = Cost(*_quadratic(self._context.scales.structure, self.x), self.x)
        else:
            ordinary = _scalars(problem, [problem.objective, *(problem.rows[i].body for i in self.rows)])
        places = np.append(FIXED, self.row_places)[:, None]
        first = NewtonBlock(ordinary, NO_POINT, NO_POINT.astype(int), places, self._ordinary, np.eye(len(places), 1))
        return [first, *self.parts]

    def solve(self) -> Array | None:
        """The unknowns at a stationary point of the Lagrangian. x and the points are updated in place.

        Where the system is singular at that point, the steps shrink only linearly, and the last iterate is returned.
        """
        z, sizes, blocks = np.array([*self.unknowns, 0.0]), np.array(self.sizes), self.blocks()
        last = np.inf
        for count in range(_MOST_STEPS):
            matrix, residual = self._linearise(blocks, z)
            if is_dense(matrix):
                is_large = len(matrix) > _MOST_UNKNOWNS
                step = _solve_large(matrix, residual, self.parts) if is_large else _solve(matrix, residual)
            else:
                step = _solve_sparse(matrix, residual)
            if step is None:
                return None
            z[:-1] += step
            self.x = np.where(self.x_places == FIXED, self.x, z[self.x_places])
            for block in blocks[1:]:
                block.points[:] = np.where(block.point_places == FIXED, block.points, z[block.point_places])
            length = np.abs(step / sizes).max()
            if length < _CONVERGED:
                self.has_converged = True
                break
            if length > (last if count >= _FREE_STEPS else max(last, 1.0)):
                return None
            last = length
        return z

    def _linearise(self, blocks: list[NewtonBlock], z: Array) -> tuple[Matrix, Array]:
        matrix = Triplets() if self._is_sparse and len(z) > _MOST_UNKNOWNS else np.zeros((len(z), len(z)))
        system = NewtonSystem(self.x, self.x_places, z, matrix, np.zeros(len(z)))
        for block in blocks:
            self._context.clock.check()
            block.functions.add(block, system)
        return matrix.sparse(len(z) - 1) if isinstance(matrix, Triplets) else matrix[:-1, :-1], system.residual[:-1]


def _is_sparse(context: Context) -> bool:
    """Whether each constraint, each nonlinear term and the average row has few variables.

    Where rows outnumber the constraints, as in a discretised DAE, their derivatives cost more than the method saves.
    """
    problem, scales, graph = context.problem, context.scales, context.problem.graph
    widths = [len(of.columns) for of in scales.of_constraints]
    if max(widths) > _SPARSE_ENTRIES or len(problem.rows) > len(widths):
        return False
    curved = (body for body in (problem.objective, *(row.body for row in problem.rows)) if graph.x_degree[body] > 1)
    counts = (len(graph.leaves([term], "x")) for body in curved for term in terms(graph, body)[0])
    return len(scales.of_rows.columns) <= _SPARSE_ENTRIES * problem.size and all(n <= _SPARSE_ENTRIES for n in counts)


def _quadratic(structure: Structure, x: Array) -> tuple[Array, Array]:
    """A quadratic objective's gradient at x, and its Hessian."""
    at = linearize(structure, [NO_POINT[:0]] * len(structure.forms), x)
    slopes = dense(at.residuals.slopes)
    return at.whole_gradient, 2 * slopes.T @ slopes + (0.0 if structure.hessian is None else dense(structure.hessian))


def _scalars(problem: Problem, bodies: list[Node]) -> Scalars:
    graph, size = problem.graph, problem.size
    return graph.cached(("scalars", size, *bodies), lambda: Scalars(graph, vectorized(graph, bodies), size))


def _functions(context: Context, index: int) -> Scalars | Parts:
    problem, structure = context.problem, context.scales.structure
    constraint, parts, of = problem.constraints[index], structure.forms[index], structure.of_constraints[index]
    if not (parts and of and of.is_affine and constraint.region.dim <= _MOST_AXES_WITH_KINKS):
        return _scalars(problem, [constraint.body])
    dim = constraint.region.dim
    return problem.graph.cached(("parts", dim, *parts), lambda: Parts(problem.graph, of, dim))


def _solve_large(matrix: Array, residual: Array, blocks: list[NewtonBlock]) -> Array | None:
    """Solve by the Schur complement of the one-dimensional index points, whose block of the matrix is diagonal."""
    is_point = np.zeros(len(matrix) + 1, dtype=bool)
    for block in blocks:
        is_point[block.point_places] = block.points.shape[1] == 1
    is_point = is_point[:-1] & (matrix.diagonal() != 0)
    pivots, rest, side = matrix.diagonal()[is_point], ~is_point, matrix[is_point][:, ~is_point]
    ratios = side / pivots[:, None]
    part = _solve(matrix[rest][:, rest] - side.T @ ratios, residual[rest] - residual[is_point] @ ratios, False)
    if part is None:
        return None
    step = np.empty(len(matrix))
    step[rest], step[is_point] = part, -(residual[is_point] + side @ part) / pivots
    return step


def _solve_sparse(matrix: Matrix, residual: Array) -> Array | None:
    from scipy.sparse.linalg import splu

    scale = abs(matrix).max(axis=1).toarray().ravel()
    if not np.isfinite(scale + residual).all():
        return None
    scale, is_empty = 1 / np.sqrt(np.where(scale > 0, scale, 1.0)), scale == 0
    # A variable that no active constraint has stays as it is.
    pivots = assembled([(np.flatnonzero(is_empty), np.flatnonzero(is_empty), np.ones(1))], matrix.shape)
    try:
        step = splu((scaled(matrix, scale, scale) + pivots).tocsc()).solve(-residual * scale)
    except RuntimeError:  # singular
        return None
    return step * scale if np.abs(step).max() <= 1e12 * np.abs(residual * scale).max() else None


def _solve(matrix: Array, residual: Array, may_be_singular: bool = True) -> Array | None:
    scale = np.abs(matrix).max(axis=1)
    if not np.isfinite(scale + residual).all():
        return None
    scale = 1 / np.sqrt(np.where(scale > 0, scale, 1.0))
    matrix, residual = matrix * scale * scale[:, None], residual * scale
    try:
        step = np.linalg.solve(matrix, -residual)
        if np.abs(step).max() <= 1e12 * np.abs(residual).max():
            return step * scale
    except np.linalg.LinAlgError:
        pass
    try:  # it is singular where x is not unique
        return np.linalg.lstsq(matrix, -residual, rcond=1e-12)[0] * scale if may_be_singular else None
    except np.linalg.LinAlgError:  # LAPACK's SVD need not converge on entries of many decades
        return None


def _merged(region: IndexSet, points: Array, multipliers: Array, peaks: LocalMaximizers) -> tuple[Array, Array]:
    """Return the local maximisers that are nearest to the active cuts, each with the sum of its cuts' multipliers."""
    span = np.where(region.width > 0, region.width, 1.0)
    nearest = np.abs((points[:, None] - peaks.points) / span).sum(axis=2).argmin(axis=1)
    sums = np.bincount(nearest, multipliers, len(peaks.points))
    return peaks.points[sums > 0], sums[sums > 0]


def _support(problem: Problem, solution: Solution, index: int, peaks: LocalMaximizers) -> tuple[Array, Array, Array]:
    """Return a constraint's starting points and multipliers, and which of the points' coordinates are unknowns."""
    constraint, multipliers = problem.constraints[index], solution.outcome.multipliers[index]
    region, points, weights = constraint.region, solution.cuts[index][multipliers > 0], multipliers[multipliers > 0]
    if problem.graph.u_degree[constraint.body] <= 1 or region.is_finite:
        return points, weights, np.zeros(points.shape, dtype=bool)
    points, weights = _merged(region, points, weights, peaks)
    is_inside = np.minimum(points - region.lower, region.upper - points) > _ON_EDGE * region.width
    return points, weights, region.movable & is_inside


def _add_faces(
    system: _System, problem: Problem, body: Node, region: IndexSet, points: Array, places: Array, weights: Array
) -> None:
    """Add an equation and a multiplier for each inequality of the index set that is active at a maximiser."""
    graph = problem.graph
    limits = region.inequalities(graph, graph.coordinates(region.dim))
    if not limits:
        return
    of = jacobian(graph, [body, *limits], "u")
    values, entries = of(system.x, points)
    gradients = np.nan_to_num(of.dense(entries, region.dim)) * (places != FIXED)[:, None]
    binds = values[1:] > -1e-7 * np.linalg.norm(gradients[:, 1:] * region.width, axis=2).T
    guesses = np.zeros(binds.shape)
    for i, (gradient, weight) in enumerate(zip(gradients, weights, strict=True)):
        guesses[binds[:, i], i] = np.linalg.lstsq(gradient[1:][binds[:, i]].T, -weight * gradient[0])[0]
    system.parts.append(
        NewtonBlock(_scalars(problem, limits), points, places, system.places(guesses, binds, np.inf), 0.0)
    )


def polish(
    context: Context, solution: Solution, peaks: list[LocalMaximizers], releases: int = _MOST_RELEASES
) -> Solution | None:
    """Return the nearby KKT point, with its active index points as its cuts, or None if Newton's method fails.

    Points that get a negative multiplier are dropped and the method is restarted, at most `releases` times.
    """
    problem, graph = context.problem, context.problem.graph
    structure = context.scales.structure
    is_matrix = structure.is_conic and problem.graph.x_degree[problem.objective] <= 1 and not structure.entries
    binding = [i for i, multipliers in enumerate(solution.outcome.multipliers) if multipliers.any()]
    if not binding:
        return None
    is_sparse = problem.size >= _SPARSE_FROM and _is_sparse(context)
    most_dense = _MOST_UNKNOWNS_OF_MATRICES if is_matrix else _MOST_UNKNOWNS
    most = np.inf if is_sparse else most_dense
    if problem.size > most:
        return None
    constraints = [problem.constraints[i] for i in binding]
    if any(c.region.dim > _MOST_AXES_WITH_KINKS and has_kinks(graph, c.body) for c in constraints):
        return None
    starts = [_support(problem, solution, i, peaks[i]) for i in binding]
    if not any(is_free.any() for _, _, is_free in starts):
        return None
    system, supports = _System(context, solution, is_sparse), {}
    for i, constraint, (points, weights, is_free) in zip(binding, constraints, starts, strict=True):
        places = system.places(points, is_free, constraint.region.width)
        supports[i] = points, system.places(weights[None], True, np.inf)
        if len(system.unknowns) > most:
            return None
        system.parts.append(
            NewtonBlock(_functions(context, i), points, places, supports[i][1], -context.scales.margins[i])
        )
        _add_faces(system, problem, constraint.body, constraint.region, points, places, weights)
    z = system.solve()
    if z is None:
        return None

    cuts, multipliers_of = [points[:0] for points in solution.cuts], [np.zeros(0) for _ in solution.cuts]
    for i, (points, places) in supports.items():
        region = problem.constraints[i].region
        cuts[i], multipliers_of[i] = region.project(points), z[places[0]]
        if (np.abs(cuts[i] - points) > 1e-7 * region.width).any():
            return None
    row_multipliers = np.zeros(len(problem.rows))
    row_multipliers[system.rows] = z[system.row_places]
    # A constraint whose terms must all vanish is violated by any trace that is left of them.
    shrunk = np.where(solution.x == 0, np.inf, VANISHED * np.abs(solution.x))
    is_trace = np.abs(system.x) <= np.minimum(shrunk, EPSILON * context.scales.units)
    x = np.minimum(np.maximum(np.where(is_trace, 0.0, system.x), problem.bounds[0]), problem.bounds[1])
    if (z[system.row_places] * system.row_signs < 0).any():
        return None
    duals = np.concatenate([row_multipliers, *multipliers_of])
    found = Solution(cuts, solved(problem, cuts, x, duals), problem.cost(x), is_stationary=system.has_converged)
    if any((own < 0).any() for own in multipliers_of):
        # A point with a negative multiplier does not bind after all, so go on from here without it.
        return polish(context, found, _as_peaks(cuts), releases - 1) if releases else None
    return found


def polish_with(context: Context, solution: Solution, more: Cuts) -> Solution | None:
    """Go on from a KKT point that violates the points in `more`, with those active too."""
    more = [own[:0] if c.counterpart else own for c, own in zip(context.problem.constraints, more, strict=True)]
    cuts = [np.concatenate(pair) for pair in zip(solution.cuts, more, strict=True)]
    least = _NEW_MULTIPLIER * np.concatenate(solution.outcome.multipliers).max()
    pairs = zip(solution.outcome.multipliers, more, strict=True)
    duals = np.concatenate(
        [solution.outcome.row_multipliers, *(np.append(own, [least] * len(new)) for own, new in pairs)]
    )
    start = Solution(cuts, solved(context.problem, cuts, solution.x, duals), solution.value)
    return polish(context, start, _as_peaks(cuts))


def _as_peaks(cuts: Cuts) -> list[LocalMaximizers]:
    return [LocalMaximizers(own, np.zeros(len(own))) for own in cuts]
