"""The choice of a horizon: a constraint on an unbounded set goes in, and the length of its near part comes out.

The horizon lies beyond every distance at which one term of the body overtakes another. Any horizon gives the same
problem, but a good one leaves the body's peaks in the near part, where the search and the tolerance work best.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms import is_dimensionless
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.reformulations.compactification.expansion import Expansion
from pyomo_sip.reformulations.compactification.growth import (
    CONSTANT,
    EXPONENTIAL,
    POWER,
    Rate,
    Series,
    leading,
    summed,
    term,
)
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.unbounded import anchors

_BEYOND = 4.0  # times the last scale, so that the leading terms dominate in the tail
_WIDEST_RANGE = 9.0  # the natural logarithm of how much an exponential may change the near part's size
_NO_NEARER_CLUE = 16.0  # the step outward after a violation at the limit alone
FARTHEST = 1e30
_LADDER = np.unique(np.append(np.geomspace(1e-9, 1, 200), np.linspace(0, 1, 2001)[1:]))


def far_coordinate(graph: Graph, anchor: float, reach: float, axis: int, share: Node | None = None) -> Series:
    """anchor + reach * share / r, where r is the coordinate `axis`."""
    growing = term(graph, graph.one if share is None else share, ((Rate(axis, POWER), 1.0),), reach)
    return summed([(anchor, term(graph, graph.one)), (1, growing)])


def sides(region: IndexSet, axis: int) -> list[int]:
    """The directions, -1 or 1, in which the set is unbounded along an axis."""
    return [sign for sign, end in ((-1, region.lower[axis]), (1, region.upper[axis])) if math.isinf(end)]


def horizon(graph: Graph, body: Node, region: IndexSet, axis: int, x: Array, seen: Array) -> float:
    """The horizon's distance from the anchor. `seen` are the distances of earlier violations, and x is typical."""
    scales, is_exponential = scales_of(graph, body, region, axis, len(x))
    clues = scales or seen[np.isfinite(seen) & (seen > 0)].tolist()
    scale = max(clues, default=1 / _BEYOND) * _NO_NEARER_CLUE ** int(np.isinf(seen).sum())
    distance = min(_BEYOND * seen.max(initial=scale, where=np.isfinite(seen)), FARTHEST)
    distance = 2.0 ** math.ceil(math.log2(distance))  # so that terms which cancel do so without rounding
    return evaluable_distance(graph, body, region, axis, x, distance, is_exponential)


def scales_of(graph: Graph, body: Node, region: IndexSet, axis: int, size: int) -> tuple[list[float], bool]:
    """The distances at which terms overtake others, and whether the body may be exponential. x has `size` entries."""
    anchor, scales, is_exponential = float(anchors(region)[axis]), list[float](), False
    anywhere = np.full(size, -np.inf), np.full(size, np.inf)
    box = region.lower.copy(), region.upper.copy()
    box[0][axis], box[1][axis] = 0.0, 1.0
    for sign in sides(region, axis):
        expansion = Expansion(graph, {graph.coordinate(axis): far_coordinate(graph, anchor, sign, axis)}, box, anywhere)
        whole = expansion.of(body)
        is_exponential |= whole is None or any(r.kind == EXPONENTIAL and r != CONSTANT for r, _ in leading(whole))
        arguments = {graph.args[node][0] for node in expansion.known if is_dimensionless(graph.ops[node])}
        # Where only its distance from some origin is used, the coordinate's own size is no scale.
        parents = [node for node in graph.below([body]) if graph.coordinate(axis) in graph.args[node]]
        is_shifted = all(graph.ops[node] == "linear" for node in parents)
        for node, series in list(expansion.known.items()):
            if is_shifted and node == graph.coordinate(axis):
                continue
            scales += _crossings(graph, series or {}, node in arguments)
            if graph.ops[node] == "maximum":
                branches = [expansion.of(arg) or {} for arg in graph.args[node]]
                scales += [
                    s
                    for pair in pairwise(branches)
                    for s in _crossings(graph, summed(zip((1, -1), pair, strict=True)), False)
                ]
    return scales, is_exponential


def _crossings(graph: Graph, series: Series, is_argument: bool) -> Iterator[float]:
    """Where the highest power with a known coefficient overtakes each lower one; for an argument, also 1."""
    powers = [
        (growth[0][1] if growth else 0.0, abs(coefficient))
        for (growth, node), coefficient in series.items()
        if node == graph.one and len(growth) < 2 and all(rate.kind == POWER for rate, _ in growth)
    ]
    powers += [(0.0, 1.0)] * is_argument
    top, size = max(powers, default=(0.0, 1.0))
    for power, other in powers:
        if power < top and math.isfinite(other / size) and other / size > 0:
            yield math.exp(min(math.log(other / size) / (top - power), math.log(FARTHEST)))


def evaluable_distance(
    graph: Graph, body: Node, region: IndexSet, axis: int, x: Array, distance: float, is_exponential: bool
) -> float:
    """`distance`, or less if the body overflows before it, or is exponential and changes size too much on the way."""
    size, base, steps = tape(graph, [magnitude(graph, body)]), anchors(region), distance * _LADDER
    fits = np.ones(len(steps), dtype=bool)
    for sign in sides(region, axis):
        points = np.tile(base, (len(steps), 1))
        points[:, axis] += sign * steps
        with np.errstate(all="ignore"):
            sizes = np.log(size(x, points)[0])
            fits &= sizes != np.inf
            fits &= ~(np.isnan(sizes) & np.isnan(sizes[-1]) & ~np.isnan(sizes[0]))  # inf / inf, and no mere pole
            if is_exponential and np.isfinite(sizes).any():
                usable = np.where(np.isfinite(sizes), sizes, np.nan)
                fits &= ~(np.fmax.accumulate(usable) - sizes > _WIDEST_RANGE) | (steps < steps[np.nanargmax(usable)])
                fits &= ~(sizes - max(usable[np.isfinite(usable)][0], 0.0) > _WIDEST_RANGE)
    return distance if fits.all() else float(steps[max(int(fits.argmin()) - 1, 0)])


def magnitude(graph: Graph, root: Node) -> Node:
    """The sum of the absolute values of the terms in x, and of the rest as one term."""
    sizes: dict[Node, Node] = {}

    def of(node: Node) -> Node:
        if graph.ops[node] == "constant":
            return graph.constant(abs(graph.data[node]))
        return sizes[node] if node in sizes else graph.apply("abs", node)

    for node in graph.below([root], graph.x_degree.__getitem__):
        op, args = graph.ops[node], graph.args[node]
        if op == "linear":
            pairs = list(zip(graph.data[node][0], args, strict=True))
            data = graph.linear([pair for pair in pairs if not graph.x_degree[pair[1]]], graph.data[node][1])
            sizes[node] = graph.linear([(1.0, of(data)), *((abs(w), of(a)) for w, a in pairs if graph.x_degree[a])])
        elif op in ("product", "square", "power"):
            parts = [of(arg) for arg in args]
            sizes[node] = graph.product(*parts) if op == "product" else graph.with_args(node, parts)
        elif op in ("abs", "norm"):
            sizes[node] = graph.total(map(of, args))
        elif op == "select":
            sizes[node] = graph.select(args[0], of(args[1]), of(args[2]))
    return of(root)


def eased(graph: Graph, body: Node, share: float) -> Node:
    """The body less this share of its terms. Each branch of a maximum, or row of a matrix, goes by its own terms."""
    op, args = graph.ops[body], graph.args[body]
    if op == "maximum" and graph.x_degree[body]:
        return graph.maximum([eased(graph, arg, share) for arg in args])
    if op == "lambda_max" and graph.x_degree[body]:
        entries, diagonal = list(args), graph.data[body].diagonal
        entries[diagonal] = [eased(graph, entry, share) for entry in entries[diagonal]]
        return graph.with_args(body, entries)
    pairs = list(zip(graph.data[body][0], args, strict=True)) if op == "linear" else []
    maxima = [
        (weight, arg)
        for weight, arg in pairs
        if weight > 0 and graph.ops[arg] in ("maximum", "lambda_max") and graph.x_degree[arg]
    ]
    if not maxima:
        return graph.linear([(1.0, body), (-share, magnitude(graph, body))])
    rest = graph.linear([pair for pair in pairs if pair not in maxima], graph.data[body][1])
    return graph.linear([(weight, eased(graph, arg, share)) for weight, arg in [*maxima, (1.0, rest)]])
