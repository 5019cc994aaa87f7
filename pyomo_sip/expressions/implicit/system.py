"""The interface between `implicit` nodes and the systems of equations behind them.

A `System` takes a batch of arguments and returns the solutions. `Unknown` is the data of one node: it groups the nodes
of a tape's step by system, so that each system is solved once.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.derivatives import Partials
from pyomo_sip.expressions.intervals import Interval
from pyomo_sip.expressions.nodes import Graph, Node


class System(ABC):
    """`size` equations in as many unknowns. Arrays have a row for each point of a batch."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._unknowns = [Unknown(self, index) for index in range(size)]

    def nodes(self, graph: Graph, args: Sequence[Node]) -> list[Node]:
        return [graph.implicit(unknown, args) for unknown in self._unknowns]

    @abstractmethod
    def solve(self, args: Array) -> Array:
        """NaN where no solution is found."""

    def attempt(self, args: Array) -> Array:
        """As `solve`, but it gives up soon. That suits a trial step, which can be shortened."""
        return self.solve(args)

    @abstractmethod
    def enclose(self, args: Interval) -> Interval:
        """A box that is proved to hold exactly one solution for each choice of the arguments; else NaN."""

    @abstractmethod
    def residuals(self, graph: Graph, unknowns: Sequence[Node], args: Sequence[Node]) -> list[Node]: ...

    @abstractmethod
    def partials(self, graph: Graph, args: Sequence[Node], inner: Sequence[Partials]) -> list[Partials]:
        """The derivatives of each unknown, given those of each argument."""

    @abstractmethod
    def symbolic(self, args: list[Any]) -> Any:
        """The solution as a CasADi vector."""


class Unknown:
    """The data of an `implicit` node."""

    def __init__(self, system: System, index: int) -> None:
        self.system, self.index = system, index

    def partials(self, graph: Graph, args: Sequence[Node], inner: Sequence[Partials]) -> Partials:
        key = (self.system, *args, *(tuple(derivatives.items()) for derivatives in inner))
        return graph.cached(key, lambda: self.system.partials(graph, args, inner))[self.index]

    def symbolic(self, args: list[Any]) -> Any:
        return self.system.symbolic(args)[self.index]

    @staticmethod
    def values(step: Any) -> Callable[[Array], None]:
        batches = _batches(step)

        def run(registers: Array) -> None:
            for batch in batches:
                batch.put(batch.system.solve(batch.take(registers)), registers[step.out])

        return run

    @staticmethod
    def enclosures(step: Any) -> Callable[[Array, Any], Interval]:
        batches = _batches(step)

        def run(registers: Array, _: Any) -> Interval:
            lower, upper = np.empty((2, len(step.data), registers.shape[2]))
            for batch in batches:
                least, most = batch.system.enclose((batch.take(registers[0]), batch.take(registers[1])))
                batch.put(least, lower)
                batch.put(most, upper)
            return lower, upper

        return run


class _Batch:
    """A step's nodes that belong to one system. Unknowns with the same arguments share a solve."""

    def __init__(self, step: Any, members: list[int]) -> None:
        self.system, self._members = step.data[members[0]].system, members
        self._args, calls = np.unique(step.args[members], axis=0, return_inverse=True)
        self._calls, self._indexes = calls.ravel(), [step.data[member].index for member in members]

    def take(self, registers: Array) -> Array:
        return registers[self._args].transpose(0, 2, 1).reshape(-1, self._args.shape[1])

    def put(self, solutions: Array, out: Array) -> None:
        out[self._members] = solutions.reshape(len(self._args), -1, self.system.size)[self._calls, :, self._indexes]


def _batches(step: Any) -> list[_Batch]:
    members: dict[System, list[int]] = {}
    for member, unknown in enumerate(step.data):
        members.setdefault(unknown.system, []).append(member)
    return [_Batch(step, group) for group in members.values()]


def implicit_in(graph: Graph, roots: Sequence[Node], kind: str | None = None) -> list[Node]:
    """The `implicit` nodes below the roots, innermost first; with `kind`, only those that depend on "x" or "u"."""
    nodes = graph.below(roots, graph.degrees(kind).__getitem__ if kind else None)
    return [node for node in nodes if graph.ops[node] == "implicit"]


def count_of_unknowns(graph: Graph, roots: Sequence[Node], kind: str) -> int:
    """How many unknowns that depend on "x" or "u" have to be solved for, to evaluate the roots."""
    unknowns = ((graph.data[node], graph.args[node]) for node in implicit_in(graph, roots, kind))
    return sum(system.size for system, _ in {(own.system, args) for own, args in unknowns if isinstance(own, Unknown)})
