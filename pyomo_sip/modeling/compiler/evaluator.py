"""Evaluation of Pyomo expressions by Pyomo's own operations, with a running error analysis.

In: an expression, the values of its free Vars, and a batch of index points. Out: its value at each point, and a bound
on the rounding error. The model's own values are not changed. The audit uses this as a reference that is independent of
the expression graph.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.numvalue import NonNumericValue
from pyomo.core.expr.relational_expr import EqualityExpression

from pyomo_sip.expressions.intervals import DOMAIN_SLACK
from pyomo_sip.expressions.nodes import Graph
from pyomo_sip.modeling.converter.expressions import external_functions
from pyomo_sip.modeling.converter.operators import has_jumps
from pyomo_sip.modeling.pyomo_internals import both_arguments, callable_of, operation_of
from pyomo_sip.modeling.rewrite import LOOKUPS, nodes
from pyomo_sip.modeling.statements import Statement

Numbers = Any
"""A number, or an array with an entry for each point. NaN where the expression is undefined."""

Difference = tuple[Any, Any]
"""The two sides (smaller, larger) of an inequality."""

_CONSTANT_ROW = 1e-12  # the share of its terms by which rounded data may violate a constraint without variables

_PLAIN = {float, int}  # other numbers are converted, since a NumPy float32 would lower the result's precision
_OF_A_VAR = numeric.MonomialTermExpression
_MULTIPLES = {_OF_A_VAR, numeric.NPV_ProductExpression}
_LEAF, _LOOKUP, _NAMED, _SUM, _PRODUCT, _OTHER = range(6)
_KINDS: dict[type, int] = {}


def _kind_of(node: Any) -> int:
    if not hasattr(node, "is_expression_type") or not node.is_expression_type():
        return _LEAF
    kinds = {
        _LOOKUP: LOOKUPS,
        _SUM: (numeric.SumExpression, numeric.NegationExpression),
        _PRODUCT: numeric.ProductExpression,
    }
    found = (kind for kind, classes in kinds.items() if isinstance(node, classes))
    return _NAMED if node.is_named_expression_type() else next(found, _OTHER)


def _kind(node: Any) -> int:
    if type(node) not in _KINDS:
        _KINDS[type(node)] = _kind_of(node)
    return _KINDS[type(node)]


def _is_object(node: Any) -> bool:
    """Whether it is an argument of a black box that is no number. In the error analysis it counts as 0."""
    return node is None or isinstance(node, (str, bytes, NonNumericValue)) or getattr(node, "ndim", 0) > 0


def _defined(operation: Callable[[Any], Any], values: Sequence[Any]) -> float:
    try:
        return float(operation(values))
    except OverflowError:
        return math.inf
    except (ArithmeticError, ValueError, TypeError):  # the last for a complex power
        return math.nan


def _pointwise(operation: Callable[[Any], Any], values: Sequence[Numbers]) -> Numbers:
    count = next((len(value) for value in values if type(value) is np.ndarray), None)
    if count is None:
        return _defined(operation, values)
    rows = list(zip(*(v.tolist() if type(v) is np.ndarray else [v] * count for v in values), strict=True))
    try:
        return np.array(list(map(operation, rows)), dtype=float)
    except (ArithmeticError, ValueError, TypeError):
        return np.array([_defined(operation, row) for row in rows])


class PyomoEvaluator:
    """Evaluates expressions at fixed values, and caches the result for each node.

    The mappings are keyed by id. `known` has the symbols' values, `x` those of the free Vars, `substitutes` the
    replacements of leaves, and `lookups` the polynomial for each lookup. The caller must silence NumPy's warnings.

    A black box is not called again. It has the value that `graph` got for the same arguments.
    """

    def __init__(
        self,
        graph: Graph,
        known: Mapping[int, Numbers],
        substitutes: Mapping[int, Any],
        lookups: Mapping[int, Any] | None = None,
        x: Mapping[int, float] | None = None,
    ) -> None:
        self._values, self._substitutes, self._lookups, self._x = dict(known), substitutes, lookups or {}, x or {}
        self._graph = graph
        self._summands: dict[int, list[Numbers]] = {}
        self._errors: dict[int, Numbers] = {}

    def value(self, root: Any) -> Numbers:
        return root if type(root) in _PLAIN else self._deeply(self._value, root)

    def rounding(self, root: Any, unit: float, over_jumps: bool) -> Numbers:
        """A bound on the error if each number and each operation has the relative error `unit`.

        With `over_jumps` it includes the step of a discontinuous function whose argument may cross the discontinuity.
        """
        self._unit, self._over_jumps, self._errors = unit, over_jumps, {}
        self.value(root)
        return self._deeply(self._error, root)

    def terms(self, node: Any) -> Numbers:
        """The sum of the absolute values of the outermost terms: a cheap lower estimate of the error's scale."""
        while type(node) not in native_types and (_kind(node) == _NAMED or isinstance(node, numeric.AbsExpression)):
            node = node.args[0]
        if type(node) not in native_types and _kind(node) == _SUM:
            self.value(node)
            return sum(map(abs, self._summands[id(node)]))
        return abs(self.value(node))

    def size(self, root: Any) -> float:
        """The value with every term replaced by its absolute value, so that nothing cancels."""
        sizes: dict[int, float] = {}
        for node in nodes(root):
            kind = _LEAF if type(node) in native_types else _kind(node)
            args = node.args if _NAMED <= kind < _OTHER else ()
            parts = [sizes[id(a)] if id(a) in sizes else abs(self._value(a)) for a in args]
            if parts:
                sizes[id(node)] = math.prod(parts) if kind == _PRODUCT else sum(parts)
            else:
                sizes[id(node)] = abs(self.value(node))
        return sizes[id(root)]

    @staticmethod
    def _deeply(visit: Callable[[Any], Numbers], root: Any) -> Numbers:
        """Call `visit` on the root. If the stack overflows, fill the cache from the leaves up and try again."""
        try:
            return visit(root)
        except RecursionError:
            for node in nodes(root):
                visit(node)
            return visit(root)

    def _value(self, node: Any) -> Numbers:
        if type(node) in native_types:
            if type(node) in _PLAIN:
                return node
            return 0.0 if _is_object(node) else float(node)
        values, key = self._values, id(node)
        if key in values:
            return values[key]
        kind = _KINDS.get(type(node)) or _kind(node)
        if kind == _PRODUCT:
            left, right = both_arguments(node)
            x = self._x
            result = (left if type(left) in _PLAIN else self._value(left)) * (
                x[id(right)] if id(right) in x else values[id(right)] if id(right) in values else self._value(right)
            )
        elif kind == _SUM:
            args = self._summands[key] = self._arguments(node)
            result = sum(args) if len(args) > 1 else operation_of(node)(args)
        elif kind == _OTHER:
            result = _pointwise(self._operation(node), self._arguments(node))
        elif kind == _LEAF and key not in self._substitutes:
            result = self._x[key] if key in self._x else self._leaf(node)
        else:
            result = self._value(self._meaning(node, kind))
        values[key] = result
        return result

    def _operation(self, node: Any) -> Callable[[Any], Any]:
        if not isinstance(node, numeric.ExternalFunctionExpression):
            return operation_of(node)
        box = external_functions(self._graph).get(id(callable_of(node)))

        def recalled(values: Sequence[Any]) -> float:
            if not box:
                return math.nan
            pairs = zip(node.args[:-1], values, strict=False)
            return box.recalled([getattr(a, "value", a) if _is_object(a) else value for a, value in pairs])

        return recalled

    def _arguments(self, node: Any) -> list[Numbers]:
        """The values of a node's arguments, with a fast path for numbers, Vars, symbols and their multiples."""
        x, values, found = self._x, self._values, []
        for arg in node.args:
            kind = type(arg)
            if kind in _MULTIPLES:
                left, right = both_arguments(arg)
                known = x.get(id(right)) if kind is _OF_A_VAR else values.get(id(right))
                found.append(left * known if known is not None and type(left) in _PLAIN else self._value(arg))
            else:
                found.append(arg if kind in _PLAIN else x[id(arg)] if id(arg) in x else self._value(arg))
        return found

    @staticmethod
    def _leaf(node: Any) -> float:
        if _is_object(node):
            return 0.0
        found = node(exception=False) if callable(node) else node
        return 0.0 if found is None else float(found)  # only a Var with the coefficient 0 can lack a value

    def _meaning(self, node: Any, kind: int) -> Any:
        if kind != _LOOKUP:
            return self._substitutes[id(node)] if kind == _LEAF else node.expr
        return self._lookups.get(id(node), 0.0)  # one that was never converted cannot affect the value

    def _error(self, node: Any) -> Numbers:
        if type(node) in native_types:
            return 0.0 if _is_object(node) or node % 1 == 0 else self._unit * abs(float(node))
        if id(node) not in self._errors:
            kind, own = _kind(node), self._unit * abs(self._value(node))
            if kind == _LEAF and id(node) not in self._substitutes:
                error = own
            elif kind <= _NAMED:
                error = self._error(self._meaning(node, kind))
            else:
                passed = self._passed_on(node, kind)
                error = np.where(np.isinf(passed), math.inf, own + passed)
            self._errors[id(node)] = error
        return self._errors[id(node)]

    def _passed_on(self, node: Any, kind: int) -> Numbers:
        """The error that a node inherits from its arguments."""
        if not self._over_jumps and (node.is_logical_type() or has_jumps(node)):
            return 0.0
        values, errors = [self._value(arg) for arg in node.args], [self._error(arg) for arg in node.args]
        if kind == _SUM:
            return np.where(np.isinf(sum(errors)), math.inf, sum(errors) + self._unit * sum(map(abs, values)))
        if kind == _PRODUCT:
            spread = abs(values[0]) * errors[1] + abs(values[1]) * errors[0] + errors[0] * errors[1]
            return np.where(np.isinf(errors[0]) | np.isinf(errors[1]), math.inf, spread)
        if isinstance(node, numeric.Expr_ifExpression):
            may_switch = self._over_jumps & (errors[0] >= np.where(values[0] == 0, math.ulp(0), abs(values[0])))
            either = np.nan_to_num(abs(values[1] - values[2]) + errors[1] + errors[2], nan=math.inf)
            return np.where(may_switch, either, np.where(values[0] != 0, errors[1], errors[2]))
        return self._spread(node, values, errors)

    def _spread(self, node: Any, values: list[Numbers], errors: list[Numbers]) -> Numbers:
        """The inherited error of a general function, by perturbing each argument in turn.

        It is infinite at the edge of the function's domain, and where an argument's error is infinite.
        """
        result = self._value(node)
        spread: Numbers = 0.0
        is_undefined = ~np.isfinite(result)
        for i, error in enumerate(errors):
            step = np.where(is_undefined & (i == 0 or values[i] == 0), np.fmax(error, 2 * DOMAIN_SLACK), error)
            moved = [
                _pointwise(self._operation(node), [*values[:i], _plain(values[i] + sign * step), *values[i + 1 :]])
                for sign in (-1, 1)
            ]
            change = np.fmax(abs(moved[0] - result), abs(moved[1] - result))
            is_at_edge = is_undefined & (np.isfinite(moved[0]) | np.isfinite(moved[1]))
            spread = spread + np.where(is_at_edge | np.isinf(error), math.inf, np.nan_to_num(change, posinf=math.inf))
        return spread


def differences_of(relation: Any) -> list[Difference]:
    """A relation as inequalities. An equality gives two."""
    sides = [*relation.args, relation.args[0]] if isinstance(relation, EqualityExpression) else relation.args
    return [(a, b) for a, b in zip(sides, sides[1:], strict=False) if a is not None and b is not None]


def holds_but_for_rounding(statement: Statement, of: PyomoEvaluator) -> bool:
    """Whether a constraint without free variables holds to within the rounding of its data."""
    excesses = [(of.value(a) - of.value(b), of.size(a) + of.size(b)) for a, b in differences_of(statement.expr)]
    return all(excess <= 0 or excess <= _CONSTANT_ROW * size < math.inf for excess, size in excesses)


def _plain(numbers: Numbers) -> Numbers:
    return numbers if np.ndim(numbers) else float(numbers)
