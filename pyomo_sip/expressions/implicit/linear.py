"""Linear systems A y = b whose entries are nodes. `solution` takes A and b, and returns a node for each unknown.

Values come from an LU factorisation and one step of iterative refinement, so y is undefined only where A is
singular. Enclosures come from Krawczyk's test.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.derivatives import Partials
from pyomo_sip.expressions.implicit import matrices
from pyomo_sip.expressions.implicit.system import System
from pyomo_sip.expressions.intervals import EPSILON, Interval
from pyomo_sip.expressions.nodes import Graph, Node

Matrix: TypeAlias = Mapping[tuple[int, int], Node]

_INFLATION = 1 + 1e-6  # the test needs the image strictly inside the box


def solution(graph: Graph, matrix: Matrix, right: Sequence[Node]) -> list[Node]:
    if len(right) == 1:
        return [graph.product(right[0], graph.power(matrix[0, 0], -1))]
    return _system(len(right), tuple(matrix)).nodes(graph, [*matrix.values(), *right])


def implicit_slopes(
    graph: Graph, matrix: Matrix, by_args: Matrix, inner: Sequence[Partials], size: int
) -> list[Partials]:
    """The unknowns' derivatives by the implicit function theorem.

    `matrix` and `by_args` are the residuals' derivatives by the unknowns and by the arguments, and `inner` are the
    arguments' own derivatives.
    """
    terms: dict[int, list[list[tuple[float, Node]]]] = {}
    for (row, which), slope in by_args.items():
        for position, derivative in inner[which].items():
            sums = terms.setdefault(position, [[] for _ in range(size)])
            sums[row].append((-1.0, graph.product(slope, derivative)))
    columns = {position: solution(graph, matrix, list(map(graph.linear, sums))) for position, sums in terms.items()}
    return [{position: column[i] for position, column in columns.items()} for i in range(size)]


class LinearSystem(System):
    """The arguments are A's entries at `places`, then b."""

    def __init__(self, size: int, places: tuple[tuple[int, int], ...]) -> None:
        super().__init__(size)
        self._places, self._pattern = places, matrices.Pattern(size, places)

    def _split(self, args: Array) -> tuple[Array, Array]:
        return self._pattern.dense(args[:, : -self.size]), args[:, -self.size :]

    def solve(self, args: Array) -> Array:
        pattern, entries, right = self._pattern, args[:, : -self.size], args[:, -self.size :]
        rough = pattern.solved(entries, right, sizes := pattern.times(np.abs(entries), np.ones(right.shape)))
        return rough + pattern.solved(entries, right - pattern.times(entries, rough), sizes)

    def enclose(self, args: Interval) -> Interval:
        (matrix, right), (matrix_radius, right_radius) = map(self._split, matrices.ball(args))
        inverse, rounding = matrices.inverses(matrix), (self.size + 2) * EPSILON
        centre = matrices.times(inverse, right)
        error = matrices.times(matrix_radius + rounding * np.abs(matrix), np.abs(centre))
        error = matrices.rounded_up(error + right_radius + rounding * np.abs(right), self.size)
        residual = (right - matrices.times(matrix, centre))[..., None], error[..., None]
        shift = matrices.magnitude(matrices.product(inverse, residual))[..., 0]
        shrink = matrices.contraction(inverse, (matrix, matrix_radius))
        # An unknown that is exactly 0 needs a positive radius too.
        radius = matrices.least_radius(shift + EPSILON * shift.max(axis=1, keepdims=True), shrink) * _INFLATION
        return matrices.around(centre, matrices.krawczyk(shift, shrink, radius))

    def residuals(self, graph: Graph, unknowns: Sequence[Node], args: Sequence[Node]) -> list[Node]:
        sums = [[(-1.0, right)] for right in args[-self.size :]]
        for (row, column), entry in zip(self._places, args, strict=False):
            sums[row].append((1.0, graph.product(entry, unknowns[column])))
        return list(map(graph.linear, sums))

    def partials(self, graph: Graph, args: Sequence[Node], inner: Sequence[Partials]) -> list[Partials]:
        unknowns, count = self.nodes(graph, args), len(self._places)
        by_args = {(row, which): unknowns[column] for which, (row, column) in enumerate(self._places)}
        by_args |= {(row, count + row): graph.constant(-1.0) for row in range(self.size)}
        return implicit_slopes(graph, dict(zip(self._places, args, strict=False)), by_args, inner, self.size)

    def symbolic(self, args: list[Any]) -> Any:
        import casadi as ca

        matrix = ca.SX(self.size, self.size)
        for place, entry in zip(self._places, args, strict=False):
            matrix[place] = entry
        return ca.solve(matrix, ca.vcat(args[-self.size :]))


@cache
def _system(size: int, places: tuple[tuple[int, int], ...]) -> LinearSystem:
    """Systems of one pattern are one object, so that they are solved in one batch."""
    return LinearSystem(size, places)
