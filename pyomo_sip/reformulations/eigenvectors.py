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

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.atoms.matrices import SPECTRAL, coefficient
from pyomo_sip.expressions.atoms.record import REALS
from pyomo_sip.expressions.nodes import GENERAL, Graph, Node
from pyomo_sip.lower_level.congruence import balanced_inequality, fitted_units
from pyomo_sip.lower_level.eigenvectors import PointsAndVectors, with_eigenvectors
from pyomo_sip.problem.forms import Forms
from pyomo_sip.problem.problem import OBJECTIVE, Problem, SemiInfinite
from pyomo_sip.problem.signs import SignProver, Signs
from pyomo_sip.problem.spreading import fixed_sample
from pyomo_sip.problem.structure import Structure
from pyomo_sip.reformulations.base import Decision, Reformulation
from pyomo_sip.reformulations.epigraph import rising_among
from pyomo_sip.sets.ball import Directions
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import BoxGeometry


def _matrices_in(graph: Graph, roots: list[Node]) -> list[Node]:
    nonlinear = graph.below(roots, lambda node: graph.x_degree[node] == GENERAL)
    return [node for node in nonlinear if graph.ops[node] in SPECTRAL]


def _replaceable(problem: Problem, root: Node, sign: int, signs: Signs) -> list[Node]:
    """The outermost functions with which `sign * root` rises."""
    graph = problem.graph

    def direction(node: Node, which: int) -> int:
        domain = atom.domain if (atom := ATOMS.get(graph.ops[node])) else REALS
        if domain.is_restricted:  # a lower bound in a function's place must not lead out of the domain
            lower, upper = signs.range(graph.args[node][0])
            if domain.has_poles or lower < domain.lower or upper > domain.upper:
                return 0
        return 0 if graph.ops[node] in SPECTRAL else signs.direction(node, which)

    return rising_among(graph, _matrices_in(graph, [root]), root, sign, direction)


def _lower_bound(graph: Graph, body: Node, node: Node, v: list[Node], least: float) -> Node:
    """A function of v whose maximum is the node. It stays above `least`, unless the body rises with any value."""
    pairs = list(zip(graph.data[node].terms, graph.args[node], strict=True))
    form = graph.total([graph.product(coefficient(graph, terms, v.__getitem__), entry) for terms, entry in pairs])
    if least == -math.inf or _passes_linearly(graph, body, node):
        return form
    if graph.ops[node] == "sigma_max":  # |S v| has no kink, and is positive
        rows: list[list[tuple[float, Node]]] = [[] for _ in v]
        for terms, entry in pairs:
            for weight, i, j in terms:
                rows[i].append((weight / 2, graph.product(v[j], entry)))
                rows[j].append((weight / 2, graph.product(v[i], entry)))
        form = graph.norm(list(map(graph.linear, rows)))
    return form if graph.ops[form] == "norm" and not least else graph.maximum([form, graph.constant(least)])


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
        result.objective = self._with_epigraphs(result, OBJECTIVE, problem.objective, 1, signs)
        for i, row in enumerate(problem.rows):
            side = (row.lower == -math.inf) - (row.upper == math.inf)
            # Supporting points are told apart by name, and an epigraph's rows have that of their constraint.
            name = f"auxiliary {i}" if row.name in self._dims or row.name in self._converted else row.name
            if len(_replaceable(problem, row.body, side, signs)) != 1:
                result.rows[i] = replace(row, body=self._with_epigraphs(result, name, row.body, side, signs))
                continue
            _add_at_one_point(result, name, graph.scaled(side, row.body, -row.upper if side == 1 else row.lower))
            self._converted[name] = i, side
            result.rows[i] = replace(row, body=graph.zero, lower=-math.inf, upper=1.0)
        samples = [fixed_sample(graph, c) for c in result.constraints]
        units = fitted_units(result, samples, Forms(Structure(result), samples).units())
        result.constraints = [self._lifted(result, c, units) for c in result.constraints]
        return result

    def _with_epigraphs(self, problem: Problem, name: str, root: Node, sign: int, signs: Signs) -> Node:
        graph, variables = problem.graph, {}
        for node in _replaceable(problem, root, sign, signs):
            variables[node] = problem.add_variable(*signs.range(node), stands_for=node)
            _add_at_one_point(problem, name, graph.difference(node, variables[node]))
        return substitute(graph, [root], variables)[0]

    def _lifted(self, problem: Problem, constraint: SemiInfinite, units: Array) -> SemiInfinite:
        graph, spheres, forms = problem.graph, list[IndexSet](), {}
        found = balanced_inequality(graph, constraint.body, units, fixed_sample(graph, constraint))
        body, scales = found or (constraint.body, None)
        signs = Signs(problem, [body], constraint.region, self._prover)
        for node in _replaceable(problem, body, 1, signs):
            spectrum, first = graph.data[node], sum(factor.dim for factor in (constraint.region, *spheres))
            v = graph.coordinates(first + spectrum.size)[first:]
            forms[node] = _lower_bound(graph, body, node, v, signs.range(node)[0])
            spheres.append(Directions(spectrum.size))
        if not forms:
            return constraint
        region = PointsAndVectors(
            replace(constraint, body=body), list(forms), spheres, substitute(graph, [body], forms)[0], scales
        )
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


def _add_at_one_point(problem: Problem, name: str, body: Node) -> None:
    """Add body <= 0 as a constraint over a set of one point."""
    region = BoxGeometry(np.zeros(1), np.zeros(1))
    problem.constraints.append(SemiInfinite(name, body, region, len(problem.domains)))
    problem.domains.append(region)


def _passes_linearly(graph: Graph, body: Node, node: Node) -> bool:
    """Whether the body is affine in the node, with a coefficient that is free of x, or in a singular value's square.

    Only then does a v' S v that is below the node's range still give a lower bound on the body.
    """
    users = {node}
    for other in graph.below([body], lambda other: other > node):
        op, args = graph.ops[other], graph.args[other]
        if not users.isdisjoint(args):
            is_multiple = op == "product" and not all(graph.x_degree[arg] for arg in args)
            if not (op == "linear" or is_multiple or (op == "square" and graph.ops[args[0]] == "sigma_max")):
                return False
            users.add(other)
    return True
