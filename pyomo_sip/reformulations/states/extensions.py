"""Forms of the states' equations that have enclosures where the equations as written have none.

The residuals go in, and come out in a form for the proof of uniqueness. Without these forms it could never drop the
boxes round the 0 of a logarithm, nor those where a heat exchanger has one temperature difference at both ends.
"""

from __future__ import annotations

from functools import reduce

import numpy as np

from pyomo_sip.expressions.algebra import substitute, terms
from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.implicit.linear import Matrix
from pyomo_sip.expressions.nodes import Graph, Node


def within_domains(graph: Graph, residuals: list[Node]) -> list[Node]:
    """The arguments of logarithms and the like are held inside their open domains, where any solution is."""
    new: dict[Node, Node] = {}
    for node in graph.below(residuals):
        args, atom = [new[arg] for arg in graph.args[node]], ATOMS.get(graph.ops[node])
        if atom and atom.domain.is_open and atom.domain.lower > -np.inf:
            args[0] = graph.maximum([args[0], graph.constant(np.nextafter(atom.domain.lower, np.inf))])
        new[node] = graph.with_args(node, args) if tuple(args) != graph.args[node] else node
    return [new[residual] for residual in residuals]


def with_slopes(graph: Graph, residuals: list[Node], count: int) -> tuple[list[Node], Matrix]:
    """The residuals and their slopes by the `count` coordinates. The next coordinate has to range over [0, 1].

    A logarithmic mean is P a + Q b, where P and Q are its slopes. It is the integral of a**t b**(1 - t) over [0, 1], so
    2 P lies between 1 and b / a, and 2 Q between 1 and a / b. An undecided `select` encloses both.
    """
    either, means, weights = graph.coordinate(count), dict[Node, Node](), dict[Node, Node]()
    for node in graph.below(residuals):
        if parts := _logarithmic_mean(graph, node):
            a, b, *others = parts
            summands = []
            for own, other in (a, b), (b, a):
                weight = graph.coordinate(count + 1 + len(weights))
                weights[weight] = graph.select(either, graph.one, graph.product(other, graph.power(own, -1)))
                summands.append((0.5, graph.product(weight, own)))
            means[node] = reduce(graph.product, others, graph.linear(summands))
    residuals = substitute(graph, residuals, means)
    slopes = {(i, j): s for i, row in enumerate(partials(graph, residuals, "u")) for j, s in row.items() if j < count}
    written = substitute(graph, [*residuals, *slopes.values()], weights)
    return written[: len(residuals)], dict(zip(slopes, written[len(residuals) :], strict=True))


def _logarithmic_mean(graph: Graph, node: Node) -> list[Node] | None:
    """a, b and the other factors of a product that contains (a - b) / (log(a) - log(b)) or (a - b) / log(a / b)."""
    factors = _factors(graph, node) if graph.ops[node] == "product" else []
    for divisor in factors:
        if graph.ops[divisor] == "reciprocal" and (pair := _ratio(graph, graph.args[divisor][0])):
            difference = terms(graph, graph.difference(*pair))
            for factor in (factor for factor in factors if terms(graph, factor) == difference):
                factors.remove(divisor)
                factors.remove(factor)
                return [*pair, *factors]
    return None


def _factors(graph: Graph, node: Node, depth: int = 4) -> list[Node]:
    is_product = depth and graph.ops[node] == "product"
    return [own for arg in graph.args[node] for own in _factors(graph, arg, depth - 1)] if is_product else [node]


def _ratio(graph: Graph, node: Node) -> tuple[Node, Node] | None:
    """a and b, if the node is log(a) - log(b) or log(a / b)."""
    ops, args = graph.ops, graph.args
    if ops[node] == "linear" and graph.data[node] == ((1.0, -1.0), 0.0) and {ops[arg] for arg in args[node]} == {"log"}:
        return args[args[node][0]][0], args[args[node][1]][0]
    if ops[node] == "log" and ops[quotient := args[node][0]] == "product":
        for a, b in args[quotient], args[quotient][::-1]:
            if ops[b] == "reciprocal":
                return a, args[b][0]
    return None
