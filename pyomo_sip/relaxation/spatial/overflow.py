"""SCIP takes 1e20 for infinity, and excludes every x at which a subexpression is larger, even if that x is feasible.

`saturated` takes a problem, and returns one whose sigmoids cannot overflow. `overflowing` finds what else may.
"""

from __future__ import annotations

import math

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import substitute, terms
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.problem.fixing import with_bodies
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.signs import Signs
from pyomo_sip.relaxation.spatial.scaling import Coordinates, magnitudes, ranges

_LARGEST = 1e17  # times a node's magnitude
_LEAST_FACTOR = 1e-3  # of its magnitude; a smaller factor may make up for an overflow
_SATURATION = 33.0  # 1 / (1 + exp(a)) is 5e-15 here, which is far below the room that each row has
_EXPONENTIALS = frozenset({"exp", "expm1", "sinh", "cosh", "pow"})
_POWERS = frozenset({"square", "power"})
_GROWING = frozenset({"abs", "maximum", "norm", *_POWERS, *_EXPONENTIALS} - {"pow"})


def saturated(problem: Problem) -> Problem:
    """The problem with the argument of each sigmoid cut off where its value no longer changes."""
    graph, bodies = problem.graph, problem.bodies()
    regions = [None] * (1 + len(problem.rows)) + [c.region for c in problem.constraints]
    for i, (body, region) in enumerate(zip(bodies, regions, strict=True)):
        signs, new = Signs(problem, [body], region), dict[Node, Node]()
        for node in graph.below([body], graph.x_degree.__getitem__):
            args = [new.get(arg, arg) for arg in graph.args[node]]
            if graph.ops[node] in ("tanh", "expit"):
                rate = 2 if graph.ops[node] == "tanh" else -1  # their formulas have exp(rate * a)
                args = [_clipped(signs, graph.args[node][0], args[0], rate, _SATURATION)]
            elif graph.ops[node] == "reciprocal" and (found := _logistic(graph, graph.args[node][0])):
                power, end = found
                [exponent] = graph.args[power]
                clipped = graph.apply("exp", _clipped(signs, exponent, new.get(exponent, exponent), 1, end))
                args = substitute(graph, graph.args[node], {power: clipped})
            if tuple(args) != graph.args[node]:
                new[node] = graph.with_args(node, args)
        bodies[i] = new.get(body, body)
    return with_bodies(problem, bodies)


def _logistic(graph: Graph, denominator: Node) -> tuple[Node, float] | None:
    """For c + k exp(a) with c / k > 0: the node exp(a), and the a at which c no longer counts."""
    weights, offset = terms(graph, denominator)
    for node, weight in weights.items():
        if len(weights) == 1 and graph.ops[node] == "exp" and offset / weight > 0:
            return node, _SATURATION + math.log(offset / weight)
    return None


def _clipped(signs: Signs, stated: Node, node: Node, rate: int, end: float) -> Node:
    """The node, cut off where rate * node reaches the end. `stated` is its form in the problem."""
    graph = signs.graph
    if max(rate * own for own in signs.range(stated)) <= end:
        return node
    return (graph.minimum if rate > 0 else graph.maximum)([node, graph.constant(end / rate)])


def overflowing(graph: Graph, body: Node, sign: int, point: Array, at: Coordinates) -> Node | None:
    """A node that may overflow although `sign * body`, which is bounded from above, does not grow with it."""
    nodes = graph.below([body], graph.x_degree.__getitem__)
    if not any(graph.ops[node] in _EXPONENTIALS or graph.ops[node] in _POWERS for node in nodes):
        return None
    ends, sizes, effects = ranges(graph, body, point, at), magnitudes(graph, body, point, at), {body: sign}
    for node in reversed(nodes):
        op, args, effect, (lower, upper) = graph.ops[node], graph.args[node], effects[node], ends[node]
        largest = max(-lower if effect >= 0 else 0.0, upper if effect <= 0 else 0.0)
        is_exponential = op in _EXPONENTIALS and (op != "pow" or not graph.x_degree[args[0]])
        # A power is infinite at a pole, where only a sliver of x is lost.
        if largest > _LARGEST * sizes.get(node, 1.0) and (is_exponential or (op in _POWERS and largest < math.inf)):
            return node
        for which, arg in enumerate(args):
            if op == "linear":
                own = effect if graph.data[node][0][which] > 0 else -effect
            elif op == "product":
                (least, most), size = ends[args[1 - which]], _LEAST_FACTOR * sizes.get(args[1 - which], 0.0)
                own = effect * ((least > size) - (most < -size))
            else:
                own = int(effect == 1 and op in _GROWING)
            effects[arg] = own if effects.get(arg, own) == own else 0
    return None
