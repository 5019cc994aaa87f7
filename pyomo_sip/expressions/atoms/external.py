"""The record of a black box, and the questions that decide how sparing an algorithm is with its values.

A node's data is its `Site`, and the arguments by which it is differentiated. The record has no enclosure and no
curvature. So nothing is proved of it, and of the index point alone it is just data.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms.record import REALS, Atom, Continuity
from pyomo_sip.expressions.black_box import BlackBox, Site
from pyomo_sip.expressions.nodes import Graph, Node

BLACK_BOX = "black box"


def _values(operands: Array, data: list[tuple[Site, tuple[int, ...]]]) -> Array:
    return np.array([site.derivative(by, own) for own, (site, by) in zip(operands, data, strict=True)])


def _slope(graph: Graph, _: Node, node: Node, which: int) -> Node:
    site, by = graph.data[node]
    if which >= len(site.varying):  # the index point only says where the call is made
        return graph.zero
    return graph.apply(BLACK_BOX, *graph.args[node], data=(site, tuple(sorted((*by, which)))))


ATOMS = {
    BLACK_BOX: Atom(
        value=_values, domain=REALS, is_variadic=True, prepare=list, slope=_slope, continuity=Continuity.SMOOTH
    )
}


def black_boxes(graph: Graph) -> list[BlackBox]:
    """Those that the nodes of a translated problem use."""

    def find() -> list[BlackBox]:
        nodes = zip(graph.ops, graph.data, strict=True) if BLACK_BOX in graph.ops else ()
        return list(dict.fromkeys(data[0].box for op, data in nodes if op == BLACK_BOX))

    return graph.cached("black boxes", find)


def black_box_nodes(graph: Graph, roots: Iterable[Node]) -> list[Node]:
    """The calls below the roots, and the states whose equations make one."""
    return [node for node in graph.below(roots) if _calls(graph, node)] if black_boxes(graph) else []


def _calls(graph: Graph, node: Node) -> bool:
    if graph.ops[node] != "implicit" or not (system := getattr(graph.data[node], "system", None)):
        return graph.ops[node] == BLACK_BOX
    return graph.cached(
        ("calls", system),
        lambda: bool(black_box_nodes(graph, system.residuals(graph, graph.coordinates(system.size), graph.args[node]))),
    )


def calls_at_each_x(graph: Graph, roots: Iterable[Node]) -> bool:
    """Whether some black box depends on x, so that the values of earlier iterations do not serve again."""
    return any(graph.x_degree[node] for node in black_box_nodes(graph, roots))
