"""Generalised fractional programs, such as a minimax fit by a quotient p / q of affine functions of x.

`as_fractional` takes a `Problem` whose objective is one variable, and says whether it is such a program. Where each
denominator has a given sign, its sublevel sets are convex: multiply each constraint by its denominator. `homogenized`
is the transformation of Charnes and Cooper, x = y / tau, after which the denominators can be normalised.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sip.expressions.algebra import factors, terms
from pyomo_sip.expressions.atoms import Continuity, continuity_of
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.problem import OrdinaryRow, Problem, Variable
from pyomo_sip.problem.signs import SignProver, Signs
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import BoxGeometry
from pyomo_sip.sets.unbounded import UnboundedBox, is_unbounded

SIGN = "the sign of a denominator"

_HOMOGENEOUS = ("linear", "abs", "norm", "maximum")  # f(c a) = c f(a) for c > 0
_BOXES = (BoxGeometry, UnboundedBox)


@dataclass(frozen=True)
class Denominator:
    """An affine function of x, on one piece of an index set. It is never 0 there at a feasible x."""

    node: Node
    region: IndexSet


@dataclass(frozen=True)
class Fractional:
    """The program's parts. Each list has an entry for each semi-infinite constraint."""

    denominators: list[Denominator | None]
    slopes: list[Node]
    """The derivative by the objective's variable. It is free of x, and a worse objective never makes it harder."""
    signs: dict[Denominator, int]
    """The sign that the bounds or the constraints give each denominator, or 0."""

    @property
    def has_constant_signs(self) -> bool:
        """Whether no denominator can change its sign on its piece without passing through 0."""
        return all(sign or _is_connected(own.region) for own, sign in self.signs.items())


def _is_connected(region: IndexSet) -> bool:
    return isinstance(region, _BOXES) or region.projects_exactly


def as_fractional(problem: Problem, level: int, prover: SignProver) -> Fractional | None:
    """`level` is the position of the objective's variable."""
    graph, sense = problem.graph, int(np.sign(problem.linear_cost[0][level]))
    denominators, slopes = list[Denominator | None](), list[Node]()
    for c in problem.constraints:
        curved = graph.below([c.body], lambda node: graph.x_degree[node] > 1)
        below = [graph.args[node][0] for node in curved if graph.ops[node] == "reciprocal"]
        if len(below) > 1 or any(graph.x_degree[q] > 1 or _jumps(graph, q) for q in below):
            return None
        if any(graph.ops[node] not in ("product", "reciprocal", *_HOMOGENEOUS) for node in curved):
            return None
        slope = partials(graph, [c.body], "x")[0].get(level, graph.zero)
        if graph.x_degree[slope] or (slope != graph.zero and _sign(problem, slope, c.region, prover) != -sense):
            return None
        denominators.append(Denominator(below[0], c.region) if below else None)
        slopes.append(slope)
    if not any(denominators) or level in graph.leaves([row.body for row in problem.rows], "x"):
        return None
    signs = {own: _implied_sign(problem, own, prover) for own in denominators if own}
    return Fractional(denominators, slopes, signs)


def least_cost(problem: Problem, level: int) -> float:
    """A lower bound from the two sides of one limit: r <= e and -r <= e add up to e >= 0."""
    graph, least = problem.graph, -math.inf
    slope, constant = float(problem.linear_cost[0][level]), problem.linear_cost[1]
    for a, b in itertools.pairwise(problem.constraints):
        weights, offset = terms(graph, graph.total([a.body, b.body]))
        if a.region is b.region and isinstance(a.region, _BOXES) and list(weights) == [graph.variable(level)]:
            least = max(least, constant - slope * offset / weights[graph.variable(level)])
    return least


def _jumps(graph: Graph, node: Node) -> bool:
    return any(continuity_of(graph.ops[part]) is Continuity.JUMPS for part in graph.below([node]))


def _sign(problem: Problem, node: Node, region: IndexSet, prover: SignProver) -> int:
    return Signs(problem, [node], region, None if is_unbounded(region) else prover).sign(node)


def _implied_sign(problem: Problem, own: Denominator, prover: SignProver) -> int:
    """From the bounds, or from a constraint q >= c or q <= -c with c >= 0, on a set that covers q's own."""
    graph, region = problem.graph, own.region
    fixed, (varying,) = factors(graph, own.node)
    outer = math.prod(_sign(problem, factor, region, prover) for factor in fixed)
    weights, offset = terms(graph, varying)
    for c in problem.constraints:
        is_around = (
            isinstance(c.region, _BOXES)
            and c.region.dim == region.dim
            and (c.region.lower <= region.lower).all() & (region.upper <= c.region.upper).all()
        )
        if c.region is region or is_around:
            theirs, shift = terms(graph, c.body)
            for sign in (1, -1):
                if theirs == {node: -sign * weight for node, weight in weights.items()} and shift >= -sign * offset:
                    return outer * sign
    if _is_connected(region):  # as in 1 + q t, it may be free of x at the origin
        nodes = [own.node, *partials(graph, [own.node], "x")[0].values()]
        value, *slopes = tape(graph, nodes)(np.zeros(problem.size), region.project(np.zeros((1, region.dim))))[:, 0]
        if abs(value) > 0 and not any(slopes):
            return int(np.sign(value))
    return _sign(problem, own.node, region, prover)


def _times(graph: Graph, root: Node, factor: Node, known: dict[Node, Node]) -> Node | None:
    """The root times a positive factor, given that product for the nodes in `known`.

    The factor is moved inward until it meets one of those, or a term that is free of x. None if it cannot be.
    """
    result, holding = dict(known), set(known)

    def of(node: Node) -> Node | None:
        return result.get(node) if graph.x_degree[node] else graph.product(node, factor)

    for node in graph.below([root], lambda node: graph.x_degree[node] and node not in known):
        op, args = graph.ops[node], graph.args[node]
        inner = [which for which, arg in enumerate(args) if arg in holding]
        if not inner:
            continue
        holding.add(node)
        if op in _HOMOGENEOUS or (op == "select" and not graph.x_degree[args[0]]):
            new = [arg if op == "select" and not which else of(arg) for which, arg in enumerate(args)]
        elif op == "product" and len(inner) == 1:
            new = [of(arg) if which in inner else arg for which, arg in enumerate(args)]
        else:
            continue
        if len(parts := [part for part in new if part is not None]) < len(args):
            continue
        if op == "linear":
            weights, offset = graph.data[node]
            result[node] = graph.linear([*zip(weights, parts, strict=True), (offset, factor)])
        else:
            result[node] = graph.product(*parts) if op == "product" else graph.with_args(node, parts)
    return of(root)


def cleared(problem: Problem, program: Fractional, signs: dict[Denominator, int]) -> Problem | None:
    """The problem where the denominators have these signs, with each constraint multiplied by its own |q|.

    A constraint named `SIGN` is added for each denominator. The result is None if a constraint is not affine in 1 / q.
    """
    graph, result = problem.graph, problem.copy()
    for i, (c, own) in enumerate(zip(problem.constraints, program.denominators, strict=True)):
        if own:
            known = {graph.power(own.node, -1): graph.constant(signs[own])}
            if (body := _times(graph, c.body, graph.scaled(signs[own], own.node), known)) is None:
                return None
            result.constraints[i] = replace(c, body=body)
    for own, sign in signs.items():
        first = problem.constraints[program.denominators.index(own)]
        result.constraints.append(replace(first, name=SIGN, body=graph.scaled(-sign, own.node)))
    return result


def homogenized(problem: Problem, level: int) -> tuple[Problem, list[int]] | None:
    """The problem in y = tau x, with tau >= 0 as its last variable. None if a body is not made of affine parts.

    The variable `level` must occur only in the objective, and is left free. Each limit of a row or a variable becomes a
    row. Those rows' owners are returned too: the position of a row, or that of a variable after all rows.
    """
    graph, free = problem.graph, [replace(v, lower=-math.inf, upper=math.inf) for v in problem.variables]
    result, owners = replace(problem, variables=free, rows=[], constraints=[]), list[int]()
    tau = result.append(Variable("tau", 0.0, math.inf, 1.0))
    known = {x: x for x in map(graph.variable, range(problem.size))}
    bounds = [OrdinaryRow(v.name, x, v.lower, v.upper) for v, x in zip(problem.variables, known, strict=True)]
    for owner, row in enumerate([*problem.rows, *bounds]):
        if (body := _times(graph, row.body, tau, known)) is None:
            return None
        sides = [(row.lower, 0.0, math.inf), (row.upper, -math.inf, 0.0)]
        for limit, lower, upper in [(row.lower, 0.0, 0.0)] if row.lower == row.upper else sides:
            if math.isfinite(limit) and owner != len(problem.rows) + level:
                result.add_row(graph.linear([(1.0, body), (-limit, tau)]), lower, upper, row.name)
                owners.append(owner)
    for constraint in problem.constraints:
        if (body := _times(graph, constraint.body, tau, known)) is None:
            return None
        result.constraints.append(replace(constraint, body=body))
    return result, owners
