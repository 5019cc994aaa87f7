"""Matrix inequalities as semi-infinite constraints: a problem with `sigma_max` or `lambda_max` of x goes in, and one
without them comes out.

Each of the two is the largest v' S v over the unit vectors v (`expressions/spectra.py`). So where a constraint rises
with one, v can join the index point. A cut at (u, v) is then smooth, and is linear if the matrix is. It holds for every
feasible x, so dual bounds need nothing new, even where the eigenvalue is multiple. An ordinary row becomes a constraint
over v alone, and the objective gets an epigraph variable. A function on the other side of its inequality stays.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.atoms.matrices import SPECTRAL, coefficient
from pyomo_sip.expressions.nodes import GENERAL, Graph, Node
from pyomo_sip.lower_level.eigenvectors import PointsAndVectors, with_eigenvectors
from pyomo_sip.problem.problem import OBJECTIVE, Problem, SemiInfinite
from pyomo_sip.problem.signs import SignProver, Signs
from pyomo_sip.reformulations.base import Decision, Reformulation
from pyomo_sip.reformulations.epigraph import rising_among
from pyomo_sip.sets.ball import Directions
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import BoxGeometry


def _matrices_in(graph: Graph, roots: list[Node]) -> list[Node]:
    nonlinear = graph.below(roots, lambda node: graph.x_degree[node] == GENERAL)
    return [node for node in nonlinear if graph.ops[node] in SPECTRAL]


def _replaceable(problem: Problem, root: Node, sign: int, signs: Signs) -> list[Node]:
    """The outermost functions with which `sign * root` rises, and stays defined when they fall."""
    graph = problem.graph

    def direction(node: Node, which: int) -> int:
        atom = ATOMS.get(graph.ops[node])
        is_safe = not atom or not (atom.domain.is_restricted or graph.ops[node] in SPECTRAL)
        return signs.direction(node, which) if is_safe else 0

    return rising_among(graph, _matrices_in(graph, [root]), root, sign, direction)


class Eigenvectors(Reformulation):
    """`prover` shows the sign of a factor over an index set, which tells whether a product rises with a function."""

    def __init__(self, prover: SignProver | None = None) -> None:
        self._prover = prover

    def _rewritten(self, problem: Problem) -> Problem:
        graph = problem.graph
        if not _matrices_in(graph, problem.bodies()):
            return problem
        self._dims = {c.name: c.region.dim for c in problem.constraints}
        self._converted: dict[str, tuple[int, int]] = {}
        """For the constraint that took a row's place: the row, and 1 for its upper limit or -1 for its lower one."""
        result = replace(problem.copy(), domains=problem.domains[:])
        signs = Signs(problem, [problem.objective, *(row.body for row in problem.rows)])
        result.objective = self._with_epigraphs(result, problem.objective, 1, signs)
        for i, row in enumerate(problem.rows):
            side = (row.lower == -math.inf) - (row.upper == math.inf)
            if len(_replaceable(problem, row.body, side, signs)) != 1:
                result.rows[i] = replace(row, body=self._with_epigraphs(result, row.body, side, signs))
                continue
            body = graph.scaled(side, row.body, -row.upper if side == 1 else row.lower)
            is_taken = row.name in (*self._dims, *self._converted, OBJECTIVE)
            self._converted[_add_at_one_point(result, body, None if is_taken else row.name)] = i, side
            result.rows[i] = replace(row, body=graph.zero, lower=-math.inf, upper=1.0)
        result.constraints = [self._lifted(result, constraint) for constraint in result.constraints]
        return result

    def _with_epigraphs(self, problem: Problem, root: Node, sign: int, signs: Signs) -> Node:
        graph, variables = problem.graph, {}
        for node in _replaceable(problem, root, sign, signs):
            variables[node] = problem.add_variable(*signs.range(node), stands_for=node)
            _add_at_one_point(problem, graph.difference(node, variables[node]))
        return substitute(graph, [root], variables)[0]

    def _lifted(self, problem: Problem, constraint: SemiInfinite) -> SemiInfinite:
        graph, body, spheres, forms = problem.graph, constraint.body, list[IndexSet](), {}
        signs = Signs(problem, [body], constraint.region, self._prover)
        for node in _replaceable(problem, body, 1, signs):
            spectrum, first = graph.data[node], sum(factor.dim for factor in (constraint.region, *spheres))
            v = graph.coordinates(first + spectrum.size)[first:].__getitem__
            pairs = zip(spectrum.terms, graph.args[node], strict=True)
            forms[node] = graph.total([graph.product(coefficient(graph, terms, v), entry) for terms, entry in pairs])
            if not _passes_linearly(graph, body, node) and (least := signs.range(node)[0]) > -math.inf:
                forms[node] = graph.maximum([forms[node], graph.constant(least)])  # below that, the body may not rise
            spheres.append(Directions(spectrum.size))
        if not forms:
            return constraint
        region = PointsAndVectors(constraint, list(forms), spheres, substitute(graph, [body], forms)[0])
        problem.domains.append(region)
        hints = constraint.hints.mapped(partial(with_eigenvectors, graph, region))
        return replace(constraint, body=region.body, region=region, domain=len(problem.domains) - 1, hints=hints)

    def invert(self, decision: Decision) -> Decision:
        multipliers, support = decision.row_multipliers.copy(), []
        for one in decision.support:
            if one.constraint in self._dims:
                support.append(replace(one, point=one.point[: self._dims[one.constraint]]))
            elif one.constraint in self._converted and len(multipliers):
                row, side = self._converted[one.constraint]
                multipliers[row] += side * one.multiplier
        return super().invert(replace(decision, row_multipliers=multipliers, support=support))


def _add_at_one_point(problem: Problem, body: Node, name: str | None = None) -> str:
    """Add body <= 0 as a constraint over a set of one point, and return its name."""
    name, region = name or f"auxiliary matrix {len(problem.constraints)}", BoxGeometry(np.zeros(1), np.zeros(1))
    problem.constraints.append(SemiInfinite(name, body, region, len(problem.domains)))
    problem.domains.append(region)
    return name


def _passes_linearly(graph: Graph, body: Node, node: Node) -> bool:
    """Whether the body is affine in the node, with a coefficient that is free of x."""
    users = {node}
    for other in graph.below([body], lambda other: other > node):
        op, args = graph.ops[other], graph.args[other]
        if not users.isdisjoint(args):
            if op != "linear" and (op != "product" or all(graph.x_degree[arg] for arg in args)):
                return False
            users.add(other)
    return True
