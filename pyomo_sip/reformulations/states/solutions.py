"""Block substitution: the blocks of the state equations go in, and each state comes out as an expression in x and u.

| Its block of equations | The expression |
|---|---|
| linear, with a constant matrix | a weighted sum |
| linear, with a matrix that depends on u alone | still affine in the right-hand side, so a linear model stays linear |
| otherwise | an `implicit` node; a quotient for one linear equation |
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.implicit.linear import Matrix, solution
from pyomo_sip.expressions.implicit.nonlinear import root
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.states import Root
from pyomo_sip.reformulations.states.structure import Block, equilibrated, is_affine_in, listed
from pyomo_sip.sets.moving import moves

_WELL_CONDITIONED = 1e5  # up to here, inverting a constant matrix in floating point errs well below any tolerance
_NO_X = np.zeros(0)


class Solutions:
    """`nodes` has each state's expression and `equation_of` its equation, both by the state's position in x."""

    def __init__(self, problem: Problem, blocks: Sequence[Block], nominal: Array) -> None:
        self._problem, self._graph = problem, problem.graph
        self.nodes: dict[int, Node] = {}
        self.roots: list[Root] = []
        self.equation_of = {j: e for block in blocks for j, e in zip(block.states, block.equations, strict=True)}
        self._x, self._point, self._at_start = problem.start, nominal[None], dict[Node, Node]()
        for block in blocks:
            torn, rest = self._torn(block)
            is_linear = all(is_affine_in(self._graph, equation, rest.states) for equation in rest.equations)
            self._add(rest.states, self._linear(rest) if is_linear else self._nonlinear(rest))
            self._add(list(torn), self._completed(list(torn.values())))

    def _add(self, states: list[int], nodes: list[Node]) -> None:
        self.nodes.update(zip(states, nodes, strict=True))

    def _completed(self, nodes: list[Node]) -> list[Node]:
        """With the solutions in place of the earlier states."""
        graph = self._graph
        known = {graph.variable(j): self.nodes[j] for j in graph.leaves(nodes, "x") if j in self.nodes}
        return substitute(graph, nodes, known)

    def _torn(self, block: Block) -> tuple[dict[int, Node], Block]:
        """Tearing: formulas for states that one equation gives and one other uses, such as derivatives; and the rest.

        A state with bounds stays, since they guide Newton's method. No formula uses another, so errors cannot build up.
        """
        graph, variables = self._graph, self._problem.variables
        slopes = partials(graph, block.equations, "x")
        uses, torn, others = Counter(j for row in slopes for j in row), dict[int, Node](), []
        free = {j for j in block.states if uses[j] == 2 and variables[j].lower == -np.inf == -variables[j].upper}
        for equation, row in zip(block.equations, slopes, strict=True):
            plain = [j for j in row if j in free and graph.ops[row[j]] == "constant" and graph.data[row[j]]]
            if not plain or not torn.keys().isdisjoint(row):
                others.append(equation)
                continue
            rest = substitute(graph, [equation], {graph.variable(plain[0]): graph.zero})[0]
            torn[plain[0]] = graph.scaled(-1 / graph.data[row[plain[0]]], rest)
            free -= row.keys()
        others = substitute(graph, others, {graph.variable(j): node for j, node in torn.items()})
        return torn, Block(others, [j for j in block.states if j not in torn])

    def _linear(self, block: Block) -> list[Node]:
        graph, rows = self._graph, enumerate(partials(self._graph, block.equations, "x"))
        column = {position: j for j, position in enumerate(block.states)}
        entries = {(i, column[j]): node for i, row in rows for j, node in row.items() if j in column}
        rests = substitute(graph, block.equations, dict.fromkeys(map(graph.variable, block.states), graph.zero))
        matrix = dict(zip(entries, self._completed(list(entries.values())), strict=True))
        right = [graph.scaled(-1.0, rest) for rest in self._completed(rests)]
        if any(graph.x_degree[entry] for entry in matrix.values()):
            return solution(graph, matrix, right)
        if (inverse := _constant_inverse(graph, matrix, len(right))) is not None:
            return [graph.linear(zip(weights, right, strict=True)) for weights in inverse.tolist()]
        if len(right) == 1:
            return solution(graph, matrix, right)
        parts = [(factor, solution(graph, matrix, vector)) for factor, vector in _separated(graph, right)]
        return [graph.total([graph.product(factor, y[i]) for factor, y in parts]) for i in range(len(right))]

    def _nonlinear(self, block: Block) -> list[Node]:
        graph, (lower, upper), states = self._graph, self._problem.bounds, block.states
        unknowns = [graph.variable(j) for j in states]
        equations = self._completed(block.equations)
        system, args = root(graph, equations, unknowns, self._x[states], (lower[states], upper[states]))
        given = [self._problem.variables[j].unit for j in states]
        system.units = np.array([unit or own for unit, own in zip(given, system.units, strict=True)])
        system.name = listed(self._problem, states)
        system.start_at(tape(graph, substitute(graph, args, self._at_start))(self._x, self._point).T)
        # If x can move the states, then a bound that they pass is a constraint for x to meet.
        system.keeps_its_branch = any(graph.x_degree[arg] for arg in args) or moves(self._problem.stages.uncertain)
        nodes = system.nodes(graph, args)
        self._at_start.update(zip(nodes, map(graph.constant, system.start), strict=True))
        self.roots.append(Root(system, args, states))
        return nodes


def _constant_inverse(graph: Graph, matrix: Matrix, size: int) -> Array | None:
    """The inverse, if the matrix is constant and well conditioned."""
    nodes = list(matrix.values())
    if any(graph.u_degree[node] for node in nodes):
        return None
    are_plain = all(graph.ops[node] == "constant" for node in nodes)
    dense = np.zeros((size, size))
    dense[tuple(np.array(list(matrix)).T)] = (
        [graph.data[n] for n in nodes] if are_plain else tape(graph, nodes)(_NO_X)[:, 0]
    )
    is_safe = np.isfinite(dense).all() and np.linalg.cond(equilibrated(dense)) <= _WELL_CONDITIONED
    return np.linalg.inv(dense) if is_safe else None


def _separated(graph: Graph, vector: list[Node]) -> list[tuple[Node, list[Node]]]:
    """A vector as a sum of few factors, each times a vector that is free of x: by its entries, or by the variables."""
    varying = [i for i, entry in enumerate(vector) if graph.x_degree[entry]]
    positions = graph.leaves(vector, "x")
    if len(positions) < len(varying) and all(graph.x_degree[entry] <= 1 for entry in vector):
        slopes = partials(graph, vector, "x")
        parts = [(graph.variable(j), [row.get(j, graph.zero) for row in slopes]) for j in positions]
        rest = substitute(graph, vector, dict.fromkeys(map(graph.variable, positions), graph.zero))
    else:
        parts = [(vector[i], [graph.constant(i == j) for j in range(len(vector))]) for i in varying]
        rest = [graph.zero if graph.x_degree[entry] else entry for entry in vector]
    return parts + [(graph.one, rest)] * any(entry != graph.zero for entry in rest)
