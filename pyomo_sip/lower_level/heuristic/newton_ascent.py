"""An active-set Newton method for a smooth body in few dimensions, run on a batch of starts at once.

`NewtonAscent` takes starting points and returns local maximisers. Each step is Newton's, in the null space of the
bounds and constraints that block the gradient. Lengths are in the units of `Decades`.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.derivatives import gradient_and_hessian
from pyomo_sip.expressions.tape import tape
from pyomo_sip.lower_level.base import LocalMaximizers, LowerLevelProblem, Query

MOST_AXES = 6
_FULL_STEPS, _FULL_STEPS_IF_THOROUGH = 4, 8
_DAMPED_STEPS = 40
_FEW = 3  # only this many of the best points get a line search, unless the search is thorough
_LENGTHS = np.array([1.0, 2.0, 0.5, 0.2, 3e-2, 3e-3, 1e-4, 1e-6])[:, None, None]
_LONGEST_STEP = 0.25
_INSIDE = 1e-13  # derivatives are taken this far inside, since one may be infinite on a face
_TOUCHING, _NEAR = 1e-10, 2e-3  # a constraint this close may be active: always, and at the first step
_ACCURACY_OF_TOP, _ACCURACY_OF_OTHERS = 1e-7, 3e-2  # relative; only the largest violation must be known accurately


class NewtonAscent:
    def __init__(self, subproblem: LowerLevelProblem, axes: list[int]) -> None:
        self._subproblem, self._axes, graph = subproblem, axes, subproblem.graph
        functions = [subproblem.body, *subproblem.limits]
        self._derivatives = tape(graph, [n for f in functions for n in (f, *gradient_and_hessian(graph, f, axes))])
        self._is_curved = any(graph.u_degree[limit] > 1 for limit in subproblem.limits)

    def climb(self, query: Query, starts: LocalMaximizers) -> LocalMaximizers:
        points, values = starts.points.copy(), starts.values.copy()
        longest = min(_LONGEST_STEP, len(points) ** (-1 / len(self._axes)) / 2)
        with np.errstate(invalid="ignore"):
            self._damped_steps(query, points, values, self._full_steps(query, points, values, longest), longest)
        return LocalMaximizers.ranked(points, values)

    def _full_steps(self, query: Query, best: Array, values: Array, longest: float) -> Array:
        """Take full steps, and return the positions of the points that have not converged.

        A step may lower f, since on a curved ridge the next one makes up for it.
        """
        subproblem, region = self._subproblem, self._subproblem.region
        pending, points, current, near = np.arange(len(best)), best.copy(), values.copy(), np.full(len(best), _NEAR)
        has_converged = np.zeros(len(best), dtype=bool)
        for _ in range(_FULL_STEPS_IF_THOROUGH if query.thorough else _FULL_STEPS):
            query.clock.check()
            steps, predicted, joins_constraint = self._steps(query.x, points, near, longest)
            least_gain = _least_gain(query, values[pending], current + np.abs(predicted), values.max())
            is_moving = np.abs(predicted) > least_gain
            has_converged[pending] = ~is_moving & ~joins_constraint & (current >= values[pending] - least_gain)
            if not is_moving.any():
                break
            pending, steps = pending[is_moving], steps[is_moving]
            points, near = region.project(points[is_moving] + steps), self._near_after(points[is_moving], steps)
            current = subproblem.values(query.x, points)
            is_better = current > values[pending]
            best[pending[is_better]], values[pending[is_better]] = points[is_better], current[is_better]
        return np.flatnonzero(~has_converged)

    def _damped_steps(self, query: Query, points: Array, values: Array, pending: Array, longest: float) -> None:
        """Take Newton steps with a line search, and update the points and their values in place."""
        subproblem, region, near = self._subproblem, self._subproblem.region, np.full(len(points), _NEAR)
        for _ in range(_DAMPED_STEPS):
            if not query.thorough:
                pending = pending[values[pending] >= np.sort(values)[-_FEW:][0]]
            if not len(pending) or values.max() == np.inf:
                break
            query.clock.check()
            here, current = points[pending], values[pending]
            steps, _, joins_constraint = self._steps(query.x, here, near[pending], longest)
            trials = region.project((here + _LENGTHS * steps).reshape(-1, region.dim))
            reached = subproblem.values(query.x, trials)
            top = reached.reshape(len(_LENGTHS), -1).argmax(axis=0) * len(pending) + np.arange(len(pending))
            gains = reached[top] - current
            points[pending[gains > 0]], values[pending[gains > 0]] = trials[top[gains > 0]], reached[top[gains > 0]]
            has_gained = gains > _least_gain(query, current, values[pending] + gains, values.max())
            # If moving onto a nearby constraint gained nothing, the next step ignores that constraint.
            near[pending] = has_gained * self._near_after(here, points[pending] - here)
            pending = pending[has_gained | joins_constraint]

    def _near_after(self, points: Array, steps: Array) -> Array:
        """Return the distance within which a constraint may be active. A step along a curved one drifts off it."""
        lengths = np.abs(steps / self._subproblem.decades.units(points))[:, self._axes]
        return np.minimum(lengths.max(axis=1) / 4, _NEAR)

    def _steps(self, x: Array, points: Array, near: Array, longest: float) -> tuple[Array, Array, Array]:
        """Return the steps, their predicted gains, and whether each moves onto a constraint.

        The Hessian's eigenvalues are all made negative, so that each step is an ascent direction.
        """
        region, axes, k = self._subproblem.region, self._axes, len(self._axes)
        units = self._subproblem.decades.units(points)
        width, inset = units[:, axes], _INSIDE * region.movable * np.minimum(units, np.maximum(np.abs(points), 1.0))
        inside = np.minimum(np.maximum(points, region.lower + inset), region.upper - inset)
        derivatives = np.clip(finite_or(self._derivatives(x, inside), 0.0), -1e100, 1e100).T
        derivatives = derivatives.reshape(len(points), -1, 1 + k + k * k)
        slopes = derivatives[..., 1 : 1 + k] * width[:, None]
        areas = width[:, None, :, None] * width[:, None, None]
        hessians = derivatives[..., 1 + k :].reshape(len(points), -1, k, k) * areas
        gradient, hessian = slopes[:, 0], hessians[:, 0]
        below, above = (points - region.lower)[:, axes] / width, (region.upper - points)[:, axes] / width
        if derivatives.shape[1] == 1:
            free = np.eye(k) * (np.where(gradient > 0, above, below) > 0)[:, None]
            onto = np.zeros_like(gradient)
        else:
            lengths = np.linalg.norm(slopes[:, 1:], axis=2) + 1e-150
            faces = np.broadcast_to(np.vstack([np.eye(k), -np.eye(k)]), (len(points), 2 * k, k))
            normals = np.concatenate([slopes[:, 1:] / lengths[..., None], faces], axis=1)
            distances = np.hstack([-derivatives[:, 1:, 0] / lengths, above, below])
            free, onto, multipliers = _active_set(gradient, normals, distances, distances <= _TOUCHING + near[:, None])
            if self._is_curved:
                hessian = hessian - np.einsum("pl,plij->pij", multipliers[:, : -2 * k] / lengths, hessians[:, 1:])
        curvatures, directions = np.linalg.eigh(finite_or(free @ hessian @ free, 0.0))
        rises = (gradient[:, None] @ free @ directions)[:, 0]
        least = np.abs(rises).max(axis=1, keepdims=True) / longest + 1e-300
        moves = onto + (free @ directions @ (rises / np.maximum(np.abs(curvatures), least))[..., None])[..., 0]
        steps = np.zeros_like(points)
        steps[:, axes] = moves * width
        return steps, (gradient * moves).sum(axis=1), (np.abs(onto).max(axis=1) > 2 * _TOUCHING) & (near > 0)


def _least_gain(query: Query, values: Array, estimates: Array, top: float) -> Array:
    """Return the gain below which no further step is taken, for points whose values may rise to `estimates`."""
    sizes = finite_or(np.abs(values), 0.0)
    others = _ACCURACY_OF_OTHERS * np.maximum(sizes, top / 8)
    return np.maximum(
        query.accuracy / 4, np.where((estimates >= top) | query.thorough, _ACCURACY_OF_TOP * sizes, others)
    )


def _active_set(gradient: Array, normals: Array, distances: Array, is_near: Array) -> tuple[Array, Array, Array]:
    """Build the active set greedily, adding the nearby constraint that most opposes the projected gradient.

    Return the projections onto the null space, the moves onto the active constraints, and their multipliers.
    """
    (count, k), rows = gradient.shape, np.arange(len(gradient))
    free, onto = np.tile(np.eye(k), (count, 1, 1)), np.zeros((count, k))
    chosen = []
    for _ in range(k):
        across = normals @ free
        lengths = np.sqrt(np.square(across).sum(axis=2))
        pushes = (across @ gradient[..., None])[..., 0] * (is_near & (lengths > 1e-6)) / np.maximum(lengths, 1e-6)
        which = pushes.argmax(axis=1)
        is_active = pushes[rows, which] > 0
        if not is_active.any():
            break
        inverse = is_active / np.maximum(lengths[rows, which], 1e-6)
        unit, normal = across[rows, which] * inverse[:, None], normals[rows, which]
        onto += unit * ((np.maximum(distances[rows, which], 0.0) - (normal * onto).sum(axis=1)) * inverse)[:, None]
        free -= unit[:, :, None] * unit[:, None]
        chosen.append((which, unit * inverse[:, None], normal))
    multipliers, rest = np.zeros(distances.shape), gradient
    for which, dual, normal in reversed(chosen):
        multiplier = (rest * dual).sum(axis=1)
        multipliers[rows, which] += multiplier
        rest = rest - multiplier[:, None] * normal
    return free, onto, multipliers
