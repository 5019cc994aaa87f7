"""The result of `translate`: a `Problem`, and the map from its parts back to the Pyomo model.

The audit, the duals, the plots and the loading of an answer all go through this map.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms.external import black_box_nodes
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.modeling.compiler.pieces import Piece
from pyomo_sip.modeling.dae.trajectories import Trajectories
from pyomo_sip.modeling.index import Index
from pyomo_sip.modeling.statements import ModelContents, Statement
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.problem import Problem

_FEW_DIMENSIONS = 4  # up to this dimension the solve searches a set, and so has compiled a tape for the constraint


@dataclass(frozen=True)
class CompiledStatement:
    """The parts of the problem that one statement became."""

    statement: Statement
    indexes: list[Index]
    """The index points that it ranges over, in the order of their coordinates in u. An ordinary row has none."""
    pieces: list[Piece]
    rows: list[int] = field(default_factory=list)
    """Its positions among the problem's rows."""


@dataclass(frozen=True)
class Translation:
    problem: Problem
    variables: list[Any]
    """The Var at each position of x; None for one that the translation added."""
    sense: int
    """1 if the model minimises, -1 if it maximises. The problem always minimises."""
    objective: Any
    is_worst_case: bool
    """Whether the objective is in epigraph form. Its constraint then has the objective's name."""
    domain_of: dict[str, int]
    """The position in `problem.domains` of each semi-infinite constraint's set, by the constraint's name."""
    sources: dict[str, CompiledStatement]
    """What each statement became, by its name."""
    contents: ModelContents
    trajectories: Trajectories
    varying: Callable[[Array, str, Array], list[tuple[Any, float]]] = lambda x, name, point: []
    """Given x, a constraint's name and an index point, it returns each state Var with its value there."""

    @property
    def with_black_boxes(self) -> list[str]:
        """The names of the constraints that call one. They are never "proved", whatever their form."""
        problem = self.problem
        parts = [(c.name, c.body) for c in problem.constraints] + [(row.name, row.body) for row in problem.rows]
        return list(dict.fromkeys(name for name, body in parts if black_box_nodes(problem.graph, [body])))

    def values(self, source: CompiledStatement, piece: Piece, x: Any, points: Array) -> Array:
        """f(x, u), with a row for each of the piece's bodies and a column for each point.

        If the model has states, pass one point at a time.
        """
        if varying := self.varying(x, source.statement.name, points[0]):
            values = {id(var): value for var, value in varying}
            x = np.array([values.get(id(var), value) for var, value in zip(self.variables, x, strict=True)])
        found = [_evaluated(self.problem.graph, body, x, points) for body in piece.bodies]
        return np.array(found).reshape(-1, len(points))


def _evaluated(graph: Graph, body: Node, x: Array, points: Array) -> Array:
    """Evaluate in the form that the solve has probably compiled: a Jacobian for a robust counterpart, or a tape."""
    if graph.u_degree[body] == 1 and points.shape[1] > _FEW_DIMENSIONS:
        return jacobian(graph, [body], "u")(x, points)[0][0]
    return tape(graph, [body])(x, points)[0]
