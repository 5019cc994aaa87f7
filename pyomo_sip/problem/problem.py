"""The semi-infinite program, in the form that every numerical layer takes.

Minimise objective(x) within the variables' bounds and the ordinary rows, subject to body(x, u) <= 0 for all u in each
semi-infinite constraint's region. Expressions are nodes of one `Graph`, and a `Problem` holds no Pyomo object.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.hints import Hints
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.sets.base import IndexSet

_NEARLY_WHOLE = 1e-12  # so that 0.3 / 0.1 is a bound of 3 on an integer
_MOST_SLACK = 1e-3  # caps that rounding, so that a huge bound does not gain a whole unit
_NEARLY_EQUAL = 1e-14  # so that 1.1 * 3 <= x <= 3.3 fixes x
_GUARD = 1e-6
_CACHED = frozenset({"bounds", "integer", "start", "linear_cost"})  # properties that depend on the variables

Side: TypeAlias = Literal["lower", "upper"]

OBJECTIVE = "the objective"
"""Stands for the objective's name, which a `Problem` does not have."""


@dataclass(frozen=True)
class Variable:
    name: str
    lower: float = -math.inf
    upper: float = math.inf
    start: float = 0.0
    integer: bool = False
    stands_for: Node | None = None
    """For a variable that a reformulation added: the expression that gives it a start value."""
    trajectory: int | None = None
    """The same number for the values of one quantity at all times of a discretised DAE."""
    unit: float | None = None
    """The typical magnitude, if the model has a scaling factor for it."""


@dataclass(frozen=True)
class OrdinaryRow:
    """An ordinary constraint."""

    name: str
    body: Node
    lower: float
    upper: float


@dataclass(frozen=True)
class Counterpart:
    """The ordinary row that imposes a semi-infinite constraint exactly, as its robust counterpart."""

    row: int


@dataclass(frozen=True)
class SemiInfinite:
    """One inequality over one piece of an index set. A user's constraint may become several, all with its name."""

    name: str
    body: Node
    region: IndexSet
    domain: int
    """Which of the problem's `domains` the region is a piece of."""
    counterpart: Counterpart | None = None
    is_equality: bool = False
    """Whether the body must be 0. A reformulation turns such a constraint into rows before any algorithm runs."""
    side: Side = "upper"
    """Which limit of the user's constraint body <= 0 stands for."""
    hints: Hints = field(default=Hints(), compare=False)
    is_lazy: bool = False
    """Whether it is imposed only once an answer has violated it, as most bounds on a flowsheet's states never are."""

    def with_hints(self, points: list[Array]) -> SemiInfinite:
        """With these points before its own hints, which must not have been mapped to other coordinates."""
        own = [] if self.hints.points is None else [self.hints.points]
        return replace(self, hints=Hints(np.vstack([*points, *own]))) if points else self


@dataclass
class Problem:
    graph: Graph
    objective: Node
    variables: list[Variable] = field(default_factory=list)
    rows: list[OrdinaryRow] = field(default_factory=list)
    constraints: list[SemiInfinite] = field(default_factory=list)
    domains: list[IndexSet] = field(default_factory=list)
    """The distinct index sets, whole."""
    stages: Any = None
    """The `States`, if the model has recourse or states."""

    def copy(self) -> Problem:
        """Return a copy to extend. Its existing variables, rows and constraints keep their positions."""
        return replace(self, variables=self.variables[:], rows=self.rows[:], constraints=self.constraints[:])

    def add_variable(self, lower: float, upper: float, stands_for: Node | None = None) -> Node:
        return self.append(Variable(f"auxiliary {len(self.variables)}", lower, upper, stands_for=stands_for))

    def append(self, variable: Variable) -> Node:
        self.variables.append(variable)
        for stale in _CACHED.intersection(vars(self)):
            delattr(self, stale)
        return self.graph.variable(len(self.variables) - 1)

    def add_row(self, body: Node, lower: float, upper: float, name: str | None = None) -> int:
        """`name` is that of the constraint for which the row is added, or `OBJECTIVE`."""
        self.rows.append(OrdinaryRow(name or f"auxiliary {len(self.rows)}", body, lower, upper))
        return len(self.rows) - 1

    @property
    def size(self) -> int:
        return len(self.variables)

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        lower = np.array([v.lower for v in self.variables], dtype=float)
        upper = np.array([v.upper for v in self.variables], dtype=float)
        if self.integer.any():
            lower = np.where(self.integer, -_whole_below(-lower), lower)
            upper = np.where(self.integer, _whole_below(upper), upper)
        for j in ((lower > upper) & ~self.integer).nonzero()[0]:
            if lower[j] - upper[j] <= _NEARLY_EQUAL * abs(upper[j]) < math.inf:
                lower[j] = upper[j]
        return lower, upper

    @cached_property
    def integer(self) -> Array:
        return np.array([v.integer for v in self.variables], dtype=bool)

    @cached_property
    def start(self) -> Array:
        return self.completed(np.array([v.start for v in self.variables], dtype=float))

    def row_bounds(self) -> tuple[Array, Array]:
        return np.array([row.lower for row in self.rows], float), np.array([row.upper for row in self.rows], float)

    def completed(self, x: Array) -> Array:
        """x within its bounds, with each auxiliary variable at the value that it stands for."""
        lower, upper = self.bounds
        x = np.minimum(np.maximum(x, lower), upper)
        defined = {j: v.stands_for for j, v in enumerate(self.variables) if v.stands_for is not None}
        if defined:
            positions = list(defined)
            for _ in range(2):  # an epigraph variable may depend on a counterpart's auxiliary variables
                values = tape(self.graph, list(defined.values()))(x)[:, 0]
                x[positions] = np.where(np.isfinite(values), values, x[positions])
        return x

    @cached_property
    def linear_cost(self) -> tuple[Array, float]:
        """The coefficients and the constant of an objective that is linear."""
        of = jacobian(self.graph, [self.objective])
        values, entries = of(np.zeros(self.size))
        return of.dense(entries, self.size)[0, 0], float(values[0, 0])

    def cost(self, x: Array) -> float:
        if self.graph.x_degree[self.objective] <= 1:
            return float(self.linear_cost[0] @ x + self.linear_cost[1])
        return float(tape(self.graph, [self.objective])(x)[0, 0])

    def values(self, constraint: SemiInfinite, x: Array, points: Array) -> Array:
        return tape(self.graph, [constraint.body])(x, points)[0]

    def bodies(self) -> list[Node]:
        return [self.objective, *(row.body for row in self.rows), *(c.body for c in self.constraints)]

    @property
    def is_linear(self) -> bool:
        return all(self.graph.x_degree[body] <= 1 for body in self.bodies())

    @property
    def has_guards(self) -> bool:
        """Whether it is nonlinear and has bounds such as 1e-12, by which process models keep trace flows positive."""
        sizes = np.abs(self.bounds)
        return bool(((sizes > 0) & (sizes <= _GUARD)).any()) and not self.is_linear


def _whole_below(limits: Array) -> Array:
    return np.floor(limits + np.clip(_NEARLY_WHOLE * np.abs(limits), _NEARLY_WHOLE, _MOST_SLACK))
