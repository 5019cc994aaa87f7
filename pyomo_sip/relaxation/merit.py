"""The objective and the violation of a relaxed problem at many x in one batch, by which starts are ranked.

In go the cuts and an array with a row for each x. Out come the costs and the violations. Auxiliary variables and the
level of a min-max objective follow from the others, so they are eliminated: a guess at them would hide a good x.
"""

from __future__ import annotations

import math
from collections import defaultdict
from functools import reduce
from typing import NamedTuple

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import frontier, substitute
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import NO_POINT, tape
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.scales import Scales
from pyomo_sip.problem.spreading import fixed_sample, joined

_PAIRS_AT_ONCE = 4096  # of an x and a point, so that the numbers stay in the processor's cache


class _Side(NamedTuple):
    """The inequality body <= 0."""

    body: Node
    size: float
    constraint: int | None
    """The position of its semi-infinite constraint, or None for an ordinary row."""


class _Maxima:
    """Each body's maximum over some points, at each x. What depends on x alone or u alone is evaluated only once."""

    def __init__(self, graph: Graph, bodies: list[Node]) -> None:
        parts = frontier(graph, bodies, lambda node: graph.x_degree[node] and graph.u_degree[node])
        of_x, of_u = [n for n in parts if graph.x_degree[n]], [n for n in parts if graph.u_degree[n]]
        # A tape takes one x and many points, so each input is made a coordinate.
        variables = {graph.variable(j): graph.coordinate(j) for j in graph.leaves(of_x, "x")}
        inputs = {node: graph.coordinate(k) for k, node in enumerate(of_x + of_u)}
        self._of_x, self._of_u = tape(graph, substitute(graph, of_x, variables)), tape(graph, of_u)
        self._joint = tape(graph, substitute(graph, bodies, inputs))
        self.size = self._joint.size

    def coefficients(self, points: Array) -> Array:
        return self._of_u(np.zeros(0), points)

    def __call__(self, xs: Array, coefficients: Array) -> Array:
        """An array (body, x)."""
        of_x, count, found = self._of_x(np.zeros(0), xs), coefficients.shape[1], []
        step = max(_PAIRS_AT_ONCE // max(count, 1), 1)
        for first in range(0, len(xs), step):
            some = of_x[:, first : first + step]
            pairs = np.empty((len(some) + len(coefficients), count, some.shape[1]))
            pairs[: len(some)], pairs[len(some) :] = some[:, None], coefficients[:, :, None]
            values = self._joint(np.zeros(0), pairs.reshape(len(pairs), count * some.shape[1]).T)
            found.append(values.reshape(len(values), count, some.shape[1]).max(axis=1, initial=-np.inf))
        return np.hstack(found)


class Merit:
    def __init__(self, scales: Scales) -> None:
        problem = self._problem = scales.problem
        graph, (lower, upper) = problem.graph, problem.bounds
        sides = [
            _Side(graph.scaled(sign, row.body, -sign * limit), size, None)
            for row, size in zip(problem.rows, scales.row_sizes, strict=True)
            for sign, limit in ((1, row.upper), (-1, row.lower))
            if math.isfinite(limit)
        ]
        sides += [_Side(c.body, scales.sizes[i], i) for i, c in enumerate(problem.constraints) if not c.counterpart]
        roots = [problem.objective, *(side.body for side in sides)]
        defined = {j: v.stands_for for j, v in enumerate(problem.variables) if v.stands_for is not None}
        roots = substitute(graph, roots, {graph.variable(j): node for j, node in defined.items()})

        self.level, self._price, signs = None, 0.0, [0] * len(sides)
        for j, price in partials(graph, roots[:1], "x")[0].items():
            if graph.ops[price] == "constant" and (found := self._as_levels(j, graph.data[price], roots, sides)):
                self.level, self._price, (roots, signs) = j, graph.data[price], found
                break
        self.is_free = lower < upper
        self.is_free[[*defined, *([] if self.level is None else [self.level])]] = False

        groups = defaultdict(list)  # the roots by their index set, since they often share terms
        for k, i in enumerate([None, *(side.constraint for side in sides)]):
            groups[None if i is None else problem.constraints[i].region].append((k, i))
        self._groups = [
            (_Maxima(graph, [roots[k] for k, _ in group]), [i for _, i in group if i is not None])
            for group in groups.values()
        ]
        self._order = np.argsort([k for group in groups.values() for k, _ in group])
        self._signs, sizes = np.array(signs, dtype=int), np.array([side.size for side in sides])
        self._weights = np.where(self._signs == 0, 1 / np.where(sizes > 0, sizes, 1.0), 0.0)
        self._level_unit = 1.0 if self.level is None else abs(self._price) * scales.units[self.level]
        self._coefficients: list[Array] = []

    def _as_levels(
        self, j: int, price: float, roots: list[Node], sides: list[_Side]
    ) -> tuple[list[Node], list[int]] | None:
        """If variable j is a level: the roots without it, and for each side the sign of its slope by price * x[j].

        A side that has the level is divided by that slope's size. It then says what the level must cost (sign -1), or
        may cost (sign 1).
        """
        graph = self._problem.graph
        slopes = {k: own[j] for k, own in enumerate(partials(graph, roots[1:], "x")) if j in own}
        if any(graph.x_degree[slope] for slope in slopes.values()):
            return None
        without, signs = substitute(graph, roots, {graph.variable(j): graph.zero}), [0] * len(sides)
        for k, slope in slopes.items():
            i = sides[k].constraint
            points = NO_POINT if i is None else fixed_sample(graph, self._problem.constraints[i])
            seen = np.sign(price * tape(graph, [slope])(np.zeros(0), points))
            if abs(seen.mean()) != 1:
                return None
            signs[k] = int(seen[0, 0])
            without[1 + k] = graph.quotient(without[1 + k], graph.scaled(signs[k] / price, slope))
        return (without, signs) if -1 in signs else None

    def use(self, cuts: Cuts) -> int:
        """Impose the constraints at these points. Return how many numbers one x then takes."""
        points = [reduce(joined, [cuts[i] for i in own]) if own else NO_POINT for _, own in self._groups]
        self._coefficients = [of.coefficients(own) for (of, _), own in zip(self._groups, points, strict=True)]
        return sum(of.size * len(own) for (of, _), own in zip(self._groups, points, strict=True))

    @np.errstate(all="ignore")
    def __call__(self, xs: Array) -> Array:
        """A row for each x, with its cost and its violation. The level in `xs` is set."""
        pairs = zip(self._groups, self._coefficients, strict=True)
        maxima = np.vstack([of(xs, coefficients) for (of, _), coefficients in pairs])[self._order]
        costs, sides = maxima[0], maxima[1:]
        violations = self._weights @ np.maximum(sides, 0.0)
        if (j := self.level) is not None:
            least, most = sorted(self._price * bound[j] for bound in self._problem.bounds)
            needed = sides[self._signs < 0].max(axis=0, initial=least)
            allowed = -sides[self._signs > 0].max(axis=0, initial=-most)
            costs = costs + needed
            violations = violations + np.maximum(needed - allowed, 0.0) / self._level_unit
            xs[:, j] = np.where(np.isfinite(needed), needed / self._price, xs[:, j])
        return np.column_stack([costs, np.where(np.isfinite(costs + violations), violations, np.inf)])
