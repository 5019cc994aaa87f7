"""The places in the index set where a body's tables and splines pass from one piece to the next.

`knots_along` takes a coordinate, and returns the positions at which an argument of that coordinate alone reaches a
knot. The search looks there first. `split_at_knots` cuts a proof's boxes there, so that f is analytic on most of them.
No claim rests on these positions: a box that still holds a knot is enclosed as such.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms.tables import PIECEWISE
from pyomo_sip.expressions.intervals import Interval
from pyomo_sip.expressions.nodes import GENERAL, Graph, Node
from pyomo_sip.expressions.piecewise import Piecewise
from pyomo_sip.expressions.tape import tape
from pyomo_sip.lower_level.base import LowerLevelProblem
from pyomo_sip.lower_level.contents import has_any

_CELLS = 1024  # an argument is taken to be monotone on each
_BISECTIONS = 64
_MOST_PASSES = 1 << 16  # an argument that swings to and fro may pass so many knots, or each one twice
_MOST_BOXES = 20_000  # in several dimensions, where their number is a product
_SLIVER = 1e-13  # of a position and its cell: more than the rounding error of most arguments


def tables_in(graph: Graph, body: Node) -> dict[Node, list[Piecewise]]:
    """The functions that the body applies to each argument that depends on u."""
    found: dict[Node, list[Piecewise]] = {}
    for node in graph.below([body] * has_any(graph, body, *PIECEWISE), lambda node: graph.u_degree[node] == GENERAL):
        if graph.ops[node] in PIECEWISE:
            found.setdefault(graph.args[node][0], []).append(graph.data[node])
    return found


def knots_along(subproblem: LowerLevelProblem, axis: int, x: Array | None = None) -> Array:
    """In increasing order, and at a jump on both sides. Without `x`, those that move with it are left out."""
    graph, region, found = subproblem.graph, subproblem.region, list[Array]()
    for argument, functions in tables_in(graph, subproblem.body).items():
        if graph.leaves([argument], "u") == [axis] and (x is not None or not graph.x_degree[argument]):
            knots = np.unique(np.concatenate([function.knots for function in functions]))
            before, after = _crossings(subproblem, argument, knots, axis, np.zeros(0) if x is None else x)
            found += [after] if all(function.smoothness for function in functions) else [before, after]
    if not found:
        return np.zeros(0)
    positions = np.unique(np.concatenate(found))
    return positions[(positions >= region.lower[axis]) & (positions <= region.upper[axis])]


def _crossings(subproblem: LowerLevelProblem, argument: Node, knots: Array, axis: int, x: Array) -> Interval:
    """Pairs of neighbouring positions between which the argument passes a knot, by bisection of all at once."""
    graph, region = subproblem.graph, subproblem.region
    if graph.ops[argument] == "u":
        return np.nextafter(knots, -np.inf), knots

    def values(positions: Array) -> Array:
        return tape(graph, [argument])(x, np.broadcast_to(positions[:, None], (len(positions), region.dim)))[0]

    line = np.linspace(region.lower[axis], region.upper[axis], _CELLS + 1)
    ranks = knots.searchsorted(values(line), "right")
    counts = np.abs(np.diff(ranks))
    cells = np.repeat(np.arange(_CELLS), counts if counts.sum() <= max(2 * len(knots), _MOST_PASSES) else 0)
    passed = knots[np.minimum(ranks[:-1], ranks[1:])[cells] + np.arange(len(cells)) - cells.searchsorted(cells)]
    before, after, rises = line[cells], line[cells + 1], ranks[cells] < ranks[cells + 1]
    for _ in range(_BISECTIONS if len(cells) else 0):
        middles = (before + after) / 2
        is_past = (values(middles) >= passed) == rises
        before, after = np.where(is_past, before, middles), np.where(is_past, middles, after)
    return before, after


def split_at_knots(subproblem: LowerLevelProblem, axes: list[int], x: Array, boxes: Interval) -> Interval:
    """Boxes with the same union. Each knot gets a sliver, so that rounding cannot carry it into the next box."""
    lower, upper = boxes
    for axis in axes if len(lower) else ():
        if not (subproblem.region.movable[axis] and len(knots := knots_along(subproblem, axis, x))):
            continue
        margins = _SLIVER * (np.abs(knots) + subproblem.region.width[axis] / len(knots))
        cuts = np.concatenate([[-np.inf], np.unique([knots - margins, knots + margins]), [np.inf]])
        first = cuts.searchsorted(lower[:, axis], "right")
        counts = np.maximum(cuts.searchsorted(upper[:, axis]) - first, 0) + 1
        if counts.sum() <= max(2 * len(cuts) * (len(axes) == 1), _MOST_BOXES):
            box = np.repeat(np.arange(len(lower)), counts)
            end = first[box] + np.arange(len(box)) - box.searchsorted(box)
            lower, upper = lower[box], upper[box]
            lower[:, axis] = np.maximum(lower[:, axis], cuts[end - 1])
            upper[:, axis] = np.minimum(upper[:, axis], cuts[end])
    return lower, upper
