"""A proof that the states are unique within their bounds, by interval branch and prune.

A problem whose states have been eliminated goes in, with an x. Out comes a sentence on the first block of equations
for which the proof fails. The uncertain set is cut into cells. In each, the boxes of states on which a residual cannot
vanish are dropped. If the Jacobian is regular on the hull of the rest, the mean value theorem leaves one solution there
at most.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.deadline import check_deadline
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.implicit import matrices
from pyomo_sip.expressions.implicit.nonlinear import NonlinearSystem, nonlinear_in
from pyomo_sip.expressions.intervals import EPSILON, Interval, absolute, product
from pyomo_sip.expressions.nodes import Graph
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.states import Root
from pyomo_sip.reformulations.states.extensions import with_slopes, within_domains
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import BoxGeometry
from pyomo_sip.sets.moving import as_it_stands

_NO_X = np.zeros(0)
_ROUNDS = 60  # of branch and prune
_WORK = 1e6  # for one block: enclosures of a node or of an entry of the Jacobian
_MOST_CELLS = 512  # a set that lists more boxes than this is taken as its bounding box
_VAGUE = 0.7  # of a residual's width: if the arguments cause more, the cell is cut in place of its boxes
_BEYOND = 100.0  # tolerances: the solution that is followed may be outside its bounds by about one
_SAMPLES = 16
_FEW_STATES = 2  # with more, uniqueness is examined before a proof is spent on the constraints


def ambiguity(problem: Problem, x: Array, tolerance: float) -> str | None:
    """Why no proof counts at this x, or None. Each block is examined for the one solution of the earlier ones."""
    stages, graph = problem.stages, problem.graph

    def is_unique(root: Root) -> bool:
        pieces = [as_it_stands(graph, piece, x, with_limits=False) for piece in stages.uncertain.pieces()]
        return all(_has_at_most(1, graph, root, x, piece, tolerance) for piece in pieces if piece)

    if not (stages and stages.roots):
        return None
    if (key := x.tobytes()) not in (known := _examined(problem)):
        largest_first = sorted(stages.roots, key=lambda root: -root.system.size)  # it is the likeliest to fail
        known[key] = next((root for root in largest_first if not is_unique(root)), None)
    if (failed := known[key]) is None:
        return None
    return (
        f"The equations for {failed.system.name} were not shown to have only one solution within the bounds, so the "
        "answer is for the solution that was followed from the start. Tighter bounds may give a proof."
    )


def was_shown_unique(problem: Problem, x: Array) -> bool:
    return x.tobytes() in (known := _examined(problem)) and known[x.tobytes()] is None


def _examined(problem: Problem) -> dict[bytes, Root | None]:
    """For each x that `ambiguity` has been given, the block for which the proof failed."""
    return problem.graph.cached(("uniqueness", problem.stages), dict)


def is_proof_futile(problem: Problem, x: Array, tolerance: float) -> bool:
    """Whether no proof would count. With few states one is cheap, and is tried for the violations that it may find."""
    count = sum(root.system.size for root in problem.stages.roots) if problem.stages else 0
    return count > _FEW_STATES and ambiguity(problem, x, tolerance) is not None


def with_nonlinear_states(problem: Problem) -> list[str]:
    """The names of the constraints whose proofs rest on that."""
    graph = problem.graph
    users = set(nonlinear_in(graph, problem.bodies()))
    for node in graph.below(c.body for c in problem.constraints):
        if not users.isdisjoint(graph.args[node]):
            users.add(node)
    return list(dict.fromkeys(c.name for c in problem.constraints if c.body in users))


def has_no_solution(graph: Graph, system: NonlinearSystem, args: Array, tolerance: float) -> bool:
    """Whether pruning leaves nothing within the bounds, for these numbers as the arguments."""
    root = Root(system, list(map(graph.constant, args)), [])
    return _has_at_most(0, graph, root, _NO_X, BoxGeometry(np.zeros(1), np.zeros(1)), tolerance)


def _has_at_most(solutions: int, graph: Graph, root: Root, x: Array, region: IndexSet, tolerance: float) -> bool:
    """Whether the block is shown to have at most 0 or 1 `solutions` within its bounds, at each point of the region."""
    system, size, is_listed = root.system, root.system.size, region.count <= _MOST_CELLS
    cells = np.concatenate(list(region.cover()), axis=1) if is_listed else np.array([[region.lower], [region.upper]])
    limits = region.inequalities(graph, graph.coordinates(region.dim)) if is_listed else []
    axes = [axis for axis in graph.leaves(root.args, "u") if region.width[axis] > 0]
    of_cells, equations = enclosure(graph, [*root.args, *limits]), _Equations(graph, root)

    followed = tape(graph, system.nodes(graph, root.args))(x, region.sample(np.random.default_rng(0), _SAMPLES))
    units = np.maximum(system.units, finite_or(np.abs(followed), 0.0).max(axis=1))
    bounds = np.array(system.bounds) + np.outer([-1, 1], _BEYOND * tolerance * units)
    # The arrays are (end, box, coordinate). Each box of states belongs to the cell that `owners` names.
    boxes, owners, work = np.repeat(bounds[:, None], cells.shape[1], axis=1), np.arange(cells.shape[1]), 0.0
    for _ in range(_ROUNDS):
        check_deadline()
        if (work := work + len(owners) * equations.cost + cells.shape[1] * of_cells.size) > _WORK:
            break
        ends = np.array(of_cells((x, x), tuple(cells))).transpose(0, 2, 1)
        args, is_outside = ends[..., : len(root.args)], np.any(ends[0, :, len(root.args) :] > 0, axis=1)
        args = np.where(np.isnan(args), np.array([-np.inf, np.inf])[:, None, None], args)
        is_empty, is_vague = equations.examine(np.concatenate([boxes, args[:, owners]], axis=2))
        is_kept = ~(is_empty | np.take(is_outside, owners))
        boxes, owners, is_vague = boxes[:, is_kept], owners[is_kept], is_vague[is_kept]

        hulls = np.array([np.full((cells.shape[1], size), end) for end in (np.inf, -np.inf)])
        np.minimum.at(hulls[0], owners, boxes[0])
        np.maximum.at(hulls[1], owners, boxes[1])
        left = np.unique(owners)
        left = (
            left[~equations.is_injective(np.concatenate([hulls, args], axis=2)[:, left])]
            if solutions and len(left)
            else left
        )
        if not len(left):
            return True
        is_open = np.isin(owners, left)
        cells, boxes, owners = cells[:, left], boxes[:, is_open], np.searchsorted(left, owners[is_open])

        is_cut = 2 * np.bincount(owners, is_vague[is_open]) > np.bincount(owners)
        is_cut &= (cells[1] > cells[0])[:, axes].any(axis=1)
        cells, boxes, owners = _with_cells_cut(cells, boxes, owners, is_cut, axes, region.width)
        boxes, owners = _with_boxes_cut(boxes, owners, ~np.append(is_cut, is_cut[is_cut])[owners], units)
    return False


class _Equations:
    """One block, over boxes whose sides are its states and then its arguments."""

    def __init__(self, graph: Graph, root: Root) -> None:
        equations = root.system.equations
        residuals, slopes = with_slopes(graph, equations, root.system.size + len(root.args))
        self._size, self._places = len(equations), tuple(np.array(list(slopes)).T)
        self._strict = enclosure(graph, [*residuals, *slopes.values()])
        self._lenient = enclosure(graph, within_domains(graph, equations))
        self.cost = self._strict.size + 3 * self._lenient.size + 4 * self._size**2

    def _residuals(self, boxes: Array) -> Array:
        """Over the part of each box where they are defined."""
        return np.array(self._lenient((_NO_X, _NO_X), tuple(boxes), np.inf)).transpose(0, 2, 1)

    def _slopes(self, boxes: Array) -> Array:
        """NaN where they or the residuals may be undefined."""
        whole = np.concatenate([boxes, np.indices((2, boxes.shape[1], 1))[0]], axis=2)
        ends = np.array(self._strict((_NO_X, _NO_X), tuple(whole), 0.0)).transpose(0, 2, 1)
        slopes = np.zeros((2, boxes.shape[1], self._size, boxes.shape[2]))
        slopes[(..., *self._places)] = ends[..., self._size :]
        return np.where(np.isnan(ends[..., : self._size, None]), np.nan, slopes)

    def examine(self, boxes: Array) -> tuple[Array, Array]:
        """Whether each box holds no solution, and whether the arguments widen its residuals more than the states do."""
        centres = np.array([np.where(np.isfinite(boxes).all(axis=0), boxes.mean(axis=0), np.clip(0.0, *boxes))] * 2)
        by_args = np.where(np.arange(boxes.shape[2]) < self._size, centres, boxes)
        natural, by_args, at_centres = np.split(self._residuals(np.hstack([boxes, by_args, centres])), 3, axis=1)
        # The mean value form is sharper on small boxes, and shows that y**3 - y is positive on one without end.
        moves = np.array(product(tuple(self._slopes(boxes)), tuple((boxes - centres)[:, :, None] * (1 + EPSILON))))
        error = (boxes.shape[2] + 2) * EPSILON * (np.abs(at_centres) + np.abs(moves).sum(axis=3))
        least, most = at_centres + moves.sum(axis=3) + [-error[0], error[1]]
        is_empty = (np.fmax(least, natural[0]) > 0) | (np.fmin(most, natural[1]) < 0)
        width = np.fmin(np.fmin(most - least, np.ptp(natural, axis=0)), np.inf)
        of_args = np.fmin(np.ptp(moves, axis=0)[..., self._size :].sum(axis=2), np.ptp(by_args, axis=0))
        return is_empty.any(axis=1), (~np.isfinite(of_args) | (of_args > _VAGUE * width)).any(axis=1)

    def is_injective(self, boxes: Array) -> Array:
        """Whether every matrix within the enclosure of the Jacobian by the states is regular."""
        jacobians = tuple(self._slopes(boxes)[..., : self._size])
        ball = matrices.ball(jacobians)
        preconditioned = matrices.around(*matrices.product(matrices.inverses(ball[0]), ball))
        return np.asarray(_is_h_matrix(jacobians) | _is_h_matrix(preconditioned))


def _is_h_matrix(entries: Interval) -> Array:
    """Whether some scaling of the columns makes the diagonal dominant. It may be unbounded."""
    least, most = absolute(entries)
    is_diagonal = np.eye(least.shape[1], dtype=bool)
    ratios = matrices.rounded_up(np.where(is_diagonal, 0.0, most) / least[:, is_diagonal, None], 0)
    ones = np.ones(least.shape[:2])
    return np.isfinite(matrices.krawczyk(0 * ones, ratios, matrices.least_radius(ones, ratios))[:, 0])


def _halves(boxes: Array, axes: Array, places: Array) -> tuple[Array, Array]:
    first, second, rows = boxes.copy(), boxes.copy(), np.arange(boxes.shape[1])
    first[1, rows, axes] = second[0, rows, axes] = np.clip(places[rows, axes], *boxes[:, rows, axes])
    return first, second


def _with_cells_cut(
    cells: Array, boxes: Array, owners: Array, is_cut: Array, axes: list[int], width: Array
) -> tuple[Array, Array, Array]:
    """Halve these cells across their widest side. The second halves come last, and get copies of the boxes."""
    if not is_cut.any():
        return cells, boxes, owners
    own, is_copied = cells[:, is_cut], is_cut[owners]
    widest = np.array(axes)[((own[1] - own[0])[:, axes] / width[axes]).argmax(axis=1)]
    cells[:, is_cut], second = _halves(own, widest, own.mean(axis=0))
    owners = np.append(owners, cells.shape[1] - 1 + np.cumsum(is_cut)[owners[is_copied]])
    return np.hstack([cells, second]), np.hstack([boxes, boxes[:, is_copied]]), owners


def _with_boxes_cut(boxes: Array, owners: Array, is_cut: Array, units: Array) -> tuple[Array, Array]:
    """Halve these boxes on the scale of arsinh, which is linear near 0 and logarithmic far out."""
    lower, upper = np.arcsinh(boxes[:, is_cut] / units)
    reach = 2 + 2 * np.abs(finite_or(lower, 0.0) + finite_or(upper, 0.0))  # stands in for a side without end
    lower, upper = np.where(lower == -np.inf, -reach, lower), np.where(upper == np.inf, reach, upper)
    places = np.clip(units * np.sinh((lower + upper) / 2), -1e300, 1e300)
    boxes[:, is_cut], second = _halves(boxes[:, is_cut], (upper - lower).argmax(axis=1), places)
    return np.hstack([boxes, second]), np.append(owners, owners[is_cut])
