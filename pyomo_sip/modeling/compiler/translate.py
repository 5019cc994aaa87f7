"""Translation of a Pyomo model to a `Problem`: minimise c(x) subject to ordinary rows and f(x, u) <= 0 for all u.

In: a concrete model, which is not changed. Out: a `Translation`, which is the problem and the map back to the model.

A maximised objective is negated. A worst-case objective is put in epigraph form: a new variable, the level, is
minimised subject to being at least the objective at every point.
"""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import maximize

from pyomo_sip.clock import Clock
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.garbage import without_collections
from pyomo_sip.modeling.compiler.black_boxes import call_node
from pyomo_sip.modeling.compiler.domains import IndexDomains
from pyomo_sip.modeling.compiler.evaluator import PyomoEvaluator, holds_but_for_rounding
from pyomo_sip.modeling.compiler.hints import HintReader
from pyomo_sip.modeling.compiler.pieces import Piece, PieceConverter
from pyomo_sip.modeling.compiler.reader import read, sole_objective
from pyomo_sip.modeling.compiler.sides import side_of
from pyomo_sip.modeling.compiler.stages import with_stages
from pyomo_sip.modeling.compiler.translation import CompiledStatement, Translation
from pyomo_sip.modeling.compiler.unsupported import check_components
from pyomo_sip.modeling.compiler.variables import VariableReader
from pyomo_sip.modeling.converter.expressions import ExpressionConverter
from pyomo_sip.modeling.converter.operators import Value, as_node
from pyomo_sip.modeling.dae.trajectories import Trajectories
from pyomo_sip.modeling.statements import ModelContents, Statement
from pyomo_sip.modeling.validation import naming, require_concrete
from pyomo_sip.problem.hints import Hints
from pyomo_sip.problem.problem import OrdinaryRow, Problem, SemiInfinite, Side, Variable


def translate(
    model: Any, clock: Clock | None = None, with_objective: bool = True, relax_bounds: float = 0.0
) -> Translation:
    """Check, read and convert the model. Without `with_objective` the model needs none, and the problem's is 0."""
    require_concrete(model)
    check_components(model)
    contents = read(model, sole_objective(model) if with_objective else None, relax_bounds)
    with without_collections():
        return Translator(model, contents, clock or Clock()).run()


class Translator:
    """Builds the problem statement by statement. Variables are numbered in the order in which they are met."""

    def __init__(self, model: Any, contents: ModelContents, clock: Clock) -> None:
        self._root, self._contents, self._graph = model.model(), contents, Graph()
        self._domains, self._trajectories = IndexDomains(self._graph, model), Trajectories(model)
        self._problem = Problem(self._graph, self._graph.zero, domains=self._domains.sets)
        self._converter = ExpressionConverter(self._graph, self._variable, clock)
        self._domains.variable = self._converter
        self._pieces = PieceConverter(self._converter, self._domains, self._trajectories, clock)
        self._converter.call = lambda *call: call_node(self._problem, *self._pieces.present, *call)
        self._described = VariableReader(self._root, contents)
        self._variables: list[Any] = []
        self._domain_of: dict[str, int] = {}
        self._hints: dict[str, Hints] = {}
        self._hint_reader = HintReader(contents.statements)
        self._sources: dict[str, CompiledStatement] = {}

    def run(self) -> Translation:
        goal, sense = self._contents.objective, 1
        if goal:
            sense = -1 if goal.data.sense == maximize else 1
            with naming(goal.data):
                self._set_objective(goal, sense)
        is_worst_case = bool(self._domain_of)
        for statement in self._contents.constraints:
            with naming(statement.data):
                self._add_constraint(statement)
        if not self._variables:
            self._added(Variable("none", 0.0, 0.0))  # no solver takes a problem without variables
        translation = Translation(
            problem=self._problem,
            variables=self._variables,
            sense=sense,
            objective=goal.data if goal else None,
            is_worst_case=is_worst_case,
            domain_of=self._domain_of,
            sources=self._sources,
            contents=self._contents,
            trajectories=self._trajectories,
        )
        return with_stages(self._root, translation, self._domains)

    def _added(self, variable: Variable, source: Any = None) -> Node:
        self._variables.append(source)
        return self._problem.append(variable)

    def _variable(self, var: Any) -> Node:
        return self._added(self._described(var), var)

    def _source(self, statement: Statement, convert: Any) -> CompiledStatement:
        source = self._sources[statement.name] = CompiledStatement(statement, *self._pieces.of(statement, convert))
        return source

    def _set_objective(self, statement: Statement, sense: int) -> None:
        graph, problem = self._graph, self._problem
        source = self._source(statement, lambda expression: as_node(graph, self._converter.defined(expression)))
        if not source.indexes:
            problem.objective = graph.scaled(sense, source.pieces[0].converted)
            return
        level = problem.objective = self._added(Variable(statement.name))
        for piece in source.pieces:
            body = graph.linear([(sense, piece.converted), (-1.0, level)])
            self._impose(source, piece, body, "upper" if sense == 1 else "lower")

    def _add_constraint(self, statement: Statement) -> None:
        source = self._source(statement, self._converter.sides)
        for piece in source.pieces:
            pairs = piece.converted
            is_equality = piece.is_equality = len(pairs) == 2 and _same(pairs[0][0], pairs[1][1])
            if _is_violated_only_by_rounding(self._graph, statement, piece):
                pairs = [(0.0, 0.0)]
            if not source.indexes:
                for row in self._rows(statement.name, pairs, is_equality):
                    source.rows.append(len(self._problem.rows))
                    self._problem.rows.append(row)
            elif len(pairs) == 2 and not is_equality:
                self._impose(source, piece, self._converter.excess(*pairs[0]), "lower")
                self._impose(source, piece, self._converter.excess(*pairs[1]), "upper")
            elif pairs:
                self._impose(source, piece, self._converter.excess(*pairs[0]), side_of(self._graph, *pairs[0]))

    def _rows(self, name: str, pairs: list[tuple[Value, Value]], is_equality: bool) -> list[OrdinaryRow]:
        excess = self._converter.excess
        if is_equality:
            return [OrdinaryRow(name, excess(*pairs[0]), 0.0, 0.0)]
        if len(pairs) == 2 and type(pairs[0][0]) is type(pairs[1][1]) is float and pairs[0][0] < pairs[1][1]:
            body = as_node(self._graph, pairs[0][1])
            # A nonlinear range is split into two rows, since one side may be convex although the pair is not.
            if self._graph.x_degree[body] <= 1:
                return [OrdinaryRow(name, body, pairs[0][0], pairs[1][1])]
        return [OrdinaryRow(name, excess(*pair), -math.inf, 0.0) for pair in pairs]

    def _impose(self, source: CompiledStatement, piece: Piece, body: Node, side: Side) -> None:
        name = source.statement.name
        domain = self._domain_of[name] = self._domains.position(source.indexes)
        piece.bodies.append(body)
        if name not in self._hints:
            self._hints[name] = Hints(self._hint_reader.of(name, source.indexes, self._domains.sets[domain]))
        self._problem.constraints += [
            SemiInfinite(name, body, region, domain, is_equality=piece.is_equality, side=side, hints=self._hints[name])
            for region in piece.regions
        ]


def _is_violated_only_by_rounding(graph: Graph, statement: Statement, piece: Piece) -> bool:
    """For a constraint whose sides are all numbers. Folding has lost their terms, so no later step could tell."""
    pairs = piece.converted
    if not all(type(side) is float for pair in pairs for side in pair) or all(a <= b for a, b in pairs):
        return False
    return holds_but_for_rounding(statement, PyomoEvaluator(graph, {}, statement.substitutes, piece.polynomials))


def _same(left: Value, right: Value) -> bool:
    return type(left) is type(right) and left == right
