"""Translation of calls to a `pyo.ExternalFunction`: its converted arguments go in, and a black box's node comes out.

Each argument gets the range that the variables' bounds and the index set allow it, by interval arithmetic. No call
leaves those ranges.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.algebra import terms
from pyomo_sip.expressions.atoms.external import BLACK_BOX
from pyomo_sip.expressions.black_box import Argument, BlackBox, Site
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.intervals import Interval
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.modeling.statements import Statement
from pyomo_sip.problem.problem import Problem
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import BoxGeometry
from pyomo_sip.sets.moving import moves, unfolded
from pyomo_sip.sets.unbounded import is_unbounded

_ROUNDING = 1e-14  # of an enclosure's larger end
_NEAR_ZERO = 1 / 8  # of an argument's usual size


def call_node(
    problem: Problem,
    statement: Statement,
    region: IndexSet | None,
    box: BlackBox,
    constants: list[Any],
    nodes: dict[int, tuple[Node, Node]],
) -> Node:
    """A call in this statement, over this index set.

    `nodes` has the arguments that vary, by position: each as it is, and in a form whose enclosure is its range.
    """
    graph, (args, hulls) = problem.graph, map(list, zip(*nodes.values(), strict=True))
    axes = graph.leaves(args, "u")
    lower, upper = _hull(problem, region) if region else (np.zeros(0),) * 2
    is_moving = bool(axes and region and moves(region))
    if axes and region and not is_moving and np.isinf(upper - lower)[axes].any():
        raise SIPModelError(
            f"the external function '{box.name}' depends on an unbounded index, and nothing is known of it far out. "
            "Give the set finite bounds."
        )
    least, most = (ends[:, 0] for ends in enclosure(graph, hulls)(problem.bounds, (lower[None], upper[None])))
    least, most, start = finite_or(least, -np.inf), finite_or(most, np.inf), problem.start
    at_start = enclosure(graph, args)((start, start), (lower[None], upper[None]))
    sizes = finite_or(np.abs(at_start), 0.0).max(axis=0)[:, 0]
    ranges: list[tuple[float, float, float]] = np.column_stack([least, most, sizes]).tolist()
    varying = tuple(
        _argument(position, *ranges[i], graph.ops[node] in ("x", "u"), is_moving or graph.x_degree[node] > 0)
        for i, (position, (node, _)) in enumerate(nodes.items())
    )
    is_box = not (axes and region) or is_moving or isinstance(region, BoxGeometry) or is_unbounded(region)
    has_point = bool(axes) and (not is_box or len(axes) == len(lower))  # an unused axis would be searched in vain
    owner = f"{statement.data.ctype.__name__} '{statement.data.name}'"
    site = Site(box, owner, tuple(constants), varying, None if is_box else region)
    return graph.apply(BLACK_BOX, *args, *graph.coordinates(len(lower) * has_point), data=(site, ()))


def _argument(position: int, lower: float, upper: float, size: float, is_exact: bool, moves_with_x: bool) -> Argument:
    """`size` is the argument's at the start. A range that excludes 0 may span decades, so its nearer end counts too."""
    farthest = max((abs(end) for end in (lower, upper) if math.isfinite(end)), default=0.0)
    rounding = 0.0 if is_exact else min(_ROUNDING * farthest + 1e-290, (upper - lower) / 2)
    nearest = max(lower, -upper)
    typical = _NEAR_ZERO * (size if size > 1e-290 else min(upper - lower, 1.0))
    return Argument(position, lower, upper, rounding, min(typical, nearest) if nearest > 0 else typical, moves_with_x)


def _hull(problem: Problem, region: IndexSet) -> Interval:
    """A box that holds the set, wherever it may move within the variables' bounds."""
    if not moves(region):
        return region.lower, region.upper
    graph, ends = problem.graph, list[Array]()
    for piece in (unfolded(graph, piece) for piece in region.pieces()):
        for side, corner in enumerate((piece.fixed.lower, piece.fixed.upper)):
            nodes = _corner(graph, piece.offsets, piece.spreads, finite_or(corner, 0.0))
            found = enclosure(graph, nodes)(problem.bounds, (np.zeros((1, 0)),) * 2)[side][:, 0]
            ends.append(np.where(np.isinf(corner), corner, finite_or(found, (-np.inf, np.inf)[side])))
    return np.min(ends[::2], axis=0), np.max(ends[1::2], axis=0)


def _corner(graph: Graph, offsets: Sequence[Node], spreads: Sequence[Node], corner: Array) -> list[Node]:
    """offset + spread * corner with like terms collected, so that a + (b - a) has the enclosure of b."""
    parts = zip(offsets, spreads, corner.tolist(), strict=True)
    sums = (terms(graph, graph.linear([(1.0, offset), (end, spread)])) for offset, spread, end in parts)
    return [graph.linear([(weight, node) for node, weight in found.items()], offset) for found, offset in sums]
