"""The algebra of growth rates: series go in, and their sums, products, logarithms and graph nodes come out.

A far coordinate is t = anchor + reach / r, for r in [0, 1]. A `Series` is a sum of terms, each a number times a node
that stays bounded times a growth. A `Growth` is a product of powers of 1 / r, of 1 - log r, and of exponentials of
powers of 1 / r, each of which is 1 at r = 1. Nothing is truncated: a series equals its expression wherever r > 0.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from pyomo_sip.expressions.nodes import Graph, Node

_BESIDE_ZERO = 1e-100  # keeps 1 / r finite at r = 0, and changes no r above 1e-84
_ROUNDING = 1e-15  # what is left of terms that cancel, such as (3 * 0.1) t - 0.3 t


class Rate(NamedTuple):
    """One factor of a growth. Of two on one axis, the larger grows faster, whatever their coefficients."""

    axis: int
    kind: int
    degree: float = 0.0


LOGARITHM, POWER, EXPONENTIAL = range(3)
CONSTANT = Rate(-1, EXPONENTIAL)
"""Its coefficient is the logarithm of a constant factor that might overflow."""

Growth: TypeAlias = tuple[tuple[Rate, float], ...]
"""Each rate with its coefficient, the fastest first."""
Series: TypeAlias = dict[tuple[Growth, Node], float]


def combined(*weighted: tuple[float, Growth]) -> Growth:
    """The product of powers of growths."""
    total: dict[Rate, float] = {}
    for power, growth in weighted:
        for rate, coefficient in growth:
            total[rate] = total.get(rate, 0.0) + power * coefficient
    return tuple(sorted(((rate, c) for rate, c in total.items() if c), reverse=True))


def _on(axis: int, growth: Growth) -> Growth:
    return tuple(factor for factor in growth if factor[0].axis == axis)


def fastest(growths: Iterable[Growth]) -> Growth:
    """The least growth that none of these outgrows, axis by axis."""
    distinct, result = list(dict.fromkeys(growths)), list[tuple[float, Growth]]()
    for axis in {rate.axis for growth in distinct for rate, _ in growth}:
        best = _on(axis, distinct[0])
        for growth in distinct[1:]:
            ratio = combined((1, _on(axis, growth)), (-1, best))
            best = _on(axis, growth) if ratio and ratio[0][1] > 0 else best
        result.append((1, best))
    return combined(*result)


def varying_part(growth: Growth) -> Growth:
    return tuple(factor for factor in growth if factor[0] != CONSTANT)


def is_bounded(growth: Growth) -> bool:
    return not fastest([varying_part(growth), ()])


def summed(weighted: Iterable[tuple[float, Series]]) -> Series:
    total, sizes = Series(), Series()
    for weight, series in weighted:
        for key, coefficient in series.items():
            total[key] = total.get(key, 0.0) + weight * coefficient
            sizes[key] = max(sizes.get(key, 0.0), abs(weight * coefficient))
    return {
        key: coefficient
        for key, coefficient in total.items()
        if not abs(coefficient) / _ROUNDING < sizes[key] and coefficient
    }


def term(graph: Graph, node: Node, growth: Growth = (), weight: float = 1.0) -> Series:
    if graph.ops[node] == "constant":
        node, weight = graph.one, weight * graph.data[node]
    return {(growth, node): weight} if weight else {}


def multiplied(graph: Graph, left: Series, right: Series) -> Series:
    return summed(
        (a * b, term(graph, graph.product(p, q), combined((1, first), (1, second))))
        for (first, p), a in left.items()
        for (second, q), b in right.items()
    )


def normalized(series: Series) -> tuple[Series, float]:
    """The series over a power of two, and that number, such that the largest coefficient is from 1 to 2.

    A size that went into a node could not cancel in a quotient, and its square might overflow.
    """
    largest = max(map(abs, series.values()), default=1.0)
    size = 2.0 ** (math.frexp(largest)[1] - 1) if 1e-300 < largest < math.inf else 1.0
    return {key: weight / size for key, weight in series.items()}, size


def leading(*series: Series) -> Growth:
    return fastest(growth for one in series for growth, _ in one)


def over(graph: Graph, series: Series, growth: Growth) -> Node:
    """The series divided by a growth. If no term outgrows that, the node is bounded, and at r = 0 it is the limit."""
    groups: dict[Growth, list[tuple[float, Node]]] = {}
    for (own, node), coefficient in series.items():
        groups.setdefault(own, []).append((coefficient, node))
    return graph.total(
        graph.product(graph.linear(terms), as_node(graph, combined((1, own), (-1, growth))))
        for own, terms in groups.items()
    )


def as_node(graph: Graph, growth: Growth) -> Node:
    """The growth as a function of r. At r = 0, one that decays is 0, and one that grows is huge but finite."""
    exponents, result = [graph.constant(dict(growth).get(CONSTANT, 0.0))], graph.one
    for axis in sorted({rate.axis for rate, _ in varying_part(growth)}):
        own, r = _on(axis, growth), graph.coordinate(axis)
        if own[0][0].kind == EXPONENTIAL:
            exponents.append(_exponent(graph, r, own))
            continue
        for rate, power in own:
            if rate.kind == POWER:
                factor = graph.power(r if power < 0 else _beside(graph, r, power), -power)
            else:
                factor = graph.power(_logarithm(graph, r), power)
                if power < 0 and len(own) == 1:  # no double is small enough to show where a logarithm goes
                    factor = graph.product(factor, graph.scaled(-1, graph.apply("step", r), 1))
            result = graph.product(result, factor)
    exponent = graph.total(exponents)
    return result if exponent == graph.zero else graph.product(result, graph.apply("exp", exponent))


def _beside(graph: Graph, r: Node, degree: float) -> Node:
    return graph.scaled(1, r, _BESIDE_ZERO ** (1 / min(max(degree, 1.0), 5.0)))


def _logarithm(graph: Graph, r: Node) -> Node:
    return graph.scaled(-1, graph.apply("log", _beside(graph, r, 1)), 1)


def _exponent(graph: Graph, r: Node, growth: Growth) -> Node:
    """The growth's logarithm, with its highest power drawn out so that an enclosure beside r = 0 sees the sign."""
    top = growth[0][0].degree
    terms, offset = [], 0.0
    for rate, coefficient in growth:
        if rate.kind == EXPONENTIAL:
            terms.append((coefficient, graph.power(r, top - rate.degree)))
            offset -= coefficient
        else:
            logarithm = _logarithm(graph, r)
            slow = graph.scaled(1, logarithm, -1) if rate.kind == POWER else graph.apply("log", logarithm)
            terms.append((coefficient, graph.product(graph.power(r, top), slow)))
    return graph.scaled(1, graph.product(graph.power(_beside(graph, r, top), -top), graph.linear(terms)), offset)


def logarithm_of(graph: Graph, growth: Growth) -> Series | None:
    """The growth's logarithm as a series; None for the logarithm of a logarithm, which has no rate."""
    parts: list[tuple[float, Series]] = []
    for rate, coefficient in growth:
        if rate.kind == LOGARITHM:
            return None
        slower = Rate(rate.axis, POWER) if rate.kind == EXPONENTIAL else Rate(rate.axis, LOGARITHM)
        if rate != CONSTANT:
            parts.append((coefficient, {(((slower, rate.degree or 1.0),), graph.one): 1.0}))
        parts.append((coefficient if rate == CONSTANT else -coefficient, {((), graph.one): 1.0}))
    return summed(parts)


def exponential_of(growth: Growth, coefficient: float) -> Growth | None:
    """exp(coefficient * growth) as a growth, if it is one."""
    if len(growth) != 1 or not math.isfinite(coefficient):
        return None
    rate, power = growth[0]
    if rate.kind == EXPONENTIAL or (rate.kind == LOGARITHM and power != 1):
        return None
    faster = Rate(rate.axis, EXPONENTIAL, power) if rate.kind == POWER else Rate(rate.axis, POWER)
    return (faster, coefficient), (CONSTANT, coefficient)
