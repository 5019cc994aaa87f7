"""Searches for a body whose values are dear, from a black box or many states: x goes in, and local maximisers come out.

They are the usual searches in small, and evaluate only members of the set. Their grid or sample is the same for every
x. So for a black box of the index point alone it costs calls only once, and is finer.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.atoms.external import black_box_nodes
from pyomo_sip.expressions.implicit.system import count_of_unknowns
from pyomo_sip.expressions.tape import tape
from pyomo_sip.lower_level.base import LocalMaximizers, LowerLevelProblem, Maximizer, Query
from pyomo_sip.lower_level.heuristic.line import LineSearch, Resolution
from pyomo_sip.lower_level.sqp import minimize_by_sqp
from pyomo_sip.lower_level.verified.prover import Prover
from pyomo_sip.problem.jacobian import jacobian

_POINTS, _POINTS_AT_EACH_X = 64, 16  # for each coordinate
_FEW_STATES = 4
_THOROUGH = 8  # times the points
_FINEST = 27  # times the grid, which is refined where it shows many peaks
_UNIT = 0.1  # of the set's width: about the length of an ascent's first step
_STEP = 1e-5  # of the set's width, for a difference
_MOST_STEPS = 40
_SAME_PEAK = 1e-3  # of the set's width


def frugal_search(subproblem: LowerLevelProblem, axes: list[int], is_interval: bool = False) -> Maximizer | None:
    """None unless a black box, or more than a few implicit states, depend on the index point."""
    graph = subproblem.graph
    calls = [node for node in black_box_nodes(graph, [subproblem.body]) if graph.u_degree[node]]
    if not calls and count_of_unknowns(graph, [subproblem.body], "u") <= _FEW_STATES:
        return None
    count = _POINTS_AT_EACH_X if any(graph.x_degree[node] for node in calls) else _POINTS
    if is_interval:
        return LineSearch(subproblem, axes[0], resolution=Resolution(count, _THOROUGH, _FINEST * count, True))
    return TopographicalSearch(subproblem, axes, count * max(len(axes), 1))


class _Converged(Exception):
    """An ascent's last step has changed f by less than the accuracy that is wanted."""


class TopographicalSearch(Prover):
    """Törn and Viitanen's method: a local ascent from each point of a sample that is higher than its neighbours."""

    def __init__(self, subproblem: LowerLevelProblem, axes: list[int], count: int) -> None:
        super().__init__(subproblem)
        self._axes, self._count, self._pool = axes, count, subproblem.region.landmarks()
        self._sampled = 0

    def peaks(self, query: Query) -> LocalMaximizers:
        from scipy.spatial import KDTree

        subproblem, region = self.subproblem, self.subproblem.region
        count = math.ceil(self._count * (_THOROUGH * query.effort if query.thorough else 1))
        if count > self._sampled:
            more = subproblem.decades.sample(query.rng, count - self._sampled)
            self._pool, self._sampled = np.vstack([self._pool, more]), count
        points = np.unique(np.vstack([self._pool, query.hints]), axis=0)
        seen = LocalMaximizers.ranked(points, subproblem.values(query.x, points))
        if seen.maximum == np.inf:
            return LocalMaximizers.ranked(seen.points, seen.values, query.wanted)
        places = subproblem.decades.stretched(seen.points)
        neighbours = KDTree(places).query(places, range(1, min(4 * (region.width > 0).sum() + 1, len(places)) + 1))[1]
        tops = np.flatnonzero(neighbours.min(axis=1) == np.arange(len(places)))[: query.wanted * (1 + query.thorough)]
        spread = float(np.ptp(seen.values[np.isfinite(seen.values)])) or 1.0
        reached = np.array([self._on_the_lattice(query, seen.points[i]) for i in tops])
        if self._axes:
            reached = np.array([self._climbed(query, start, _UNIT * spread) for start in reached])
        found = LocalMaximizers.ranked(reached, subproblem.values(query.x, reached))
        is_close = (np.abs(found.points[:, None] - found.points) <= _SAME_PEAK * region.units).all(axis=2)
        is_new = ~np.tril(is_close, -1).any(axis=1)
        return LocalMaximizers(found.points[is_new], found.values[is_new])

    def _on_the_lattice(self, query: Query, point: Array) -> Array:
        """Compass search in the coordinates that are whole numbers."""
        region, share = self.subproblem.region, _UNIT
        while region.whole.any():
            query.clock.check()
            steps = np.diag(np.ceil(share * region.width))[region.whole]
            trials = np.vstack([point, region.project(np.vstack([point + steps, point - steps]))])
            if best := self.subproblem.values(query.x, trials).argmax():
                point = trials[best]
            elif steps.max() <= 1:
                break
            else:
                share /= 2
        return point

    def _climbed(self, query: Query, start: Array, size: float) -> Array:
        """The highest member that SQP meets. Outside the set, f is continued linearly from the nearest member."""
        subproblem, region, axes = self.subproblem, self.subproblem.region, self._axes
        limits, units = jacobian(subproblem.graph, subproblem.limits, "u"), _UNIT * region.units[axes]
        met: list[tuple[float, Array]] = []

        def functions(step: Array) -> tuple[Array, Array]:
            point = start.copy()
            point[axes] += units * step
            member = region.project(point[None])[0]
            met.append((float(subproblem.values(query.x, member[None])[0]), member))
            if met[-1][0] == np.inf or (met[1:] and abs(met[-1][0] - met[-2][0]) <= query.accuracy):
                raise _Converged
            gradient, (walls, entries) = self._gradient(query.x, member), limits(query.x, point[None])
            normals = finite_or(limits.dense(entries, region.dim)[0][:, axes], 0.0) * units
            scales = np.append(-size, np.where(normals.any(axis=1), np.abs(normals).sum(axis=1), 1.0))
            values = np.append(met[-1][0] - met[0][0] + gradient @ (point - member)[axes], walls[:, 0])
            return values / scales, np.vstack([gradient * units, normals]) / scales[:, None]

        bounds = (region.lower - start)[axes] / units, (region.upper - start)[axes] / units
        with suppress(_Converged):
            minimize_by_sqp(functions, np.zeros(1 + limits.count, dtype=bool), bounds, _MOST_STEPS)
        return max(met, key=lambda pair: pair[0])[1]

    def _gradient(self, x: Array, member: Array) -> Array:
        """If the graph has none that stays in the set, it is the simplex gradient of the members round this one."""
        subproblem, region, axes = self.subproblem, self.subproblem.region, self._axes
        slopes = jacobian(subproblem.graph, [subproblem.body], "u")
        if np.isfinite(gradient := slopes.dense(slopes(x, member[None])[1], region.dim)[0, 0, axes]).all():
            return gradient
        steps = np.diag(_STEP * region.units)[axes]
        around = region.project(np.vstack([member + steps, member - steps]))
        values = tape(subproblem.graph, [subproblem.body])(x, np.vstack([member, around]))[0]
        moves, changes = ((around - member) / region.units)[:, axes], finite_or(values[1:] - values[0], 0.0)
        return np.linalg.lstsq(moves, changes, rcond=_SAME_PEAK)[0] / region.units[axes]
