"""Budgeted uncertainty sets: the points of a box with sum of weights[j] * |u[j] - centre[j]| <= 1.

`budget` takes a box and one inequality, and returns this set if the inequality has that form. Its support point comes
from the greedy solution of a continuous knapsack problem, and its projection from soft thresholding.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import substitute, terms
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.sets.base import Extension, IndexSet, axis_directions
from pyomo_sip.sets.box import BoxGeometry


def budget(box: BoxGeometry, graph: Graph, limit: Node) -> Budget | None:
    """The set `limit <= 0` within the box, or None if the limit is not a budget.

    Each term must be |u[j] - c[j]| for a c[j] in the box, or be linear in u[j], which is the same with c[j] at a bound.
    """
    summands, offset = terms(graph, limit)
    weights, centre = np.zeros(box.dim), box.lower.copy()
    for node, weight in summands.items():
        is_size = graph.ops[node] == "abs" and weight > 0
        line, shift = terms(graph, graph.args[node][0]) if is_size else ({node: 1.0}, 0.0)
        if len(line) != 1 or graph.ops[leaf := next(iter(line))] != "u" or weights[graph.data[leaf]]:
            return None
        axis = graph.data[leaf]
        weights[axis] = abs(weight * line[leaf])
        centre[axis] = -shift / line[leaf] if is_size else box.lower[axis] if weight > 0 else box.upper[axis]
        offset += 0.0 if is_size else weight * centre[axis]
    is_budget = offset < 0 and np.isfinite(weights).all() and box.contains(centre[None])[0]
    return Budget(box, centre, weights / -offset, limit) if is_budget else None


class Budget(IndexSet):
    has_support = projects_exactly = True

    def __init__(self, box: BoxGeometry, centre: Array, weights: Array, limit: Node) -> None:
        self._box, self._centre, self._weights, self._limit = box, centre, weights, limit
        with np.errstate(divide="ignore"):
            reach = (1 + 1e-14) / weights
        self.lower = np.maximum(box.lower, np.nextafter(centre - reach, -np.inf))
        self.upper = np.minimum(box.upper, np.nextafter(centre + reach, np.inf))

    def _budget_used(self, points: Array) -> Array:
        return np.abs(points - self._centre) @ self._weights

    def _shrunk(self, points: Array) -> Array:
        shares = np.where(self._weights > 0, 1 / np.maximum(self._budget_used(points), 1.0)[:, None], 1.0)
        return self._box.project(np.where(shares < 1, self._centre + shares * (points - self._centre), points))

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        # The higher powers favour points in which few coordinates use the budget.
        shares = rng.random((count, self.dim)) ** rng.choice([1, 1, self.dim], size=(count, 1))
        ends = np.where(rng.random((count, self.dim)) < 0.5, self.lower, self.upper)
        points = self._shrunk(self._centre + shares * (ends - self._centre))
        depths = np.minimum(2 * rng.random((count, 1)), 1.0) ** (1 / self.dim)
        return self._box.project(self._centre + depths * (points - self._centre))

    def contains(self, points: Array) -> Array:
        return self._box.contains(points) & (self._budget_used(points) <= 1 + self.slack @ self._weights)

    def project(self, points: Array) -> Array:
        """Soft thresholding: each distance from the centre shrinks by its weight times one multiplier.

        The budget used is piecewise linear in the multiplier, so sorting the breakpoints gives the multiplier that uses
        it all.
        """
        result = self._box.project(points)
        over = np.flatnonzero(~self.contains(result))
        if not len(over):
            return result
        offsets, prices = (points[over] - self._centre) / self.units, self._weights * self.units
        sizes, caps = np.abs(offsets), np.abs(result[over] - self._centre) / self.units
        breakpoints = np.hstack([sizes - caps, sizes]) / np.tile(np.where(prices > 0, prices, 1.0), 2)
        order = breakpoints.argsort(axis=1)
        breakpoints = np.take_along_axis(breakpoints, order, axis=1)
        rates = np.append(prices**2, -(prices**2))[order].cumsum(axis=1)
        excess = (caps @ prices - 1)[:, None] - (rates[:, :-1] * np.diff(breakpoints)).cumsum(axis=1)
        rows, last = np.arange(len(over)), (excess <= 0).argmax(axis=1)
        levels = breakpoints[rows, last + 1] + excess[rows, last] / rates[rows, last]
        sizes = np.clip(sizes - levels[:, None] * prices, 0.0, caps)
        result[over] = self._shrunk(self._centre + np.copysign(sizes, offsets) * self.units)
        return result

    def inequalities(self, graph: Graph, u: Sequence[Node]) -> list[Node]:
        return substitute(graph, [self._limit], dict(zip(graph.coordinates(self.dim), u, strict=True)))

    def landmarks(self) -> Array:
        tips = self._box.project(self._centre + axis_directions(self.dim, 4) * self.width)
        return np.vstack([self._shrunk(tips), self._centre])

    def support_point(self, direction: Array) -> Array:
        """Give the budget to the coordinates in falling order of |direction| / weight."""
        ends = np.where(direction > 0, self.upper, np.where(direction < 0, self.lower, self._centre))
        costs = np.abs(ends - self._centre) * self._weights
        order = np.argsort(-np.abs(direction) / np.where(self._weights > 0, self._weights, 1.0))
        left = np.empty(self.dim)
        left[order] = 1 - (costs[order].cumsum() - costs[order])
        shares = np.clip(np.divide(left, costs, out=np.ones(self.dim), where=costs > 0), 0.0, 1.0)
        return np.where(shares < 1, self._centre + shares * (ends - self._centre), ends)

    def support(self, problem: Extension, direction: Sequence[Node]) -> Node:
        """By LP duality, with one multiplier for the budget and one for the range of each coordinate."""
        graph, price = problem.graph, problem.add_variable(0.0, np.inf)
        parts = [(1.0, price), *zip(self._centre.tolist(), direction, strict=True)]
        spans = zip((self.upper - self._centre).tolist(), (self.lower - self._centre).tolist(), strict=True)
        for entry, weight, moves in zip(direction, self._weights.tolist(), spans, strict=True):
            gain = problem.add_variable(0.0, np.inf)
            for move in filter(None, moves):
                problem.add_row(graph.linear([(move, entry), (-weight * abs(move), price), (-1.0, gain)]), -np.inf, 0.0)
            parts.append((1.0, gain))
        return graph.linear(parts)
