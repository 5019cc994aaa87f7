"""Conversion of one statement to the expression graph, piece by piece.

In: a statement. Out: the index points that it ranges over, and its pieces. Most statements have one piece. A path
constraint has one for each finite element, since its formula differs on each, and one for each discretisation point
that no polynomial passes through.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from pyomo_sip.clock import Clock
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.modeling.compiler.domains import IndexDomains
from pyomo_sip.modeling.converter.expressions import ExpressionConverter
from pyomo_sip.modeling.dae.elements import Element, instant
from pyomo_sip.modeling.dae.lookups import times_in
from pyomo_sip.modeling.dae.trajectories import Trajectories
from pyomo_sip.modeling.index import Coordinate, Index
from pyomo_sip.modeling.statements import Statement
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import BoxGeometry
from pyomo_sip.sets.product import product


@dataclass
class Piece:
    """A part of a statement's index set on which it has a single formula."""

    chosen: dict[int, Element]
    """The finite element of each symbolic time, by the symbol's id."""
    polynomials: dict[int, Any] = field(default_factory=dict)
    """By the id of each lookup, the expression that it stands for here."""
    converted: Any = None
    regions: list[IndexSet] = field(default_factory=list)
    bodies: list[Node] = field(default_factory=list)
    """One f for each side of the relation, with f <= 0 on the regions. An equality has one, with f = 0."""
    is_equality: bool = False


class _StartAgain(Exception):
    """The conversion has met a new symbolic time, so the statement must be split by its elements too."""


class PieceConverter:
    """Splits statements into pieces and converts them. Symbolic times are discovered during the conversion."""

    def __init__(
        self, converter: ExpressionConverter, domains: IndexDomains, trajectories: Trajectories, clock: Clock
    ) -> None:
        self._converter, self._domains, self._trajectories, self._clock = converter, domains, trajectories, clock

    def of(self, statement: Statement, convert: Callable[[Any], Any]) -> tuple[list[Index], list[Piece]]:
        """The indexes that the statement ranges over, and its pieces with the result of `convert(expression)`."""
        self._statement, self._indexes = statement, list(statement.indexes)
        self._firsts: dict[Index, int] = {}
        self._times: dict[int, tuple[Coordinate, Any]] = {}
        while True:
            try:
                pieces = list(self._converted(lambda: convert(statement.expr)))
                break
            except _StartAgain:
                continue
        for piece in pieces:
            piece.regions = self._regions(piece)
        return self._indexes, pieces

    @property
    def present(self) -> tuple[Statement, IndexSet | None]:
        """The statement that is being converted, and the set of the indexes that it has used so far."""
        return self._statement, product([*map(self._domains.geometry, self._indexes)]) if self._indexes else None

    def _converted(self, convert: Callable[[], Any]) -> Iterator[Piece]:
        times, trajectories, others_before = list(self._times.values()), self._trajectories, self._trajectories.others
        whole = [self._elements(*pair) for pair in times]
        for choice in itertools.product(*whole):
            yield self._piece(choice, convert)
        if times:
            is_all_states = trajectories.others == others_before
            every = [own + self._instants(*pair, own, is_all_states) for pair, own in zip(times, whole, strict=True)]
            for choice in itertools.product(*every):
                if any(element.start == element.end for element in choice):
                    yield self._piece(choice, convert)

    def _piece(self, choice: tuple[Element, ...], convert: Callable[[], Any]) -> Piece:
        self._clock.check()
        piece = Piece(dict(zip(self._times, choice, strict=True)))

        def lookup(node: Any) -> Any:
            if any(id(symbol) in self._statement.substitutes for symbol, _ in times_in(node)):
                node = self._statement.written_out(node)
            unknown = {id(pair[0]): pair for pair in times_in(node) if id(pair[0]) not in self._times}
            if unknown:
                self._times.update(unknown)
                raise _StartAgain
            return piece.polynomials.setdefault(id(node), self._trajectories.polynomial(node, piece.chosen))

        self._converter.begin(self._coordinate, lookup, self._statement.substitutes)
        for symbol, _ in self._times.values():
            self._coordinate(symbol)
        piece.converted = convert()
        return piece

    def _coordinate(self, symbol: Coordinate) -> Node:
        index = symbol.index
        if index not in self._firsts:
            if index not in self._indexes:
                self._indexes.append(index)
            self._firsts[index] = sum(len(other.coordinates) for other in self._indexes[: self._indexes.index(index)])
        return self._converter.graph.coordinate(self._firsts[index] + symbol.position)

    def _elements(self, symbol: Coordinate, continuous: Any) -> list[Element]:
        """The finite elements that overlap the symbol's set."""
        elements, position = self._trajectories.elements(continuous), symbol.position
        geometry = self._domains.geometry(symbol.index)
        boxes = geometry.pieces()
        if not all(isinstance(box, BoxGeometry) for box in boxes):
            raise SIPModelError(
                "a time must range over a ContinuousSet, Interval, Box or a Union of them, "
                f"not {symbol.index.declared}."
            )
        if geometry.lower[position] < elements[0].start or geometry.upper[position] > elements[-1].end:
            raise SIPModelError(
                f"{symbol.index.declared} reaches beyond the elements of the ContinuousSet '{continuous.name}', "
                f"which run from {elements[0].start} to {elements[-1].end}. Shrink it."
            )
        return [element for element in elements if any(_overlap(box, position, element) for box in boxes)]

    def _instants(self, symbol: Coordinate, continuous: Any, used: list[Element], is_all_states: bool) -> list[Element]:
        """The discretisation points in the symbol's set that no interpolating polynomial passes through."""
        needed: set[float] = set()
        for box in self._domains.geometry(symbol.index).pieces():
            own = [element for element in used if _overlap(box, symbol.position, element)]
            covered = {time for e in own for time in (e.of_states if is_all_states else e.of_others)[0]}
            lower, upper = box.lower[symbol.position], box.upper[symbol.position]
            needed.update(time for time in continuous if lower <= time <= upper and time not in covered)
        return [instant(time) for time in sorted(needed)]

    def _regions(self, piece: Piece) -> list[IndexSet]:
        indexes, domains = self._indexes, self._domains
        if not indexes:
            return []
        if not self._times:
            return domains.sets[domains.position(indexes)].pieces()
        factors = [domains.geometry(index).pieces() for index in indexes]
        for key, (symbol, _) in self._times.items():
            which, element = indexes.index(symbol.index), piece.chosen[key]
            factors[which] = [part for box in factors[which] for part in _overlap(box, symbol.position, element)]
        return [product(parts) for parts in itertools.product(*factors)]


def _overlap(box: IndexSet, position: int, element: Element) -> list[IndexSet]:
    """The part of a box that lies in an element, as a list. It is empty if a wider box only touches the element."""
    low, high = max(box.lower[position], element.start), min(box.upper[position], element.end)
    if not (low < high or (low == high and (box.width[position] == 0 or element.start == element.end))):
        return []
    lower, upper = box.lower.copy(), box.upper.copy()
    lower[position], upper[position] = low, high
    return [BoxGeometry(lower, upper)]
