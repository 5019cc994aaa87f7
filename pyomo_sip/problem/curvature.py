"""Detection of convexity in x, by the composition rules of disciplined convex programming.

`is_convex` takes a `Problem`, and `Analysis` gives the curvature of single expressions. Quadratic forms, log-sum-exp,
p-norms, monomials and a few other products are recognised as patterns. All else is treated as nonconvex.
"""

from __future__ import annotations

import math
from dataclasses import replace
from enum import IntFlag

from pyomo_sip.expressions.algebra import factors, terms
from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.deadline import check_deadline
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.problem.monomials import as_monomial
from pyomo_sip.problem.problem import OBJECTIVE, Problem
from pyomo_sip.problem.quadratic import is_convex_quadratic
from pyomo_sip.problem.signs import SignProver, Signs
from pyomo_sip.sets.base import IndexSet


class Curvature(IntFlag):
    UNKNOWN = 0
    CONVEX = 1
    CONCAVE = 2
    AFFINE = 3

    def times(self, sign: int) -> Curvature:
        """The curvature after multiplying by something of this sign that does not depend on x."""
        if sign == 1 or self in (Curvature.AFFINE, Curvature.UNKNOWN):
            return self
        return Curvature(3 - self) if sign == -1 else Curvature.UNKNOWN


_OF_SIGN = {1: Curvature.CONVEX, -1: Curvature.CONCAVE, 0: Curvature.UNKNOWN}


def is_convex(problem: Problem, prover: SignProver | None = None) -> bool:
    """Whether every relaxed problem is convex, integrality aside."""
    return first_nonconvex(problem, prover) is None


def first_nonconvex(problem: Problem, prover: SignProver | None = None) -> str | None:
    """The name of the first part that the rules do not show to be convex: `OBJECTIVE`, a row or a constraint."""
    ordinary = Analysis(problem, [problem.objective, *(row.body for row in problem.rows)])
    if Curvature.CONVEX not in ordinary.of(problem.objective):
        return OBJECTIVE
    for row in problem.rows:
        for limit, curvature in ((row.upper, Curvature.CONVEX), (-row.lower, Curvature.CONCAVE)):
            if limit < math.inf and curvature not in ordinary.of(row.body):
                return row.name
    for c in problem.constraints:
        if Curvature.CONVEX not in Analysis(problem, [c.body], c.region, prover).of(c.body):
            return c.name
    return None


def convex_part(problem: Problem, prover: SignProver | None = None) -> Problem:
    """A convex relaxation with no objective or integers. A constraint that may not be convex becomes 0 <= 0."""
    ordinary, rows, constraints = Analysis(problem, [row.body for row in problem.rows]), [], []
    for row in problem.rows:
        lower = row.lower if Curvature.CONCAVE in ordinary.of(row.body) else -math.inf
        upper = row.upper if Curvature.CONVEX in ordinary.of(row.body) else math.inf
        if math.isfinite(lower) or math.isfinite(upper):
            rows.append(replace(row, lower=lower, upper=upper))
    for c in problem.constraints:
        is_kept = not c.counterpart and Curvature.CONVEX in Analysis(problem, [c.body], c.region, prover).of(c.body)
        constraints.append(c if is_kept else replace(c, body=problem.graph.zero, counterpart=None))
    variables = [replace(variable, integer=False) for variable in problem.variables]
    return Problem(problem.graph, problem.graph.zero, variables, rows, constraints, problem.domains)


class Analysis:
    """Curvature in x, for each u in `region`. A function with a restricted domain is convex only if the domain is."""

    def __init__(
        self, problem: Problem, roots: list[Node], region: IndexSet | None = None, prover: SignProver | None = None
    ) -> None:
        self._graph, self.signs = problem.graph, Signs(problem, roots, region, prover)
        self._known: dict[Node, Curvature] = {}

    def of(self, root: Node) -> Curvature:
        graph, known = self._graph, self._known
        for node in graph.below([root], lambda node: graph.x_degree[node] > 1 and node not in known):
            check_deadline()
            # A term x[i] * x[j] has no curvature of its own, and a quadratic form may have very many, so skip it.
            is_cross = graph.ops[node] == "product" and not graph.u_degree[node] and graph.x_degree[node] == 2
            is_cross = is_cross and graph.x_degree[graph.args[node][0]] == 1
            known[node] = Curvature.UNKNOWN if is_cross else self._by_composition(node) or self._by_pattern(node)
        return self._seen(root) or self._as_quadratic_plus_rest(root)

    def _seen(self, node: Node) -> Curvature:
        return self._known.get(node, Curvature.AFFINE)

    def _by_composition(self, node: Node) -> Curvature:
        graph = self._graph
        result = outer = self._outer(node)
        for which, arg in enumerate(graph.args[node]):
            if not result:
                break
            if graph.x_degree[arg] > 1:
                # A sum is first tried as a whole where it ends, since doing so at each partial sum is quadratic.
                if graph.ops[node] != "linear" and graph.ops[arg] == "linear" and not self._seen(arg):
                    self._known[arg] = self._as_quadratic_plus_rest(arg)
                result &= self._seen(arg).times(self.signs.direction(node, which))
                if outer and not self._keeps_domain_convex(node, arg):
                    return Curvature.UNKNOWN
        return result

    def _keeps_domain_convex(self, node: Node, arg: Node) -> bool:
        atom = ATOMS.get(self._graph.ops[node])
        if not (atom and atom.domain.has_ends) or arg != self._graph.args[node][0]:
            return True
        lower, upper = self.signs.range(arg)
        return (lower >= atom.domain.lower or self._seen(arg) == Curvature.CONCAVE) and upper <= atom.domain.upper

    def _outer(self, node: Node) -> Curvature:
        """The curvature of the operation itself, in those of its arguments that depend on x."""
        graph = self._graph
        op, args = graph.ops[node], graph.args[node]
        varies = [bool(graph.x_degree[arg]) for arg in args]
        if op == "linear" or (op == "product" and not all(varies)) or (op == "select" and not varies[0]):
            return Curvature.AFFINE
        atom = self.signs.atom(node)
        return _OF_SIGN[atom.curvature(self.signs, node, 0) if atom else 0]

    def _by_pattern(self, node: Node) -> Curvature:
        """Convex functions that the rules cannot build from their parts."""
        graph = self._graph
        op = graph.ops[node]
        if found := self._of_monomial(node):
            return found
        if op == "product":
            return self._of_product(node)
        if op == "linear" and graph.x_degree[node] == 2 and not graph.u_degree[node]:
            return self._as_quadratic_plus_rest(node)
        if op not in ("log", "pow"):
            return Curvature.UNKNOWN
        inner = graph.args[node][0]
        if op == "log" and (atom := self.signs.atom(inner)) and atom.is_log_concave:
            return _OF_SIGN[-(graph.x_degree[graph.args[inner][0]] <= 1)]
        summands, offset = terms(graph, inner)
        if not summands or offset < 0 or any(weight < 0 for weight in summands.values()):
            return Curvature.UNKNOWN
        if op == "log":  # log-sum-exp
            fits = all(map(self._is_log_convex, summands))
        else:
            fits = all(self._is_entry_of_norm(s, graph.args[node][1]) for s in summands)
        return _OF_SIGN[fits]

    def _of_monomial(self, node: Node) -> Curvature:
        if (monomial := as_monomial(self.signs, node)) is None:
            return Curvature.UNKNOWN
        own = Curvature.CONCAVE if monomial.is_concave else Curvature.CONVEX
        fits = all(own in self._seen(base).times(1 if p > 0 else -1) for base, p in monomial.powers.items())
        return own.times(monomial.sign) if fits else Curvature.UNKNOWN

    def _is_log_convex(self, summand: Node) -> bool:
        """Whether `summand` is exp of something convex, or cosh of something affine."""
        op, args = self._graph.ops[summand], self._graph.args[summand]
        if op == "cosh":
            return self._graph.x_degree[args[0]] <= 1
        return op == "exp" and Curvature.CONVEX in self._seen(args[0])

    def _is_entry_of_norm(self, summand: Node, root: Node) -> bool:
        """Whether `summand` is a convex power p of something, where `root` is the constant 1 / p and p >= 1."""
        graph = self._graph
        op, args = graph.ops[summand], graph.args[summand]
        if op not in ("power", "pow") or graph.ops[root] != "constant":
            return False
        order = graph.data[summand] if op == "power" else graph.data[args[1]] if graph.ops[args[1]] == "constant" else 0
        return order >= 1 and graph.data[root] == 1 / order and Curvature.CONVEX in self._seen(summand)

    def _of_product(self, node: Node) -> Curvature:
        """Recognise a * a, a * log(k * a) and a**2 / b for affine a and b, with any factors that are free of x."""
        graph, signs = self._graph, self.signs
        fixed, varying = factors(graph, node)
        if len(varying) != 2:
            return Curvature.UNKNOWN
        sign = math.prod(map(signs.sign, fixed))
        for a, b in (varying, varying[::-1]):
            inner = graph.args[b][0] if graph.args[b] else b
            if graph.x_degree[a] == 1 and (a == b or (graph.ops[b] == "log" and self._is_multiple(inner, a))):
                return Curvature.CONVEX.times(sign)
            if graph.ops[a] == "square" and graph.x_degree[a] == 2 and graph.ops[b] == "reciprocal":  # noqa: SIM102
                if graph.x_degree[inner] == 1:
                    return Curvature.CONVEX.times(sign * signs.sign(inner))
        return Curvature.UNKNOWN

    def _is_multiple(self, node: Node, of: Node) -> bool:
        """Whether the node is `of` times a factor that is free of x and not negative."""
        fixed, varying = factors(self._graph, node)
        return varying == [of] and math.prod(map(self.signs.sign, fixed)) == 1

    def _as_quadratic_plus_rest(self, root: Node) -> Curvature:
        graph = self._graph
        result, quadratic = Curvature.AFFINE, {}
        for node, weight in terms(graph, root)[0].items():
            if graph.x_degree[node] == 2 and not graph.u_degree[node]:
                quadratic[node] = weight
            else:
                result &= self._seen(node).times(1 if weight > 0 else -1)
        if Curvature.CONVEX in result and is_convex_quadratic(graph, quadratic):
            return Curvature.CONVEX if quadratic else result
        opposite = {node: -weight for node, weight in quadratic.items()}
        return _OF_SIGN[-(Curvature.CONCAVE in result and is_convex_quadratic(graph, opposite))]
