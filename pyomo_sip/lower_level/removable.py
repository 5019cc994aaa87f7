"""Removal of singularities such as that of (exp(t) - 1) / t, at a point that an Expr_if guards, by Taylor expansion.

`without_singularity` takes a body and the point, and returns an equal body that interval arithmetic can enclose there.
If exact arithmetic shows that numerator and denominator both vanish, each is replaced near the point by its Taylor
polynomial, and the common power is cancelled. The replacement applies only where the remainder is below the rounding
error that the enclosure of a sum allows for anyway.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.atoms import ATOMS, exponent_of
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.lower_level.pieces import comparisons, unfolded
from pyomo_sip.sets.base import IndexSet

_NO_X = np.zeros(0)
_HIGHEST_ORDER, _MOST_NODES = 14, 1500  # of the derivatives
_REMAINDER = 2.0**-66  # of the first term
RADII = 2.0 ** -np.arange(0, 80)  # of the set's width
_RATIONAL = ("linear", "product", "square", "power", "reciprocal")


def guarded_places(graph: Graph, body: Node, region: IndexSet) -> list[tuple[int, float]]:
    """Return the coordinate and breakpoint of each comparison at which a denominator is exactly zero."""
    tests = comparisons(graph, unfolded(graph, body))
    nodes = graph.below([body], lambda node: graph.u_degree[node] > 1) if tests else []
    denominators = [graph.args[node][0] for node in nodes if graph.ops[node] == "reciprocal"]
    places = sorted({(axis, test.place) for axis in tests for test in tests[axis]}) if denominators else []
    return [
        (axis, float(place))
        for axis, place in places
        if float(place) == place
        and region.width[axis] > 0
        and 0 in RationalEvaluator(graph, axis, float(place)).of(denominators)
    ]


def without_singularity(graph: Graph, body: Node, region: IndexSet, axis: int, place: float) -> Node:
    """Return an equal body. `body` must be free of x. A singularity that is not shown to be removable is kept."""
    exact, replacements = RationalEvaluator(graph, axis, place), dict[Node, Node]()
    fractions: dict[Node, tuple[Node, Node]] = {}
    for node in graph.below([body], graph.u_degree.__getitem__):
        op, args = graph.ops[node], graph.args[node]
        is_pole = op == "reciprocal" and exact.of(list(args)) == [0]
        if op not in _RATIONAL or not (is_pole or any(arg in fractions for arg in args)):
            continue
        fractions[node] = _fraction(graph, node, [fractions.get(arg, (arg, graph.one)) for arg in args])
        if near := _near(graph, exact, region, *fractions[node]):
            ends = [graph.scaled(sign, graph.coordinate(axis), -sign * place - near[1]) for sign in (1, -1)]
            is_near = graph.product(*(graph.apply("step", end) for end in ends))
            replacements[node] = graph.select(is_near, near[0], node)
            del fractions[node]
    return substitute(graph, [body], replacements)[0] if replacements else body


def _fraction(graph: Graph, node: Node, args: list[tuple[Node, Node]]) -> tuple[Node, Node]:
    """Return the numerator and denominator of a rational operation whose arguments are fractions."""
    op, (numerator, denominator) = graph.ops[node], args[0]
    if op == "reciprocal":
        return denominator, numerator
    if op == "product":
        return graph.product(numerator, args[1][0]), graph.product(denominator, args[1][1])
    if op != "linear":
        exponent = exponent_of(graph, node)
        return graph.power(numerator, exponent), graph.power(denominator, exponent)
    weights, offset = graph.data[node]
    numerator, denominator = graph.constant(offset), graph.one
    for weight, (above, below) in zip(weights, args, strict=True):
        if below != denominator:
            numerator = graph.product(numerator, below)
            above = graph.product(above, denominator)
            denominator = graph.product(denominator, below)
        numerator = graph.linear([(1.0, numerator), (weight, above)])
    return numerator, denominator


def _near(
    graph: Graph, exact: RationalEvaluator, region: IndexSet, numerator: Node, denominator: Node
) -> tuple[Node, float] | None:
    """Return the quotient of the two Taylor polynomials, and the distance from the point within which it holds."""
    if exact.of([numerator]) != [0] or not (lower := _series(graph, exact, region, denominator)):
        return None
    upper = _series(graph, exact, region, numerator)
    if not upper or upper[0] < lower[0]:
        return None
    shift = graph.power(graph.scaled(1, graph.coordinate(exact.axis), -exact.place), upper[0] - lower[0])
    return graph.product(graph.product(shift, upper[1]), graph.power(lower[1], -1)), min(upper[2], lower[2]) / 2


def _series(graph: Graph, exact: RationalEvaluator, region: IndexSet, node: Node) -> tuple[int, Node, float] | None:
    """Return m, p and a radius within which the node is (t - place)**m * p(t), up to a negligible remainder."""
    axis, place, derivatives = exact.axis, exact.place, [node]
    while len(derivatives) <= _HIGHEST_ORDER and len(graph.below(derivatives[-1:])) < _MOST_NODES:
        derivatives.append(partials(graph, derivatives[-1:], "u")[0].get(axis, graph.zero))
    last = len(derivatives) - 1
    order = next((i for i, value in enumerate(exact.of(derivatives)) if value != 0), last)
    if order >= last:
        return None
    at_place = substitute(graph, derivatives[order:last], {graph.coordinate(axis): graph.constant(place)})
    radii = region.width[axis] * RADII
    lower, upper = np.tile(region.lower, (len(radii), 1)), np.tile(region.upper, (len(radii), 1))
    lower[:, axis], upper[:, axis] = place - radii, place + radii
    least, most = enclosure(graph, [at_place[0], derivatives[last], node])((_NO_X, _NO_X), (lower, upper), 0.0)
    first = np.maximum(least[0], -most[0]) / math.factorial(order)
    with np.errstate(all="ignore"):
        remainder = np.maximum(-least[1], most[1]) / math.factorial(last) * radii ** (last - order)
    holds = (remainder <= _REMAINDER * first) & np.isfinite(most[2]) & (radii > 4 * math.ulp(place))
    if not holds.any():
        return None
    offset = graph.scaled(1, graph.coordinate(axis), -place)
    terms = [
        graph.product(graph.product(value, graph.power(graph.constant(math.factorial(i)), -1)), graph.power(offset, j))
        for j, (i, value) in enumerate(enumerate(at_place, order))
    ]
    return order, graph.total(terms), float(radii[holds.argmax()])


class RationalEvaluator:
    """Exact rational evaluation with one coordinate fixed. A value that is not known exactly is None."""

    def __init__(self, graph: Graph, axis: int, place: float) -> None:
        self._graph, self.axis, self.place = graph, axis, place
        self._values: dict[Node, Fraction | None] = {}

    def of(self, roots: list[Node]) -> list[Fraction | None]:
        for node in self._graph.below(roots, lambda node: node not in self._values):
            self._values[node] = self._evaluate(node, [self._values[arg] for arg in self._graph.args[node]])
        return [self._values[root] for root in roots]

    def _evaluate(self, node: Node, values: list[Fraction | None]) -> Fraction | None:
        op, data = self._graph.ops[node], self._graph.data[node]
        args = [value for value in values if value is not None]
        if op == "constant" or (op == "u" and data == self.axis):
            number = data if op == "constant" else self.place
            return Fraction(number) if math.isfinite(number) else None
        if op == "product" and 0 in args:
            return Fraction(0)
        if not args or len(args) < len(values):
            return None
        if op == "linear" and all(map(math.isfinite, (*data[0], data[1]))):
            return sum((Fraction(weight) * arg for weight, arg in zip(data[0], args, strict=True)), Fraction(data[1]))
        if op == "product":
            return args[0] * args[1]
        if op in ("square", "power"):
            return args[0] ** (2 if op == "square" else int(data))
        if (op == "reciprocal" and args[0]) or (op == "pow" and args[0] == 1):
            return 1 / args[0]
        known = ATOMS[op].exact.get(args[0]) if op in ATOMS else None
        return None if known is None else Fraction(known)
