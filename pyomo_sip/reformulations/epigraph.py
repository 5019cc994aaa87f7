"""The epigraph reformulation: a problem with `abs`, `maximum` or `norm` of x goes in, and a smoother one comes out.

Such a node is a kink. One that is free of u becomes a variable z with z >= each branch. One that depends on u splits
its constraint into one for each branch. Either is exact only where the enclosing function rises with the kink, so other
kinks stay. So do those of a smooth loss over many rows of data, which would need a variable for each row.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

from pyomo_sip.expressions.algebra import is_rounded_norm, substitute, terms
from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.nodes import GENERAL, Graph, Node
from pyomo_sip.lower_level.contents import has_any
from pyomo_sip.lower_level.exact.penalized import penalized
from pyomo_sip.problem.curvature import is_convex
from pyomo_sip.problem.long_sums import vectorized
from pyomo_sip.problem.problem import OBJECTIVE, Problem, SemiInfinite
from pyomo_sip.problem.signs import SignProver, Signs
from pyomo_sip.reformulations.base import Reformulation

_FEW_BRANCHES, _MOST_BRANCHES = 4, 64


class Epigraph(Reformulation):
    """`prover` shows the sign of a factor over an index set, which tells whether a product rises with a kink."""

    def __init__(self, prover: SignProver | None = None) -> None:
        self._prover = prover

    def _rewritten(self, problem: Problem) -> Problem:
        problem = without_kinks(problem, self._prover)
        constraints = [piece for constraint in problem.constraints for piece in _by_losses(problem.graph, constraint)]
        return problem if len(constraints) == len(problem.constraints) else replace(problem, constraints=constraints)


def without_kinks(problem: Problem, prover: SignProver | None = None) -> Problem:
    graph = problem.graph
    if not kinks_in(graph, problem.bodies()):
        return problem
    result, lifted = problem.copy(), dict[Node, Node]()
    ordinary = Signs(problem, [problem.objective, *(row.body for row in problem.rows)])
    result.objective = _lift(result, OBJECTIVE, problem.objective, 1, ordinary, lifted)
    for i, row in enumerate(problem.rows):
        direction = (row.lower == -math.inf) - (row.upper == math.inf)
        if graph.x_degree[row.body] == GENERAL and not _is_cone(graph, row.body):
            result.rows[i] = replace(row, body=_lift(result, row.name, row.body, direction, ordinary, lifted))
    result.constraints, is_known_convex = [], cache(partial(is_convex, problem, prover))
    for constraint in problem.constraints:
        signs = Signs(problem, [constraint.body], constraint.region, prover)
        body = _lift(result, constraint.name, constraint.body, 1, signs, lifted)
        branches = _split(result, constraint := replace(constraint, body=body), prover)
        # The cone compiler takes a convex constraint whole, which is quicker than many nonlinear branches.
        is_kept = (
            len(branches) > _FEW_BRANCHES and any(graph.x_degree[c.body] > 1 for c in branches) and is_known_convex()
        )
        result.constraints += [constraint] if is_kept else branches
    return result


def kinks_in(graph: Graph, roots: list[Node]) -> list[Node]:
    nonlinear = graph.below(roots, lambda node: graph.x_degree[node] == GENERAL)
    return [node for node in nonlinear if graph.ops[node] in ATOMS and ATOMS[graph.ops[node]].branches]


def _is_cone(graph: Graph, body: Node) -> bool:
    """Affine terms and one norm of affine entries: lifting would only give the same row again."""
    curved = graph.below([body], lambda node: graph.x_degree[node] > 1)
    return [graph.ops[node] for node in curved if graph.ops[node] != "linear"] == ["norm"]


def _branches(graph: Graph, kink: Node, args: list[Node], signs: Signs) -> list[Node]:
    if graph.ops[kink] == "abs" and graph.x_degree[graph.args[kink][0]] > 1 and (sign := signs.direction(kink, 0)):
        return [graph.scaled(sign, args[0])]  # the other branch never counts, and would not be convex
    branches = ATOMS[graph.ops[kink]].branches
    assert branches
    return branches(graph, args)


def _rising_kinks(graph: Graph, root: Node, sign: int, direction: Callable[[Node, int], int]) -> list[Node]:
    """The kinks with which `sign * root` rises along every path, innermost first."""
    return rising_among(graph, kinks_in(graph, [root]), root, sign, direction)


def rising_among(
    graph: Graph, kinks: list[Node], root: Node, sign: int, direction: Callable[[Node, int], int]
) -> list[Node]:
    """The same among any nodes below the root that are no polynomials in x."""
    if not kinks:
        return []
    holds_kink = set(kinks)
    nodes = graph.below([root], lambda node: graph.x_degree[node] == GENERAL)
    for node in nodes:
        if not holds_kink.isdisjoint(graph.args[node]):
            holds_kink.add(node)
    polarity = {root: sign}
    for node in reversed(nodes):
        for which, arg in enumerate(graph.args[node]):
            if arg in holds_kink:
                here = polarity[node] and polarity[node] * direction(node, which)
                polarity[arg] = here if polarity.get(arg, here) == here else 0
    return [kink for kink in kinks if polarity[kink] == 1]


def _of_smooth_losses(graph: Graph, root: Node) -> set[Node]:
    """The kinks in the terms of long sums that are rounded off, or in a branch that x chooses, as in Huber's loss."""
    degrees = graph.x_degree
    choices = [node for node in graph.below([root], degrees.__getitem__) if graph.ops[node] == "select"]
    found = set(kinks_in(graph, [choice for choice in choices if degrees[graph.args[choice][0]]]))
    found.update(kink for kink in kinks_in(graph, [root]) if is_rounded_norm(graph, kink))
    return found - set(kinks_in(graph, vectorized(graph, [root]))) if found else found


def _lift(problem: Problem, name: str, root: Node, sign: int, signs: Signs, lifted: dict[Node, Node]) -> Node:
    """The root with an epigraph variable for each rising kink that is free of u. `lifted` shares those variables."""
    graph, replacements = problem.graph, dict[Node, Node]()
    rising = _rising_kinks(graph, root, sign, signs.direction)
    staying = _of_smooth_losses(graph, root) if rising else set()
    for kink in rising:
        if graph.u_degree[kink] or kink in staying:
            continue
        args = list(graph.args[kink])
        if any(graph.x_degree[arg] == GENERAL for arg in args):
            args = substitute(graph, args, replacements)
        form = graph.with_args(kink, args)
        if form not in lifted:
            # z stays within the kink's own range, where the signs that were relied on hold.
            lifted[form] = problem.add_variable(*signs.range(kink), stands_for=kink)
            for branch in _branches(graph, kink, args, signs):
                problem.add_row(graph.difference(branch, lifted[form]), -math.inf, 0.0, name)
        replacements[kink] = lifted[form]
    return substitute(graph, [root], replacements)[0]


def splitting_kinks(graph: Graph, body: Node, signs: Signs) -> list[Node]:
    """The kinks for which the body is the largest of its forms with one branch in the kink's place, innermost first."""

    def direction(node: Node, which: int) -> int:
        # A branch may lie below the kink's range, so only operations that are monotone everywhere will do.
        op, args = graph.ops[node], graph.args[node]
        passes = op in ("linear", "maximum", "select") or (op == "product" and not graph.x_degree[args[1 - which]])
        return signs.direction(node, which) if passes else 0

    return [kink for kink in _rising_kinks(graph, body, 1, direction) if graph.ops[kink] != "norm"]


def _split(problem: Problem, constraint: SemiInfinite, prover: SignProver | None) -> list[SemiInfinite]:
    """One constraint for each choice of branches; or the constraint itself, if there would be too many."""
    graph = problem.graph
    done, pending, most = [], [constraint.body], _MOST_BRANCHES
    while pending:
        body = pending.pop()
        signs = Signs(problem, [body], constraint.region, prover)
        kinks = splitting_kinks(graph, body, signs)
        if not kinks:
            done.append(body)
            continue
        branches = _branches(graph, kinks[-1], list(graph.args[kinks[-1]]), signs)
        most = max(most, 2 * len(branches))
        pending += [substitute(graph, [body], {kinks[-1]: branch})[0] for branch in reversed(branches)]
        if len(done) + len(pending) > most:
            return [constraint]
    return [replace(constraint, body=body) for body in dict.fromkeys(done)]


def _by_losses(graph: Graph, constraint: SemiInfinite) -> list[SemiInfinite]:
    """Split at kinks in u alone too, if each branch is then affine less priced norms, and may have a counterpart."""
    body, dim = constraint.body, constraint.region.dim
    if graph.u_degree[body] != GENERAL or not has_any(graph, body, "abs", "norm") or not constraint.region.has_support:
        return [constraint]
    weights = terms(graph, body)[0]
    losses = [n for n, w in weights.items() if w > 0 and graph.ops[n] in ("abs", "maximum") and graph.u_degree[n]]
    if not losses or not set(losses).isdisjoint(graph.below(arg for node in weights for arg in graph.args[node])):
        return [constraint]
    choices = [args if args[1:] else (args[0], graph.scaled(-1, args[0])) for args in (graph.args[n] for n in losses)]
    if math.prod(map(len, choices)) > _MOST_BRANCHES:
        return [constraint]
    bodies = [substitute(graph, [body], dict(zip(losses, own, strict=True)))[0] for own in itertools.product(*choices)]
    is_penalized = all(penalized(graph, branch, dim) for branch in bodies)
    return [replace(constraint, body=branch) for branch in bodies] if is_penalized else [constraint]
