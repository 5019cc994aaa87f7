"""The part of `check` that judges ordinary rows, bounds and integers.

In: a translation and the variables' present values. Out: the largest violation beyond the tolerance, and its name.
Whatever has a variable without a value is left out.

Pointwise, the rule is a solve's, so bounds and integers are exact. Otherwise `_LastDigits` also excuses what other
solvers leave.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core import Objective

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.certificates.feasibility import Residuals, row_residuals
from pyomo_sip.expressions.nodes import Graph
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.lower_level.congruence import balanced_inequality
from pyomo_sip.modeling.compiler.stages import adjustables
from pyomo_sip.modeling.compiler.translation import Translation
from pyomo_sip.modeling.compiler.variables import VariableReader
from pyomo_sip.modeling.rewrite import variables_in
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.problem import OrdinaryRow, Problem

Violation = tuple[float, str]

_TOLERANCES = 10.0  # IPOPT relaxes a limit by one default tolerance, and stops within another. LP solvers allow ten
_MOST = 1e-3  # of a limit: more than this is no last digit, however small the model's units are


class _LastDigits:
    """The violation that another solver may leave. IPOPT, for one, relaxes each limit by 1e-8 * max(1, |limit|)."""

    def __init__(self, tolerance: float, continuous: Array) -> None:
        self._share, self._most = _TOLERANCES * tolerance, max(_MOST, tolerance)
        # Only the variables' values show in which units a limit of 0 is meant.
        self._unit = min(1.0, np.abs(finite_or(continuous, 0.0)).max(initial=0.0))

    def whole(self, problem: Problem, x: Array) -> Array:
        """x, with each integer variable rounded if only its last digits are fractional."""
        return np.where(problem.integer & (np.abs(x - np.round(x)) <= self._share), np.round(x), x)

    def of_bounds(self, limits: Array) -> Array:
        return self._allowed(np.maximum(limits, 1.0), np.where(limits > 0, limits, self._unit))

    def of_rows(self, problem: Problem, x: Array, rows: Residuals) -> Array:
        graph, (lower, upper), bodies = problem.graph, problem.bounds, [row.body for row in problem.rows]
        of = jacobian(graph, bodies)
        entries, terms, sizes = of(x)[1], rows.terms, np.asarray(rows.size)
        has_constant = sizes != terms  # without a constant, the size K is the terms S
        # A solver relaxes a curved row by the constant that is written in it, which can be far less than K.
        written = [abs(graph.data[body][1]) if graph.ops[body] == "linear" else 0.0 for body in bodies]
        is_curved = np.array([graph.x_degree[body] > 1 for body in bodies])
        limits = np.where(is_curved, np.minimum(sizes, written), sizes * has_constant)
        # A solver that moves x back onto its relaxed bounds shifts the rows too.
        on_bounds = ((x == lower) | (x == upper)) & ~problem.integer
        shifts = of.sizes(entries, on_bounds * np.maximum(np.abs(x), 1.0))[:, 0]
        slopes = np.minimum(of.sizes(entries, 1.0 * ~problem.integer)[:, 0], 1.0)
        at_zero = np.maximum(terms, slopes * self._unit)
        return self._allowed(np.maximum(limits, 1.0) + shifts, np.where(has_constant, sizes, at_zero))

    def _allowed(self, relaxed: Array, sizes: Array) -> Array:
        return np.minimum(self._share * relaxed, self._most * sizes)


@np.errstate(all="ignore")
def worst_ordinary(
    model: Any, translation: Translation, x: Array, tolerance: float, is_pointwise: bool
) -> Violation | None:
    """`x` has the present values of the translation's variables, and any number where there is none."""
    variables = [var for var in _variables(model, translation) if var.value is not None]
    values = np.array([var.value for var in variables], dtype=float)
    problem, described = translation.problem, VariableReader(model.model(), translation.contents)
    bounded = replace(problem, variables=[described(var) for var in variables])
    excused = _LastDigits(0.0 if is_pointwise else tolerance, values * ~bounded.integer)
    unknown = {j for j, var in enumerate(translation.variables) if var is not None and var.value is None}
    rows = [row for row in problem.rows if not unknown or unknown.isdisjoint(problem.graph.leaves([row.body], "x"))]
    found = _of_bounds(bounded, values, excused) + _of_rows(replace(problem, rows=rows), x, tolerance, excused)
    return max(found, default=None)


def _variables(model: Any, translation: Translation) -> list[Any]:
    """The free Vars that a solve would choose. The bounds of recourse and states are semi-infinite constraints."""
    goals = (goal.expr for goal in model.component_data_objects(Objective, active=True))
    of_goals = [var for goal in goals for var in variables_in(goal)]
    found = {id(var): var for var in (*translation.variables, *of_goals) if var is not None and not var.fixed}
    adjusted = {id(var) for adjustable in adjustables(model) for var in adjustable.variables}
    return [var for key, var in found.items() if key not in adjusted and var.is_variable_type()]


def _of_bounds(problem: Problem, x: Array, excused: _LastDigits) -> list[Violation]:
    x, (lower, upper) = excused.whole(problem, x), problem.bounds
    outside, limits = np.fmax(lower - x, x - upper), np.abs(np.where(x < lower, lower, upper))
    outside[outside <= excused.of_bounds(finite_or(limits, 0.0))] = 0.0
    violations = np.where(np.isfinite(x), np.fmax(outside, np.abs(x - np.round(x)) * problem.integer), np.inf)
    return [(float(violations[j]), problem.variables[j].name) for j in np.flatnonzero(violations)]


def _of_rows(problem: Problem, x: Array, tolerance: float, excused: _LastDigits) -> list[Violation]:
    x = excused.whole(problem, x)
    judged = problem
    if "lambda_max" in problem.graph.ops:
        judged = replace(problem, rows=[_balanced(problem.graph, row, x) for row in problem.rows])
    if (rows := row_residuals(judged, x, tolerance)) is None:
        return []
    holds = (rows.excess() <= 1) | (rows.values <= excused.of_rows(judged, x, rows))
    values = (rows if judged is problem else row_residuals(problem, x, tolerance) or rows).values
    return [(float(values[i]), problem.rows[i].name) for i in np.flatnonzero(~holds)]


def _balanced(graph: Graph, row: OrdinaryRow, x: Array) -> OrdinaryRow:
    """A matrix inequality with its rows scaled alike, as a solve judges it."""
    side = (row.lower == -np.inf) - (row.upper == np.inf)
    offset = -row.upper if side == 1 else row.lower
    excess = graph.scaled(side, row.body, offset) if side else graph.zero
    found = balanced_inequality(graph, excess, x, NO_POINT)
    return OrdinaryRow(row.name, found[0], -np.inf, 0.0) if found else row
