"""The units in which SCIP gets a nonconvex problem. Its tolerances are absolute, and apply to each subexpression.

In go a problem, its cuts, bounds on x, and the best x that is known. Out come `Coordinates` for the variables, and the
magnitude of every subexpression. Both change with the user's units, so what SCIP gets does not.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import frontier
from pyomo_sip.expressions.atoms import exponent_of
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import NO_POINT, tape
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.problem import Problem

_LARGEST_CURVED = 4.0  # units; SCIP drops small coefficients, which is harmless while the powers of y are moderate
_NARROW = 1e3  # times a variable's typical size; wider bounds would make y too small near the best x
NO_BOUND = 1e19  # a wider range stands for none
_NO_SIZE = 1e-100  # below this, a size is the margin of an enclosure of 0
_LEAST_SHARE = 1e-3  # of its natural step: the least size of a variable that enters linearly, as a minimax error does
_STEPS = [*(2.0**k for k in range(-127, 128)), math.inf]
_FELT = 0.25  # of a function's magnitude: the change that a natural step makes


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


def coordinates(problem: Problem, bounds: Bounds, x: Array, steps: Array) -> Coordinates:
    """`steps` are the `natural_steps`. They give a size to a variable that is 0 at x."""
    lower, upper = bounds
    nearest = np.clip(0.0, lower, upper)
    origin = np.where(np.abs(nearest) > upper - lower, nearest, 0.0)
    reach, offset = np.maximum(upper - origin, origin - lower), np.abs(np.clip(x, lower, upper) - origin)
    is_curved = np.isin(np.arange(problem.size), curved_variables(problem.graph, problem.bodies()))
    typical = np.minimum(np.maximum(offset, np.where(is_curved, 1.0, _LEAST_SHARE) * steps), reach)
    # Variables with equal bounds get equal units, so that SCIP can find the model's symmetries.
    units = np.where(is_curved & (reach < _NARROW * typical), reach / _LARGEST_CURVED, typical)
    return Coordinates(bounds, origin, np.where(problem.integer | (units == 0), 1.0, units), typical)


def natural_steps(problem: Problem, cuts: Cuts, x: Array) -> Array:
    """For each variable, the least step from x that changes some function by a good part of its magnitude.

    x itself is no guide, since it may be 0 but for rounding. So the magnitudes are first those of the constants. The
    variables that have a step from these then give a magnitude to the functions that have no constant.
    """
    graph, steps, (lower, upper) = problem.graph, np.zeros(problem.size), problem.bounds
    parts = [(body, NO_POINT) for body in (problem.objective, *(row.body for row in problem.rows))]
    parts += [(c.body, points) for c, points in zip(problem.constraints, cuts, strict=True) if len(points)]
    for fallback in (np.where(upper - lower < NO_BOUND, upper - lower, 0.0), np.where(x != 0, np.abs(x), 1.0)):
        at = coordinates(problem, problem.bounds, np.zeros(problem.size), steps)
        found = np.full(problem.size, np.inf)
        for body, points in parts if not steps.all() else ():
            size = max(magnitudes(graph, body, point[None], at).get(body, 0.0) for point in points)
            for j in graph.leaves([body], "x") if size else ():
                if not steps[j]:
                    values = partial(tape(graph, [body]), points=points)
                    found[j] = min(found[j], _least_step(values, problem.bounds, x, j, size))
        steps = np.where(steps > 0, steps, np.where(np.isfinite(found), found, fallback))
    return steps


def _least_step(values: Callable[[Array], Array], bounds: Bounds, x: Array, j: int, size: float) -> float:
    at_x, direction = values(x), np.arange(len(x)) == j

    def is_felt(step: float) -> bool:
        changes = (np.abs(values(np.clip(x + own * direction, *bounds)) - at_x) for own in (step, -step))
        return any((change > _FELT * size).any() for change in changes)

    return _STEPS[bisect_left(_STEPS[:-1], True, key=is_felt)]


def objective_magnitude(problem: Problem, at: Coordinates) -> float:
    return magnitudes(problem.graph, problem.objective, NO_POINT, at).get(problem.objective, 1.0)


def ranges(graph: Graph, body: Node, point: Array, at: Coordinates) -> dict[Node, tuple[float, float]]:
    """The ranges over the bounds of the nodes that depend on x, and of their arguments, in topological order."""
    has_x = graph.x_degree.__getitem__
    nodes = sorted({*graph.below([body], has_x), *frontier(graph, [body], has_x)})
    lower, upper = (end[:, 0] for end in enclosure(graph, nodes)(at.bounds, (point, point), np.inf))
    return dict(
        zip(nodes, zip(np.fmax(lower, -np.inf).tolist(), np.fmin(upper, np.inf).tolist(), strict=True), strict=True)
    )


def magnitudes(graph: Graph, body: Node, point: Array, at: Coordinates) -> dict[Node, float]:
    """For each node that is not 0 at the point, its size if the variables have typical sizes and no terms cancel.

    It is kept within the node's range over the bounds. So exp(-9000 / T) is small, and so is T - 300 in a narrow box.
    """
    sizes: dict[Node, float] = {}
    for node, (lower, upper) in ranges(graph, body, point, at).items():
        op, data, args = graph.ops[node], graph.data[node], [sizes.get(arg, 0.0) for arg in graph.args[node]]
        least, most = max(0.0, lower, -upper), max(-lower, upper)
        if op == "x":
            size = abs(at.origin[data]) + at.typical[data]
        elif not graph.x_degree[node]:
            size = least
        elif op == "linear":
            size = sum(abs(weight) * arg for weight, arg in zip(data[0], args, strict=True)) + abs(data[1])
            most = most if graph.x_degree[node] == 1 else math.inf  # SCIP cannot resolve nonlinear terms that cancel
        elif op == "product":
            size = args[0] * args[1]
        elif op in ("abs", "norm", "maximum", "select"):
            size = max(args[op == "select" :])
        else:
            size = np.power(args[0], exponent_of(graph, node))
        if _NO_SIZE < (size := min(max(size, least), most)) < math.inf:
            sizes[node] = 2.0 ** round(math.log2(size))
    return sizes
