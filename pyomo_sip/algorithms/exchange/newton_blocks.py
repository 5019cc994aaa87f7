"""Assembly of the KKT system for `newton.py`.

A `NewtonBlock` holds some functions and the index points at which they are active. The functions' `add` method takes
it, and adds their first and second derivatives to the residual and the matrix of a `NewtonSystem`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.derivatives import jets, partials
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.jacobian import Jacobian

FIXED = -1
"""The place of a quantity that is not an unknown. Its entries go to a spare last row and column, which are dropped."""


@dataclass
class NewtonBlock:
    """Functions at points. The arrays of places give each quantity's position among the unknowns."""

    functions: Scalars | Parts | Cost
    points: Array
    point_places: Array
    """(point, coordinate)"""
    multiplier_places: Array
    """(function, point)"""
    targets: Array | float
    fixed_weights: Array | float = 0.0
    """Stands in for the multiplier of a function that has none: 1 for the objective."""


class Triplets:
    """Takes the place of a large matrix of zeros. Each assignment adds to its entries, so that `+=` does too."""

    def __init__(self) -> None:
        self._parts: list[Array] = []

    def __getitem__(self, _: tuple[Array, ...]) -> Any:
        return 0.0

    def __setitem__(self, places: tuple[Array, ...], values: Array) -> None:
        part = np.empty((3, *values.shape))
        part[0], part[1], part[2] = *places, values
        self._parts.append(part.reshape(3, -1))

    def sparse(self, size: int) -> Any:
        from scipy.sparse import csr_array

        rows, columns, values = np.hstack(self._parts)
        kept = (rows != FIXED) & (columns != FIXED)
        return csr_array((values[kept], (rows[kept].astype(int), columns[kept].astype(int))), shape=(size, size))


@dataclass
class NewtonSystem:
    x: Array
    x_places: Array
    unknowns: Array
    matrix: Array | Triplets
    residual: Array


@dataclass
class Cost:
    """A linear or quadratic objective, which needs no tape."""

    gradient: Array
    hessian: Array | None = None
    origin: Array | float = 0.0
    """Where the gradient was taken."""

    def add(self, _: NewtonBlock, system: NewtonSystem) -> None:
        system.residual[system.x_places] += self.gradient
        if self.hessian is not None:
            system.residual[system.x_places] += self.hessian @ (system.x - self.origin)
            system.matrix[system.x_places[:, None], system.x_places] += self.hessian


class Scalars:
    """General functions, with sparse first and second derivatives. Position j is x[j], and position n + j is u[j]."""

    def __init__(self, graph: Graph, bodies: Sequence[Node], size: int) -> None:
        def differentiate(nodes: Sequence[Node]) -> list[tuple[int, int, Node]]:
            by_x, by_u = partials(graph, nodes, "x"), partials(graph, nodes, "u")
            found = [(i, j, node) for i, row in enumerate(by_x) for j, node in row.items()]
            return found + [(i, size + j, node) for i, row in enumerate(by_u) for j, node in row.items()]

        first = np.array(differentiate(bodies), dtype=int).reshape(-1, 3)
        second = np.array(differentiate(first[:, 2].tolist()), dtype=int).reshape(-1, 3)
        self._body, self._position = first[:, 0], first[:, 1]
        self._of_first, self._second_position = second[:, 0], second[:, 1]
        self._count = len(bodies)
        self._tape = tape(graph, [*bodies, *first[:, 2].tolist(), *second[:, 2].tolist()])

    def add(self, block: NewtonBlock, system: NewtonSystem) -> None:
        results, count = self._tape(system.x, block.points), self._count
        first, second = results[count : count + len(self._body)], results[count + len(self._body) :]
        places = np.concatenate([np.repeat(system.x_places[:, None], len(block.points), axis=1), block.point_places.T])
        where, owners = places[self._position], block.multiplier_places[self._body]
        weights = (system.unknowns[block.multiplier_places] + block.fixed_weights)[self._body]
        system.residual[block.multiplier_places] = results[:count] - block.targets
        np.add.at(system.residual, where, weights * first)
        system.matrix[owners, where] = system.matrix[where, owners] = first
        pairs, curvatures = (where[self._of_first], places[self._second_position]), weights[self._of_first] * second
        if isinstance(system.matrix, Triplets):
            system.matrix[pairs] = curvatures
        else:
            np.add.at(system.matrix, pairs, curvatures)


class Parts:
    """One body a + norm(v) whose parts are affine in x. The norm's chain rule is applied to dense arrays of values."""

    def __init__(self, graph: Graph, of: Jacobian, dim: int) -> None:
        """`of` is the parts' Jacobian in x.

        Its entries are sums of its factors, so only those are differentiated in u.
        """
        self._of, self._dim = of, dim
        self._jets = tape(graph, jets(graph, of.factors, range(dim)))
        self._variables, self._slots = np.unique(of.columns, return_inverse=True)

    def add(self, block: NewtonBlock, system: NewtonSystem) -> None:
        of, dim, count = self._of, self._dim, len(block.points)
        parts, width = of.count, len(self._variables)
        sums = of.sums(self._jets(system.x, block.points).reshape(len(of.factors), -1))
        slopes: Array = np.zeros((parts, width, sums.shape[1]))
        slopes[of.rows, self._slots] = sums[parts:]
        # The axes are: part; the part itself, then its derivatives by u; variable; point.
        values = (sums[:parts] + system.x[self._variables] @ slopes).reshape(parts, -1, count)
        values, hessians = values[:, : 1 + dim], values[:, 1 + dim :].reshape(parts, dim, dim, count)
        slopes = slopes.reshape(parts, width, -1, count).swapaxes(1, 2)[:, : 1 + dim]
        multiplier_places = block.multiplier_places[0]
        x_places = system.x_places[self._variables]
        u_places = block.point_places.T
        multipliers, matrix = system.unknowns[multiplier_places], system.matrix
        value, slope, hessian = values[0], slopes[0], hessians[0]
        if parts > 1:
            norms = np.sqrt(np.square(values[1:, 0]).sum(axis=0))
            directions = values[1:, 0] / norms
            more_value, more_slope, more_hessian = (
                np.einsum("ep,e...p->...p", directions, a[1:]) for a in (values, slopes, hessians)
            )
            across_x = (slopes[1:, 0] - directions[:, None] * more_slope[0]) / np.sqrt(norms)
            across_u = (values[1:, 1:] - directions[:, None] * more_value[1:]) / np.sqrt(norms)
            value, slope = value + more_value, slope + more_slope
            slope[1:] += np.einsum("eap,ejp->ajp", across_u, across_x)
            hessian = hessian + more_hessian + np.einsum("eap,ebp->abp", across_u, across_u)
            matrix[np.ix_(x_places, x_places)] += sum((part * multipliers) @ part.T for part in across_x)
        system.residual[multiplier_places] = value[0] - block.targets
        system.residual[x_places] += slope[0] @ multipliers
        system.residual[u_places] += value[1:] * multipliers
        matrix[x_places[:, None], multiplier_places] = matrix[multiplier_places, x_places[:, None]] = slope[0]
        matrix[u_places, multiplier_places] = matrix[multiplier_places, u_places] = value[1:]
        matrix[u_places[:, None], x_places[:, None]] = matrix[x_places[:, None], u_places[:, None]] = (
            slope[1:] * multipliers
        )
        matrix[u_places[:, None], u_places] += hessian * multipliers
