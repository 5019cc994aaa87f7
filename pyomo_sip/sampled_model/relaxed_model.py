"""The relaxed problem as a Pyomo model, for a subsolver.

In: the compiled problem, and then for each solve the cuts, a start and bounds. Out: a scaled Pyomo model. It is built
with spare copies of each constraint, so that later solves only update its Params.

The model is written from the compiled problem, not from the user's. So it has the epigraph reformulations, and a path
constraint stays sparse. Each part that is affine in x is multiplied out, with its coefficients at the index point as
Params. So the subsolver evaluates no function of the point, and a linear recurrence of any length becomes one sum.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.constraint import ScalarConstraint

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.algebra import frontier
from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.atoms.external import BLACK_BOX
from pyomo_sip.expressions.atoms.record import in_library, lacking
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.modeling.functions import abs_as_root
from pyomo_sip.modeling.rewrite import rewritten
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.relaxation.base import Bounds, Context, Cuts
from pyomo_sip.relaxation.program import cut_floors
from pyomo_sip.sampled_model.interface import Interface

_BOOST = 100.0  # rows are scaled up by this, so that a solver's default tolerance of about 1e-7 meets ours
_SPARE = 32  # extra copies, shared among the constraints, so that the model is seldom rebuilt
_NEGLIGIBLE = 1e-14  # of the largest term in a sum


def _operation(op: str, args: list[Any], data: Any) -> Any:
    if op == "linear":
        return pyo.quicksum(weight * arg for weight, arg in zip(data[0], args, strict=True)) + data[1]
    if op == "product":
        return args[0] * args[1]
    if op == "select":
        c, a, b = args
        return pyo.Expr_if(c >= 0.5, a, b) if pyo.is_potentially_variable(c) else c * a + (1 - c) * b
    if op in ATOMS and (form := ATOMS[op].pyomo):
        return in_library(form, pyo, args, data)
    name = data[0].box.name if op == BLACK_BOX else op
    raise lacking(name, "form for a subsolver", "Use subsolver='auto', or write it with Pyomo's intrinsic functions.")


class _AffineParts:
    """Expressions that are affine in x, as sums. Their coefficients are each one's constant, and then all slopes."""

    def __init__(self, graph: Graph, nodes: list[Node]) -> None:
        self._nodes, self._jacobian = nodes, jacobian(graph, nodes) if nodes else None
        self.count = len(nodes) + len(self._jacobian.rows) if self._jacobian else 0

    def coefficients_at(self, points: Array) -> Array:
        """An array (point, coefficient). One is undefined only in a branch that is not taken, and is 0 there."""
        if self._jacobian is None or not len(points):
            return np.zeros((len(points), self.count))
        return finite_or(np.vstack(self._jacobian.affine(np.zeros(0), points)), 0.0).T

    def without_rounding_errors(self, coefficients: Array, units: Array) -> Array:
        """With 0 for slopes such as cos(pi / 2). GLPK scales by the smallest entries, and then never ends."""
        if self._jacobian is None:
            return coefficients
        count, rows = len(self._nodes), self._jacobian.rows
        largest, terms = np.abs(coefficients.T[:count]), np.abs(coefficients[:, count:] * units[self._jacobian.columns])
        np.maximum.at(largest, rows, terms.T)
        slopes = np.where(terms < _NEGLIGIBLE * largest[rows].T, 0.0, coefficients[:, count:])
        return np.hstack([coefficients[:, :count], slopes])

    def written(self, coefficients: Sequence[Any], x: Sequence[Any]) -> dict[Node, Any]:
        if self._jacobian is None:
            return {}
        sums = [[constant] for constant in coefficients[: len(self._nodes)]]
        places = self._jacobian.rows.tolist(), self._jacobian.columns.tolist()
        for row, column, slope in zip(*places, coefficients[len(self._nodes) :], strict=True):
            sums[row].append(slope * x[column])
        return dict(zip(self._nodes, map(pyo.quicksum, sums), strict=True))


class _Bodies:
    """Writes expressions of the graph in Pyomo, given the coefficients of their parts that vary with the point."""

    def __init__(self, graph: Graph, roots: list[Node], x: Sequence[Any]) -> None:
        def is_curved(node: Node) -> bool:
            return graph.x_degree[node] > 1

        self._graph, self._roots, self._x, self._curved = graph, roots, x, graph.below(roots, is_curved)
        parts = frontier(graph, roots, is_curved)
        self.varying = _AffineParts(graph, [node for node in parts if graph.u_degree[node]])
        constant = _AffineParts(graph, [node for node in parts if not graph.u_degree[node]])
        self._known = constant.written(constant.coefficients_at(NO_POINT)[0].tolist(), x)
        self._uses = Counter(arg for node in self._curved for arg in graph.args[node])

    def written(self, coefficients: Sequence[Any], shared: Any) -> list[Any]:
        """A node with several uses is named in the Expression `shared`, or Pyomo would write it out for each use."""
        graph, built = self._graph, self._known | self.varying.written(coefficients, self._x)
        for node in self._curved:
            built[node] = _operation(graph.ops[node], [built[arg] for arg in graph.args[node]], graph.data[node])
            if self._uses[node] > 1:
                built[node] = shared.add(len(shared), built[node])
        return [built[root] for root in self._roots]


class _TimedConstraint(ScalarConstraint):
    """Checks the time limit as Pyomo writes it, since a solver's own limit begins only after the writing."""

    def __init__(self, clock: Clock, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.check_time = clock.check

    def to_bounded_expression(self, evaluate_bounds: bool = False) -> Any:
        self.check_time()
        return super().to_bounded_expression(evaluate_bounds)


class RelaxedModel:
    """Its variables are x / units."""

    def __init__(self, context: Context, interface: Interface) -> None:
        self._context, self._interface = context, interface
        problem = context.problem
        equalities = [row.body for row in problem.rows if row.lower == row.upper]
        self._equalities, self._in_equalities = len(equalities), list(problem.graph.leaves(equalities, "x"))
        self._slots, self._units, self._leeway = [0] * len(problem.constraints), np.zeros(0), 0.0
        self._is_discarded = True
        self._bodies: list[_Bodies] = []
        self.model: Any = None

    @property
    def x(self) -> Array:
        """The values that the model holds."""
        return np.array([var.value for var in self.model.x.values()], dtype=float) * self._units

    @property
    def objective_weight(self) -> float:
        return _BOOST * self._context.scales.objective_weight

    def discard(self) -> None:
        """Have the next update build a new model."""
        self._is_discarded = True

    def update(self, cuts: Cuts, start: Array, bounds: Bounds, integer: Array) -> None:
        scales = self._context.scales
        is_too_small = any(len(points) > slots for points, slots in zip(cuts, self._slots, strict=True))
        is_rescaled = not np.array_equal(self._units, scales.units) or self._leeway != scales.leeway
        if self._is_discarded or is_too_small or is_rescaled:
            self._build(cuts)
        m, columns = self.model, ((column / self._units).tolist() for column in (start, *bounds))
        for var, is_integer, value, lower, upper in zip(m.x.values(), integer, *columns, strict=True):
            var.domain, var.bounds = pyo.Integers if is_integer else pyo.Reals, (lower, upper)
            var.set_value(value, skip_validation=True)
        m.objective_weight = self.objective_weight
        has_surplus = self._equalities > (bounds[0] < bounds[1])[self._in_equalities].sum()
        m.widening = _BOOST * self._context.precision if has_surplus else 0.0
        for i, (block, bodies, points) in enumerate(zip(m.sampled.values(), self._bodies, cuts, strict=True)):
            self._context.clock.check()
            coefficients = bodies.varying.coefficients_at(points)
            if not self._interface.is_global:  # whose bound is taken on its word, and must be for the exact problem
                coefficients = bodies.varying.without_rounding_errors(coefficients, self._units)
            for place, value in np.ndenumerate(coefficients):
                block.coefficient[place] = float(value)
            of, own = scales.of_constraints[i], [more if j == i else more[:0] for j, more in enumerate(cuts)]
            values, entries = of(start, points)
            sizes, floors = of.sizes(entries, scales.units)[0], np.full(len(points), scales.floors[i])
            floors = cut_floors(self._context, own, start, np.fmax(sizes, np.abs(values[0])), floors)
            for slot, weight in enumerate(_BOOST / np.fmax(sizes, floors)):
                block.weight[slot] = float(weight)
            block.margin = float(scales.margins[i])
            for slot, copy in enumerate(block.component_objects(pyo.Constraint)):
                (copy.activate if slot < len(points) else copy.deactivate)()

    def _build(self, cuts: Cuts) -> None:
        problem, scales, graph = self._context.problem, self._context.scales, self._context.problem.graph
        self._slots = [2 * len(points) + math.ceil(_SPARE / len(cuts)) for points in cuts]
        self._units, self._leeway, self._is_discarded = scales.units, scales.leeway, False
        m = self.model = pyo.ConcreteModel("sampled")
        m.x, m.shared = pyo.Var(range(problem.size)), pyo.Expression(pyo.NonNegativeIntegers)
        x = [unit * m.x[j] for j, unit in enumerate(self._units.tolist())]
        # Every writer refuses a row without a variable, and some a constant objective.
        m.zero = pyo.Var(bounds=(0, 0), initialize=0)

        def finished(expression: Any) -> Any:
            if not pyo.is_potentially_variable(expression):
                return expression + m.zero
            return rewritten(expression, abs_as_root) if self._interface.lacks_abs else expression

        ordinary = _Bodies(graph, problem.bodies()[: 1 + len(problem.rows)], x)
        objective, *rows = map(finished, ordinary.written([], m.shared))
        m.objective_weight, m.widening = (pyo.Param(mutable=True, initialize=0.0) for _ in range(2))
        m.objective, m.rows = pyo.Objective(expr=m.objective_weight * objective), pyo.ConstraintList()
        sides = (bound.tolist() for bound in scales.row_bounds())
        for row, weight, *ends in zip(rows, (_BOOST / scales.row_floors).tolist(), *sides, strict=True):
            self._context.clock.check()
            lower, upper = (weight * bound if math.isfinite(bound) else None for bound in ends)
            if lower == upper and self._interface.counts_equalities:
                m.rows.add((lower - m.widening, weight * row, upper + m.widening))
            else:
                m.rows.add(weight * row == lower if lower == upper else (lower, weight * row, upper))
        m.sampled = pyo.Block(range(len(cuts)))
        self._bodies = [_Bodies(graph, [constraint.body], x) for constraint in problem.constraints]
        for block, bodies, count in zip(m.sampled.values(), self._bodies, self._slots, strict=True):
            places = range(bodies.varying.count)
            block.coefficient = pyo.Param(range(count), places, mutable=True, initialize=0.0)
            block.weight = pyo.Param(range(count), mutable=True, initialize=1.0)
            block.margin = pyo.Param(mutable=True, initialize=0.0)
            for i in range(count):
                self._context.clock.check()
                body = finished(bodies.written([block.coefficient[i, j] for j in places], m.shared)[0])
                relation = block.weight[i] * (body + block.margin) <= 0
                block.add_component(f"copy{i}", _TimedConstraint(self._context.clock, expr=relation))
