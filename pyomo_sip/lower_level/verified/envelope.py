"""Decomposition of a body into a convex outer function of smooth inner parts.

`Envelope` takes a body, and returns the parts and a function `top` made of its outermost norms, maxima, largest
eigenvalues and sums. Only the parts are then approximated by polynomials, which could not follow the kinks.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms.matrices import SPECTRAL, with_gram_matrices
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.spectra import Spectrum
from pyomo_sip.lower_level.contents import has_any

_MOST_NODES = 200  # in the outer function; a body with more is not decomposed
_NORMS = ("abs", "norm", *SPECTRAL)

_Function = Callable[[Array], Array]


class _TooLarge(Exception):
    pass


class Cone(NamedTuple):
    """The outer function weight * norm(entries) + rest. `entries` and `rest` are positions among the parts."""

    weight: float
    entries: list[int]
    rest: int


class Envelope:
    """Guarantees body <= top(parts), with equality unless one of the `factors` is negative.

    With `weighted`, a product w * |v| is written as |w v|, and w is listed in `factors`. `top` takes the parts' values
    along the first axis. It is sublinear. `spread` takes the parts' errors, and bounds the error of the result.
    """

    def __init__(self, graph: Graph, body: Node, weighted: bool = False) -> None:
        self._graph, self._weighted, self._visits = graph, weighted, 0
        self.factors: list[Node] = []
        self.parts: list[Node] = []
        self.cone: Cone | None = None
        """`top`, if it has that form with two entries or more."""
        self._kinked: set[Node] = set()
        self._entries: dict[Node, tuple[Node, ...]] = {}
        roots = [body] if has_any(graph, body, *_NORMS, "maximum") else []
        if has_matrices := bool(roots) and has_any(graph, body, *SPECTRAL):
            [body] = roots = [with_gram_matrices(graph, body)]
        for node in graph.below(roots, lambda node: graph.u_degree[node] > 1):
            if self._has_kink_on_top(node):
                self._kinked.add(node)
        try:
            self.top = self.spread = self._of(body, Spectrum.above)
            if has_matrices:  # these alone do not rise with each of their entries' sizes
                self._visits, self.factors = 0, []
                self.spread = self._of(body, Spectrum.change)
            self.cone = self._as_cone(body)
        except _TooLarge:
            self.parts, self.factors = [], []
            self.top = self.spread = self._part(body)

    def _has_kink_on_top(self, node: Node) -> bool:
        op, args = self._graph.ops[node], self._graph.args[node]
        if op == "linear":
            return any(w > 0 and arg in self._kinked for w, arg in zip(self._graph.data[node][0], args, strict=True))
        if op == "product" and self._weighted:
            return any(self._graph.ops[arg] in _NORMS and arg in self._kinked for arg in args)
        return op in (*_NORMS, "maximum")

    def _as_cone(self, body: Node) -> Cone | None:
        if body not in self._kinked or self._graph.ops[body] != "linear":
            return None
        tops, rest = self._summands(body)
        weight, kink = tops[0]
        if len(tops) > 1 or len(entries := self._entries.get(kink, ())) < 2:
            return None
        return Cone(weight, [self.parts.index(entry) for entry in entries], self.parts.index(rest))

    def _summands(self, node: Node) -> tuple[list[tuple[float, Node]], Node]:
        """A sum's kinks that have positive weights, and the rest of it."""
        weights, offset = self._graph.data[node]
        pairs = list(zip(weights, self._graph.args[node], strict=True))
        rest = self._graph.linear([(w, arg) for w, arg in pairs if w < 0 or arg not in self._kinked], offset)
        return [(w, arg) for w, arg in pairs if w > 0 and arg in self._kinked], rest

    def _part(self, node: Node) -> _Function:
        if node not in self.parts:
            self.parts.append(node)
        position = self.parts.index(node)
        return lambda values: values[position]

    def _of(self, node: Node, of_matrix: Callable[[Spectrum, Array], Array]) -> _Function:
        graph = self._graph
        if node not in self._kinked:
            return self._part(node)
        op, args = graph.ops[node], graph.args[node]
        self._visits += 1 if op in ("linear", *SPECTRAL) else len(args)
        if self._visits > _MOST_NODES:
            raise _TooLarge
        if op == "maximum":
            branches = [self._of(arg, of_matrix) for arg in args]
            return lambda values: reduce(np.maximum, (branch(values) for branch in branches))
        if op == "linear":
            kinks, others = self._summands(node)
            tops, rest = [(w, self._of(arg, of_matrix)) for w, arg in kinks], self._part(others)
            return lambda values: sum((w * top(values) for w, top in tops), rest(values))
        norm = node
        if op == "product":
            factor, norm = sorted(args, key=lambda arg: graph.ops[arg] in _NORMS and arg in self._kinked)
            self.factors.append(factor)
            args = tuple(graph.product(factor, entry) for entry in graph.args[norm])
        entries = [self._part(arg) for arg in args]
        if graph.ops[norm] in SPECTRAL:
            return lambda values: of_matrix(graph.data[norm], np.array([entry(values) for entry in entries]))
        self._entries[node] = args
        return lambda values: np.sqrt(sum(np.square(entry(values)) for entry in entries))
