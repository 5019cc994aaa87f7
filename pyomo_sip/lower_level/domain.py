"""Detection of a constraint that is undefined at some point of its index set, whatever x is.

`check_domain` takes a constraint before the solve, and searches by interval bisection for a pole or a domain error in
the operations that depend on u alone. It raises a `SIPModelError` that names the point, or returns nothing.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array, format_point
from pyomo_sip.clock import Clock
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.atoms import may_be_undefined
from pyomo_sip.expressions.enclosure import enclosure, has_enclosures
from pyomo_sip.expressions.nodes import GENERAL, Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.lower_level.boxes import domain_slack, relative_widths, subdivide
from pyomo_sip.problem.problem import SemiInfinite

_NO_X = np.zeros(0)
_BATCH = 256
_ROUNDS_FOR_A_DIMENSION = 24
_WORDS = {"reciprocal": "a division", "pow": "a power"}


def undefined_at(name: str, point: Array, what: str = "the expression", where: str = "at") -> SIPModelError:
    return SIPModelError(
        f"Constraint '{name}' is undefined {where} the index point {format_point(point)}: {what} has a pole or leaves "
        "its domain there. Shrink the index set, multiply out the denominator, or guard the term with Expr_if."
    )


def check_domain(graph: Graph, constraint: SemiInfinite, clock: Clock) -> None:
    """Bisect the boxes on which an operation's enclosure is undefined, and raise if they shrink to such a point."""
    risky, region = _risky_nodes(graph, constraint.body), constraint.region
    if not risky:
        return

    def check_points(points: Array) -> None:
        bad = ~np.isfinite(tape(graph, risky)(_NO_X, points))
        if bad.any():
            node, point = np.argwhere(bad)[0]
            raise undefined_at(constraint.name, points[point], _describe(graph, risky[node]))

    check_points(region.landmarks())
    if not region.is_listable:  # the search or the proof finds any other such point
        return
    limits = region.inequalities(graph, graph.coordinates(region.dim))
    used = np.zeros(region.dim, dtype=bool)
    used[graph.leaves(risky + limits, "u")] = True
    for lower, upper in region.cover():
        clock.check()
        if region.is_finite:
            check_points(lower)
            continue
        if not has_enclosures(graph, risky + limits):
            return
        upper = np.where(used, upper, lower)
        for _ in range(_ROUNDS_FOR_A_DIMENSION * min(int(used.sum()), 4)):
            least, _ = enclosure(graph, risky + limits)(
                (_NO_X, _NO_X), (lower, upper), domain_slack((lower, upper), region.width)
            )
            suspect = np.isnan(least[: len(risky)]) & ~(least[len(risky) :] > 0).any(axis=0)
            chosen = np.flatnonzero(suspect.any(axis=0))
            if not len(chosen):
                break
            chosen = chosen[:: max(4 * len(chosen) // _BATCH, 1)]
            lower, upper, suspect = lower[chosen], upper[chosen], suspect[:, chosen]
            middles = (lower + upper) / 2
            # `contains` would admit points just outside.
            inside = (tape(graph, limits)(_NO_X, middles) <= 0).all(axis=0)
            check_points(middles[inside])
            is_tiny = relative_widths((lower, upper), region.width).max(axis=1) == 0
            for box in np.flatnonzero(is_tiny & inside)[:1]:
                raise undefined_at(
                    constraint.name, middles[box], _describe(graph, risky[suspect[:, box].argmax()]), "near"
                )
            lower, upper = subdivide((lower, upper), region.width, _BATCH)


def _risky_nodes(graph: Graph, body: Node) -> list[Node]:
    """Return the operations in u alone that have a restricted domain.

    An Expr_if is returned as a whole, since its condition may guard the operations in its branches.
    """
    if graph.u_degree[body] < GENERAL:
        return []
    nodes = graph.below([body], lambda node: graph.ops[node] != "select" and graph.u_degree[node])
    guarded = [arg for node in nodes for arg in graph.args[node] if graph.ops[arg] == "select"]
    risky = [node for node in nodes if may_be_undefined(graph.ops[node])]
    return [node for node in dict.fromkeys(risky + guarded) if not graph.x_degree[node] and graph.u_degree[node]]


def _describe(graph: Graph, node: Node) -> str:
    op = graph.ops[node]
    return "a branch of Expr_if" if op == "select" else _WORDS.get(op, op)
