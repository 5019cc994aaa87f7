"""The units in which SCIP gets a nonconvex problem. Its tolerances are absolute, and apply to each subexpression.

In go a problem, its cuts, bounds on x, and the best x that is known. Out come `Coordinates` for the variables, and the
magnitude of every subexpression. Both change with the user's units, so what SCIP gets does not.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.algebra import frontier
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.problem import Problem
from pyomo_sip.relaxation.backends.scip_expressions import exponent_of

_LARGEST_CURVED = 16.0  # SCIP drops small coefficients, which is harmless only while the powers of y stay moderate
_LEAST_SHARE = 1e-3  # of the step that changes some function by its own size; a smaller x_j may be 0 but for rounding


@dataclass(frozen=True)
class Coordinates:
    """x = origin + units * y, where y is SCIP's variable."""

    bounds: Bounds
    origin: Array
    units: Array
    typical: Array
    """The size of x - origin near the best x."""

    def x(self, y: Array) -> Array:
        return np.clip(self.origin + self.units * y, *self.bounds)

    def y(self, x: Array) -> Array:
        return (x - self.origin) / self.units


def curved_variables(graph: Graph, roots: list[Node]) -> list[int]:
    """The positions of the variables in which the roots are not affine, with coefficients that may depend on u."""
    degrees = graph.x_degree

    def is_curved(node: Node) -> bool:
        is_multiple = graph.ops[node] in ("product", "select") and not min(degrees[arg] for arg in graph.args[node][:2])
        return graph.ops[node] != "linear" and not is_multiple

    return graph.leaves(filter(is_curved, graph.below(roots, lambda node: degrees[node] > 1)), "x")


def coordinates(problem: Problem, cuts: Cuts, bounds: Bounds, x: Array) -> Coordinates:
    lower, upper = bounds
    nearest = np.clip(0.0, lower, upper)
    origin = np.where(np.abs(nearest) > upper - lower, nearest, 0.0)
    reach, offset = np.maximum(upper - origin, origin - lower), np.clip(x, lower, upper) - origin
    is_curved = np.isin(np.arange(problem.size), curved_variables(problem.graph, problem.bodies()))
    steps = _natural_steps(problem, cuts, origin + offset, offset)
    typical = np.minimum(np.maximum(np.abs(offset), np.where(is_curved, 1.0, _LEAST_SHARE) * steps), reach)
    typical = np.where(np.isfinite(typical), typical, np.abs(offset))
    typical = np.where(typical > 0, typical, 1.0)
    units = np.maximum(typical, finite_or(reach, 0.0) * is_curved / _LARGEST_CURVED)
    return Coordinates(bounds, origin, np.where(problem.integer, 1.0, units), typical)


def _natural_steps(problem: Problem, cuts: Cuts, x: Array, offset: Array) -> Array:
    """For each variable, the least step that changes some function by the size of its terms at x, to first order."""
    steps = np.full(problem.size, np.inf)
    groups = [([problem.objective, *(row.body for row in problem.rows)], NO_POINT)]
    for bodies, points in groups + [([c.body], own) for c, own in zip(problem.constraints, cuts, strict=True)]:
        of = jacobian(problem.graph, bodies)
        values, entries = of(x, points)
        sizes = (finite_or(np.abs(values), 0.0) + of.sizes(entries, np.abs(offset))).max(axis=1, initial=0.0)
        own = sizes[of.rows] / finite_or(np.abs(entries), 0.0).max(axis=1, initial=0.0)
        np.minimum.at(steps, of.columns, np.where(own > 0, own, np.inf))
    return steps


def magnitudes(graph: Graph, body: Node, points: Array, at: Coordinates) -> dict[Node, Array]:
    """For each node, its size at each point if the variables have their typical sizes and no terms cancel.

    It is kept within the node's range over the bounds. So exp(-9000 / T) is small, and so is T - 300 in a narrow box.
    """
    nodes = sorted(
        {*graph.below([body], graph.x_degree.__getitem__), *frontier(graph, [body], graph.x_degree.__getitem__)}
    )
    sizes: dict[Node, Array] = {}
    for node, lower, upper in zip(nodes, *enclosure(graph, nodes)(at.bounds, (points, points), np.inf), strict=True):
        op, data = graph.ops[node], graph.data[node]
        args = [sizes[arg] for arg in graph.args[node]] if graph.x_degree[node] else []
        if op == "x":
            size = np.abs(at.origin[data]) + at.typical[data]
        elif not args:
            size = 0.0
        elif op == "linear":
            size = np.abs(data[0]) @ np.array(args) + abs(data[1])
        elif op == "product":
            size = args[0] * args[1]
        elif op in ("abs", "norm", "maximum", "select"):
            size = np.max(args[op == "select" :], axis=0)
        else:
            size = args[0] ** exponent_of(graph, node)
        least, most = np.fmax(np.fmax(lower, -upper), 0.0), np.maximum(-lower, upper)
        sizes[node] = finite_or(np.fmin(np.fmax(size, least), most), 1.0)
    return sizes
