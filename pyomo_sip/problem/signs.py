"""Sign and monotonicity analysis by interval arithmetic, for the convexity rules.

`Signs` takes a problem, expressions and optionally an index set. It gives the range and the sign of each subexpression
over the variables' bounds and that set, and says whether an operation increases or decreases in an argument.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.atoms import ATOMS, Atom
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.problem import Problem
from pyomo_sip.sets.base import IndexSet

SignProver: TypeAlias = Callable[[Graph, Node, IndexSet], int]
"""Finds the sign of an expression in u alone, where one enclosure over the bounding box is too coarse."""

_UNDERFLOWED = 1e-100  # an end this small, and this much smaller than the other, is the margin for underflow


class Signs:
    """A sign is 1 for never negative, -1 for never positive, and 0 for unknown."""

    def __init__(
        self, problem: Problem, roots: Sequence[Node], region: IndexSet | None = None, prover: SignProver | None = None
    ) -> None:
        self._problem, self.graph, self._roots = problem, problem.graph, roots
        self._region, self._prover = region, prover

    @cached_property
    def _ranges(self) -> dict[Node, tuple[float, float]]:
        nodes, region = self.graph.below(self._roots), self._region
        box = (NO_POINT, NO_POINT) if region is None else (region.lower[None], region.upper[None])
        lower, upper = enclosure(self.graph, nodes)(self._problem.bounds, box, math.inf)
        lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
        return dict(zip(nodes, zip(lower[:, 0].tolist(), upper[:, 0].tolist(), strict=True), strict=True))

    def range(self, node: Node) -> tuple[float, float]:
        lower, upper = self._ranges[node]
        if atom := self.atom(node):
            lower, upper = max(lower, atom.range[0]), min(upper, atom.range[1])
        negligible = _UNDERFLOWED * min(max(-lower, upper), 1.0)
        return lower * (abs(lower) > negligible), upper * (abs(upper) > negligible)

    def atom(self, node: Node) -> Atom | None:
        """The record of the node's function, if its range, direction and curvature hold for this node."""
        atom = ATOMS.get(self.graph.ops[node])
        return None if atom and atom.keeps_to_domain and not atom.keeps_to_domain(self, node) else atom

    def sign(self, node: Node) -> int:
        graph = self.graph
        if (atom := self.atom(node)) and atom.range[0] >= 0:
            return 1
        if graph.ops[node] == "x":
            variable = self._problem.variables[graph.data[node]]
            return 1 if variable.lower >= 0 else -int(variable.upper <= 0)
        lower, upper = (graph.data[node],) * 2 if graph.ops[node] == "constant" else self.range(node)
        if lower >= 0 or upper <= 0:
            return 1 if lower >= 0 else -1
        if self._prover is None or self._region is None or graph.x_degree[node] > 1:
            return 0
        if not graph.x_degree[node]:
            return self._prover(graph, node, self._region)
        return next((sign for sign in (1, -1) if graph.u_degree[node] and self._is_never_against(sign, node)), 0)

    def _is_never_against(self, sign: int, affine: Node) -> bool:
        """Whether sign * affine >= 0. At each u it is least in a corner of the bounds, which leaves a function of u."""
        graph, (lower, upper), least = self.graph, self._problem.bounds, []
        slopes = partials(graph, [affine], "x")[0]
        if any(lower[j] == -math.inf and upper[j] == math.inf for j in slopes):
            return False
        for j, slope in slopes.items():
            ends = [end for end in (float(lower[j]), float(upper[j])) if math.isfinite(end)]
            if len(ends) == 1 and not self._is_nonnegative(graph.scaled(sign if ends[0] == lower[j] else -sign, slope)):
                return False
            least.append(graph.minimum([graph.scaled(sign * end, slope) for end in ends]))
        (constant,) = substitute(graph, [affine], {graph.variable(j): graph.zero for j in slopes})
        return self._is_nonnegative(graph.total([graph.scaled(sign, constant), *least]))

    def _is_nonnegative(self, node: Node) -> bool:
        return Signs(self._problem, [node], self._region, self._prover).sign(node) == 1

    def direction(self, node: Node, which: int) -> int:
        """Return 1 if `node` increases with its argument number `which`, -1 if it decreases, and 0 if unknown."""
        graph = self.graph
        op, args, data = graph.ops[node], graph.args[node], graph.data[node]
        if op == "linear":
            return 1 if data[0][which] > 0 else -1
        if op == "product":
            return self.sign(args[1 - which])
        if op == "select":
            return int(which > 0)
        return atom.direction(self, node, which) if (atom := self.atom(node)) else 0
