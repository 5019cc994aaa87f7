"""Products of powers of nonnegative expressions, such as c(u) / (x * y**2) or sqrt(x * y).

`as_monomial` takes a node, and returns it as a `Monomial` if that is convex or concave in its bases. The convexity
rules and the cone compiler both read it, since each such function is described by a weighted geometric mean.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from pyomo_sip.expressions.atoms import exponent_of
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.problem.signs import Signs

_MOST_STEPS = 64  # a product that is squared again and again has exponentially many factors


class Monomial(NamedTuple):
    """The product of `coefficients` and `powers`, in each of which a base has its exponent."""

    coefficients: list[tuple[Node, float]]
    """Those that are free of x."""
    sign: int
    """Of their product."""
    powers: dict[Node, float]
    is_concave: bool
    """Of the product of `powers`, which is convex otherwise."""


def as_monomial(signs: Signs, root: Node) -> Monomial | None:
    """None too for a single power of an affine base, and for a multiple of one function, which need no such rule."""
    graph, degrees = signs.graph, signs.graph.x_degree
    is_nested = exponent_of(graph, root) != 0 and degrees[graph.args[root][0]] > 1
    if not (is_nested or (graph.ops[root] == "product" and all(degrees[arg] for arg in graph.args[root]))):
        return None
    coefficients, powers, sign = list[tuple[Node, float]](), dict[Node, float](), 1
    pending = [(root, 1.0, True)]  # with whether no power encloses the node, so that a coefficient may be negative
    for count, (node, exponent, is_outer) in enumerate(pending):
        if count > _MOST_STEPS:
            return None
        op, args = graph.ops[node], graph.args[node]
        if op == "linear" and len(args) == 1 and graph.data[node][1] == 0:
            op, args = "product", (graph.constant(graph.data[node][0][0]), args[0])
        fixed = [arg for arg in args if op == "product" and not degrees[arg]]
        own_sign = math.prod(map(signs.sign, fixed))
        if inner := exponent_of(graph, node):
            pending.append((args[0], exponent * inner, False))
        elif op == "product" and (own_sign == 1 or (own_sign and is_outer)):
            coefficients, sign = coefficients + [(arg, exponent) for arg in fixed], sign * own_sign
            pending += [(arg, exponent, is_outer) for arg in args if degrees[arg]]
        else:
            powers[node] = powers.get(node, 0.0) + exponent
    rising, total = sum(p > 0 for p in powers.values()), sum(powers.values())
    is_concave = rising == len(powers) and total <= 1
    if not (is_concave or not rising or (rising == 1 and total >= 1)) or 0 in powers.values():
        return None
    return Monomial(coefficients, sign, powers, is_concave) if all(signs.sign(base) == 1 for base in powers) else None
