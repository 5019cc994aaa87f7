"""Values and sparse first derivatives of a list of expressions, by reverse-mode differentiation of the graph.

In come the expressions ("bodies"), and whether to differentiate by the variables x or by the index u. Out comes a
function of x and a batch of points, which gives the values and the Jacobian's nonzero entries.

The entries are a constant sparse matrix times a few nodes, the `factors`. So the work in Python grows with the number
of distinct factors, and linear rows have only one.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.adjoints import OFFSET, Sweep
from pyomo_sip.expressions.algebra import cone_parts
from pyomo_sip.expressions.nodes import GENERAL, Graph, Node
from pyomo_sip.expressions.tape import NO_POINT, tape
from pyomo_sip.problem.sums import Sums

_LONG_NORM = 16  # entries; with fewer, their nodes cost less than the further array operations of each call
_MOST_KEPT = 1 << 21  # numbers


class _Coefficients:
    """Evaluates nodes that are free of x, and keeps the last result.

    The upper and the lower limit of one expression have the same coefficients, and ask for the same points in turn.
    """

    def __init__(self, graph: Graph, nodes: list[Node]) -> None:
        self._tape = tape(graph, nodes)
        self._last: tuple[object, Array] = None, NO_POINT

    def __call__(self, x: Array, points: Array) -> Array:
        last, key = self._last, (points.shape, points.tobytes())
        if last[0] != key:
            last = key, self._tape(x, points)
            self._last = last if last[1].size <= _MOST_KEPT else self._last
        return last[1]


class Jacobian:
    """Entry e is the derivative of body `rows[e]` by position `columns[e]`. Entries are sorted by body and position.

    `sums` gives, from the `factors`, first each affine body's value at the origin and then the entries.
    """

    def __init__(self, graph: Graph, bodies: Sequence[Node], kind: str) -> None:
        self._graph, self._bodies, self._kind, self.count = graph, list(bodies), kind, len(bodies)
        degrees, sweep = graph.degrees(kind), Sweep(graph, bodies, kind)
        self._curved = [i for i, body in enumerate(bodies) if degrees[body] > 1]
        self.factors = sorted({graph.one, *sweep.factors})

        # The terms are sorted by one key. The constants come first, and a zero is added so that each body has one.
        count, columns = self.count, np.array(sweep.columns + [OFFSET] * self.count, dtype=int)
        width, bare = int(columns.max(initial=0)) + 2, np.arange(count)
        rows = np.concatenate([bare.repeat(sweep.counts), bare])
        keys = np.where(columns == OFFSET, rows - count, rows * width + columns)
        order = keys.argsort(kind="stable")
        keys = keys[order]
        is_first = np.empty(len(keys) + 1, dtype=bool)
        is_first[0] = is_first[-1] = True
        np.not_equal(keys[1:], keys[:-1], out=is_first[1:-1])
        firsts = is_first.nonzero()[0]
        self.rows, self.columns = np.divmod(keys[firsts[count:-1]], width)
        sources = np.array(self.factors).searchsorted(sweep.factors + [graph.one] * count)
        weights = np.array(sweep.weights + [0.0] * count)
        self.sums = Sums(firsts[1:] - firsts[:-1], sources[order], weights[order])

    def __reduce__(self) -> tuple[Any, ...]:
        return jacobian, (self._graph, self._bodies, self._kind)

    @property
    def is_affine(self) -> bool:
        """Whether every body is affine in the variables by which it is differentiated."""
        return not self._curved

    @cached_property
    def nodes(self) -> list[Node]:
        """Each entry as a node. This costs a step in Python for each."""
        return self.sums.nodes(self._graph, self.factors, self.count, self.count + len(self.rows))

    @cached_property
    def offset_nodes(self) -> list[Node]:
        """Each affine body's value at the origin, as a node."""
        return self.sums.nodes(self._graph, self.factors, 0, self.count)

    @cached_property
    def _lengths(self) -> Array:
        return np.bincount(self.rows, minlength=self.count)

    @cached_property
    def _tape(self) -> Callable[[Array, Array], Array]:
        graph, nodes = self._graph, [*self.factors, *(self._bodies[i] for i in self._curved)]
        if self._curved or self._kind != "x":
            return tape(graph, nodes)
        return graph.cached(("coefficients", *nodes), lambda: _Coefficients(graph, nodes))

    @cached_property
    def _constant(self) -> Array | None:
        graph = self._graph
        if self._curved or any(graph.x_degree[node] or graph.u_degree[node] for node in self.factors):
            return None
        with np.errstate(all="ignore"):
            return self.sums(self._tape(np.zeros(0), NO_POINT) if len(self.factors) > 1 else np.ones((1, 1)))

    def affine(self, x: Array, points: Array = NO_POINT) -> tuple[Array, Array]:
        """For affine bodies: the values at the origin (body, point) and the entries (entry, point)."""
        if self._constant is not None:
            sums = self._constant.repeat(len(points), axis=1)
        else:
            with np.errstate(all="ignore"):
                sums = self.sums(self._tape(x, points))
        return sums[: self.count], sums[self.count :]

    @np.errstate(all="ignore")
    def __call__(self, x: Array, points: Array = NO_POINT) -> tuple[Array, Array]:
        """The values (body, point) and the entries (entry, point)."""
        if self._constant is None:
            results = self._tape(x, points)
            sums = self.sums(results)
        else:
            sums = self._constant.repeat(len(points), axis=1)
        values, entries = sums[: self.count], sums[self.count :]
        if len(self._curved) == self.count > 0:
            return results[len(self.factors) :], entries
        if self._kind == "x":
            values += self.by_body(entries, x[self.columns])
        else:
            values += self.by_body(entries * points.T[self.columns], np.ones(len(entries)))
        if self._curved:
            values[self._curved] = results[len(self.factors) :]
        return values, entries

    def by_body(self, entries: Array, weights: Array) -> Array:
        """For (body, point): the weighted sum of the body's entries."""
        if self.count == 1:
            return (weights @ entries)[None]
        if entries.shape[1] == 1:
            return np.bincount(self.rows, entries[:, 0] * weights, self.count)[:, None].astype(float, copy=False)
        return Sums(self._lengths, np.arange(len(weights)), weights)(entries)

    def sizes(self, entries: Array, magnitudes: Array) -> Array:
        """For (body, point): how much the body changes when each variable changes by its magnitude."""
        return self.by_body(finite_or(np.abs(entries), 0.0), magnitudes[self.columns])

    def dense(self, entries: Array, width: int) -> Array:
        """The entries as an array (point, body, position)."""
        matrix = np.zeros((entries.shape[1], self.count, width))
        matrix[:, self.rows, self.columns] = entries.T
        return matrix

    def sparse(self, entries: Array, width: int) -> Any:
        """One point's entries as a SciPy matrix (body, position)."""
        return Sums(self._lengths, self.columns, entries.ravel()).sparse(width)


class _ConicJacobian(Jacobian):
    """Some bodies are a + norm(v). The chain rule is taken in numbers, which saves nodes for each entry of v."""

    def __init__(self, graph: Graph, bodies: Sequence[Node], forms: list[list[Node]]) -> None:
        self._graph, self._bodies, self._kind, self.count = graph, list(bodies), "x", len(bodies)
        self._curved = [i for i, body in enumerate(bodies) if graph.x_degree[body] > 1]
        parts = self._parts = jacobian(graph, [form[0] for form in forms] + [v for form in forms for v in form[1:]])
        lengths = np.array([len(form) - 1 for form in forms])
        self._owners = np.arange(self.count).repeat(lengths)
        self._by_owner = Sums(lengths, np.arange(len(self._owners)), np.ones(len(self._owners)))
        width = int(parts.columns.max()) + 1
        keys = np.append(np.arange(self.count), self._owners)[parts.rows] * width + parts.columns
        distinct, counts = np.unique(keys, return_counts=True)
        self.rows, self.columns = np.divmod(distinct, width)
        self._by_entry = Sums(counts, keys.argsort(kind="stable"), np.ones(len(keys)))

    @cached_property
    def nodes(self) -> list[Node]:
        return Jacobian(self._graph, self._bodies, "x").nodes

    @np.errstate(all="ignore")
    def __call__(self, x: Array, points: Array = NO_POINT) -> tuple[Array, Array]:
        values, entries = self._parts(x, points)
        norms = np.sqrt(self._by_owner(np.square(values[self.count :])))
        outer = np.concatenate([np.ones_like(norms), values[self.count :] / norms[self._owners]])
        return values[: self.count] + norms, self._by_entry(entries * outer[self._parts.rows])


def _build(graph: Graph, bodies: Sequence[Node], kind: str) -> Jacobian:
    if kind == "x" and GENERAL in map(graph.x_degree.__getitem__, bodies):
        forms = [cone_parts(graph, body) or [body] for body in bodies]
        if max(map(len, forms)) > _LONG_NORM:
            return _ConicJacobian(graph, bodies, [f if len(f) > 2 else [b] for f, b in zip(forms, bodies, strict=True)])
    return Jacobian(graph, bodies, kind)


def jacobian(graph: Graph, bodies: Sequence[Node], kind: str = "x") -> Jacobian:
    """The Jacobian by x or by u, as `kind` says. It is built once for each graph."""
    return graph.cached(("jacobian", kind, *bodies), lambda: _build(graph, bodies, kind))
