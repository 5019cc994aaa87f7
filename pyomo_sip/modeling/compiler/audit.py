"""The audit: a check that the compiled problem agrees with the user's Pyomo expressions at the answer.

In: the translation, x and the support points. Out: a description of the first disagreement, or None.

Both forms are evaluated at x: the objective, each ordinary row, and each semi-infinite constraint at its support
points, or at one fixed point if it has none. They must agree to within a bound on the rounding error. The audit does
not judge feasibility. In this file `ours` is the compiled problem's value, and `theirs` is Pyomo's.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from pyomo.core.expr.relational_expr import EqualityExpression

from pyomo_sip.arrays import Array, format_point
from pyomo_sip.expressions.tape import tape
from pyomo_sip.modeling.compiler.evaluator import (
    Difference,
    Numbers,
    PyomoEvaluator,
    differences_of,
    holds_but_for_rounding,
)
from pyomo_sip.modeling.compiler.pieces import Piece
from pyomo_sip.modeling.compiler.translation import CompiledStatement, Translation
from pyomo_sip.modeling.statements import Statement
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.reformulations.base import SupportPoint

_UNIT = 2.0**-46  # the relative error allowed for each operation: 64 ulps, since we regroup sums and products
_CLOSE = 1e-9  # a difference within this share of the two sides passes without an error analysis
_CLOSE_IN_TERMS = 1e-12  # and so does one within this share of the terms of a side that is a sum
_MANY_ROWS = 20  # with more linear rows than this, reuse the matrix that the solve has compiled
_PROBE = 0.381966  # the fixed point, as a share of the set's width; terms often vanish at the ends and the middle


def disagreement(translation: Translation, x: Array | None, support: Sequence[SupportPoint]) -> str | None:
    """Describe the first difference, or return None. Without an x, as for an infeasible problem, use the start."""
    return next(_Audit(translation, x, support).findings(), None)


class _Audit:
    def __init__(self, translation: Translation, x: Array | None, support: Sequence[SupportPoint]) -> None:
        self._is_answer, x = x is not None, translation.problem.start if x is None else x
        self._translation, self._problem, self._x = translation, translation.problem, x
        self._values = {id(var): v for var, v in zip(translation.variables, x.tolist(), strict=True) if var is not None}
        self._shared: dict[int, PyomoEvaluator] = {}
        self._support: dict[str, list[Array]] = {}
        for entry in support:
            self._support.setdefault(entry.constraint, []).append(entry.point)

    def findings(self) -> Iterator[str]:
        translation, problem = self._translation, self._problem
        rows: dict[str, list[float]] = {}
        for row, value in zip(problem.rows, self._values_of_rows() if problem.rows else (), strict=True):
            rows.setdefault(row.name, []).extend((row.lower - value, value - row.upper))
        imposed = {(constraint.name, constraint.body) for constraint in problem.constraints}
        for statement in translation.contents.statements:
            source = translation.sources[statement.name]
            if statement.name in rows and self._agrees_plainly(statement, rows[statement.name]):
                continue
            if statement is translation.contents.objective:
                parts = (statement.expr, 0.0)
                differences = [parts if translation.sense > 0 else parts[::-1]]
                level = problem.cost(self._x)
            else:
                differences, level = differences_of(statement.expr), 0.0
            if any((statement.name, body) not in imposed for p in source.pieces if p.regions for body in p.bodies):
                yield f"a part of '{statement.name}' is missing from the problem that was solved"
            elif source.indexes:
                yield from self._of_semi_infinite(source, differences, level)
            else:
                ours = [level] if statement is translation.contents.objective else rows.get(statement.name, [])
                yield from self._of_ordinary(source, differences, ours)
        yield from self._of_bounds()

    def _values_of_rows(self) -> list[float]:
        graph, bodies = self._problem.graph, [row.body for row in self._problem.rows]
        is_linear = len(bodies) > _MANY_ROWS and all(graph.x_degree[body] <= 1 for body in bodies)
        return (jacobian(graph, bodies)(self._x)[0] if is_linear else tape(graph, bodies)(self._x))[:, 0].tolist()

    def _agrees_plainly(self, statement: Statement, ours: list[float]) -> bool:
        """A fast test for a row with two sides. If it fails, the full comparison follows."""
        sides = statement.expr.args
        if len(sides) != 2 or len(ours) != 2 or sides[0] is None or sides[1] is None:
            return False
        evaluator = self._for_rows(statement)
        left, right = evaluator.value(sides[0]), evaluator.value(sides[1])
        is_same_kind = ours[0] == (-ours[1] if type(statement.expr) is EqualityExpression else -math.inf)
        return is_same_kind and abs(left - right - ours[1]) <= _CLOSE * (abs(left) + abs(right)) < math.inf

    def _for_rows(self, statement: Statement) -> PyomoEvaluator:
        key = id(statement.substitutes) if statement.substitutes else 0
        if key not in self._shared:
            self._shared[key] = PyomoEvaluator(self._problem.graph, {}, statement.substitutes, x=self._values)
        return self._shared[key]

    def _evaluator(
        self, source: CompiledStatement, piece: Piece, points: Array, varying: Sequence[Any] = ()
    ) -> PyomoEvaluator:
        symbols = (symbol for index in source.indexes for symbol in index.coordinates)
        columns = points[0].tolist() if len(points) == 1 else np.ascontiguousarray(points.T)
        known = dict(zip(map(id, symbols), columns, strict=False))
        x = {**self._values, **{id(var): value for var, value in varying}} if varying else self._values
        return PyomoEvaluator(self._problem.graph, known, source.statement.substitutes, piece.polynomials, x)

    def _of_ordinary(
        self, source: CompiledStatement, differences: list[Difference], ours: list[float]
    ) -> Iterator[str]:
        evaluator = self._for_rows(source.statement)
        theirs = [value for value in _residuals(evaluator, differences) if value != -math.inf]
        ours = [value for value in ours if value != -math.inf]
        if len(ours) != len(theirs):
            ours, theirs = [max(ours, default=-math.inf)], [max(theirs, default=-math.inf)]
        for mine, other in zip(sorted(ours), sorted(theirs), strict=True):
            if mine == other or (differences and abs(mine - other) <= _slack(evaluator, differences[0]) < math.inf):
                continue
            is_excused = (
                (not self._is_answer and math.isnan(other))
                or (mine > 0 and other == math.inf)
                or (mine == 0 and other > 0 and holds_but_for_rounding(source.statement, evaluator))
            )
            if not is_excused and _differ(evaluator, differences, mine, other, 0.0):
                yield _described(source, "", mine, other)

    def _of_semi_infinite(
        self, source: CompiledStatement, differences: list[Difference], level: float
    ) -> Iterator[str]:
        name, translation = source.statement.name, self._translation
        for piece, points in self._batches(source):
            values = translation.values(source, piece, self._x, points)
            ours = (abs(values) if piece.is_equality else values).max(axis=0, initial=-math.inf) + level
            evaluator = self._evaluator(source, piece, points, translation.varying(self._x, name, points[0]))
            theirs = np.max([np.broadcast_to(h, len(points)) for h in _residuals(evaluator, differences)], axis=0)
            differs = _differ(evaluator, differences, ours, theirs, level)
            if name not in self._support or not self._is_answer:
                differs &= np.isfinite(theirs)  # the point may lie outside the set
            for i in np.flatnonzero(differs)[:1]:
                if set(piece.bodies) == {self._problem.graph.zero} and not level:
                    at_point = self._evaluator(source, piece, points[i : i + 1])
                    if holds_but_for_rounding(source.statement, at_point):
                        continue
                yield _described(source, f" at {format_point(points[i])}", ours[i], theirs[i])

    def _batches(self, source: CompiledStatement) -> Iterator[tuple[Piece, Array]]:
        """The points at which to compare each piece. A support point at infinity is replaced by a finite one."""
        name, pieces = source.statement.name, [piece for piece in source.pieces if piece.regions]
        if name in self._support:
            points = np.array(self._support[name], dtype=float)
            points = np.where(np.isfinite(points), points, _probe(pieces[-1]))
        else:
            pieces, points = pieces[:1], np.array([_probe(piece) for piece in pieces[:1]])
        for piece in pieces:
            inside = points
            if len(pieces) > 1:
                boxes = [((points >= r.lower) & (points <= r.upper)).all(axis=1) for r in piece.regions]
                inside = points[np.any(boxes, axis=0)]
            if len(inside) and self._translation.varying(self._x, name, inside[0]):
                yield from ((piece, point[None]) for point in inside)
            elif len(inside):
                yield piece, inside

    def _of_bounds(self) -> Iterator[str]:
        for var, variable in zip(self._translation.variables, self._problem.variables, strict=True):
            if var is not None:
                lower, upper = self._translation.contents.bounds(var)
                theirs = -math.inf if lower is None else lower, math.inf if upper is None else upper
                if theirs != (variable.lower, variable.upper) or var.fixed:
                    yield f"the bounds of variable '{var.name}' are not those that were solved with"


def _probe(piece: Piece) -> Array:
    lower, upper = piece.regions[0].lower, piece.regions[0].upper
    start = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper - 1, 0.0))
    return start + _PROBE * np.where(np.isfinite(upper), upper - start, 1.0)


def _residuals(evaluator: PyomoEvaluator, differences: list[Difference]) -> list[Numbers]:
    return [evaluator.value(smaller) - evaluator.value(larger) for smaller, larger in differences] or [-math.inf]


def _slack(evaluator: PyomoEvaluator, sides: Iterable[Any]) -> Numbers:
    """A difference that is small enough to pass without an error analysis."""
    return sum(_CLOSE * abs(evaluator.value(side)) + _CLOSE_IN_TERMS * evaluator.terms(side) for side in sides)


def _differ(evaluator: PyomoEvaluator, differences: list[Difference], ours: Any, theirs: Any, level: float) -> Any:
    """At which points the two values differ by more than rounding explains.

    A point where our value is undefined passes, since no claim rests on it.
    """
    sides = {id(side): side for pair in differences for side in pair}.values()
    gap, least = abs(ours - theirs), _UNIT * abs(level) + sum(_finite(_slack(evaluator, [side])) for side in sides)
    differs = (np.isfinite(ours) & ~np.less_equal(gap, least)) | (np.isneginf(ours) & np.isfinite(theirs))
    # Rounding may put the two values on either side of a discontinuity. That passes only if ours is the stricter.
    for over_jumps in (False, True):
        if differs.any():
            room = _UNIT * abs(level) + sum(_room(evaluator, side, over_jumps) for side in sides)
            is_excused = np.less_equal(gap, room) | np.isinf(room)
            differs = differs & ~(is_excused & np.greater(ours, theirs) if over_jumps else is_excused)
    return differs


def _finite(numbers: Numbers) -> Numbers:
    return np.where(np.isfinite(numbers), numbers, 0.0)


def _room(evaluator: PyomoEvaluator, side: Any, over_jumps: bool) -> Numbers:
    """A bound on the rounding error of one side. An infinite limit contributes none."""
    value = evaluator.value(side)
    if np.ndim(value) == 0 and math.isinf(value):
        return 0.0
    return evaluator.rounding(side, _UNIT, over_jumps) + _UNIT * abs(_finite(value))


def _described(source: CompiledStatement, where: str, ours: float, theirs: float) -> str:
    data = source.statement.data
    return f"{data.ctype.__name__} '{data.name}'{where} gives {theirs:.12g} in Pyomo and {ours:.12g} in the solver"
