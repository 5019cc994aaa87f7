"""The table from Pyomo's operators to those of the expression graph.

In: an expression node and its converted arguments. Out: a graph node, or a float if all arguments are constant.
Constants are folded in floating point, as Pyomo evaluates them. A condition becomes a value of 1 or 0.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational

from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.atoms import ATOMS, continuity_of
from pyomo_sip.expressions.atoms.record import Continuity
from pyomo_sip.expressions.logarithms import logarithm
from pyomo_sip.expressions.nodes import Graph, Node, scales_exactly
from pyomo_sip.expressions.piecewise import Piecewise
from pyomo_sip.modeling.converter.matrices import spectral
from pyomo_sip.modeling.matrices import SpectralExpression
from pyomo_sip.modeling.pyomo_internals import callable_of

Value: TypeAlias = "float | Node"
"""A constant is always a float, and a node always an int. NaN is a constant that is undefined."""

_Handler: TypeAlias = Callable[[Graph, Any, list[Any]], Any]


def as_node(graph: Graph, value: Value) -> Node:
    return graph.constant(value) if type(value) is float else value  # type: ignore[return-value]


def weighted(graph: Graph, weights: Sequence[float], values: Sequence[Value]) -> Value:
    """The weighted sum of the values, with the constants folded into one offset."""
    offset, terms = 0.0, []
    for weight, value in zip(weights, values, strict=True):
        if type(value) is float:
            offset += weight * value
        elif weight:
            terms.append((weight, value))
    if not math.isfinite(offset + sum(weight for weight, _ in terms)):
        return math.nan if terms else offset
    return graph.linear(terms, offset) if terms else offset  # type: ignore[arg-type]


def _product(graph: Graph, _: Any, values: list[Any]) -> Value:
    left, right = values
    if type(left) is float:
        return weighted(graph, [left], [right])
    return weighted(graph, [right], [left]) if type(right) is float else graph.product(left, right)


def _division(graph: Graph, _: Any, values: list[Any]) -> Value:
    left, right = values
    if type(right) is not float:
        return _product(graph, None, [left, _reciprocal(graph, right)])
    if right == 0:
        return math.nan
    return left / right if type(left) is float else weighted(graph, [1 / right], [left])


def _reciprocal(graph: Graph, node: Node) -> Node:
    """The convexity rules know exp(-a) and a**-4, and not 1 / exp(a) or 1 / (c * a**4)."""
    op, (inner, *others) = graph.ops[node], graph.args[node] or (node,)
    if graph.x_degree[node] and op == "exp":
        return graph.apply("exp", graph.scaled(-1, inner))
    if graph.x_degree[node] and op == "linear" and not others and graph.ops[inner] in ("exp", "square", "power"):
        (weight,), offset = graph.data[node]
        if not offset:
            return graph.scaled(1 / weight, _reciprocal(graph, inner))
    return graph.power(node, -1)


def _power(graph: Graph, _: Any, values: list[Any]) -> Value:
    base, exponent = values
    if type(base) is float and type(exponent) is float:
        with np.errstate(all="ignore"):
            return _finite(np.power(base, exponent))
    return graph.pow(as_node(graph, base), as_node(graph, exponent))


def _finite(number: Any) -> float:
    return float(number) if math.isfinite(number) else math.nan


def _apply(graph: Graph, name: str, value: Any) -> Value:
    if name not in ATOMS:
        raise SIPModelError(f"the function '{name}' is not supported. Write it with Pyomo's intrinsic functions.")
    if type(value) is not float:
        return graph.apply(name, value)
    with np.errstate(all="ignore"):
        return _finite(ATOMS[name].value(np.float64(value)))


def _literal_function(graph: Graph, node: Any, values: list[Any]) -> Value:
    name, (value,), function = node.getname(), values, callable_of(node)
    if not isinstance(function, Piecewise):
        return _apply(graph, name, value)
    return _finite(function(value)) if type(value) is float else graph.apply(name, value, data=function)


def _function(graph: Graph, node: Any, values: list[Any]) -> Value:
    if node.getname() in ("log", "log10") and type(values[0]) is not float:  # so log10 needs no rules of its own
        result = logarithm(graph, values[0])
        return result if node.getname() == "log" else graph.scaled(1 / math.log(10), result)
    return _literal_function(graph, node, values)


def _literal_division(graph: Graph, _: Any, values: list[Any]) -> Value:
    left, right = values
    if type(right) is float and (type(left) is float or right == 0 or math.isinf(right) or scales_exactly(right)):
        return _division(graph, None, values)
    return graph.quotient(as_node(graph, left), as_node(graph, right))


def _literal_sum(graph: Graph, _: Any, values: list[Any]) -> Value:
    return functools.reduce(lambda total, value: weighted(graph, [1.0, 1.0], [total, value]), values, 0.0)


def _extreme(sign: int) -> _Handler:
    def handle(graph: Graph, _: Any, values: list[Any]) -> Value:
        values = [value for value in values if type(value) is not float or value != -sign * math.inf] or values[:1]
        if all(type(value) is float for value in values):
            return (max if sign > 0 else min)(values)
        return (graph.maximum if sign > 0 else graph.minimum)([as_node(graph, value) for value in values])

    return handle


def _not(graph: Graph, truth: Value) -> Value:
    return weighted(graph, [1.0, -1.0], [1.0, truth])


def _all(graph: Graph, truths: Sequence[Value]) -> Value:
    result: Value = 1.0
    for truth in truths:
        result = _product(graph, None, [result, truth])
    return result


def _at_most(graph: Graph, left: Value, right: Value, is_strict: bool = False) -> Value:
    if is_strict:
        return _not(graph, _at_most(graph, right, left))
    if any(type(side) is float and math.isinf(side) for side in (left, right)):
        return float(left == -math.inf or right == math.inf)
    return _apply(graph, "step", weighted(graph, [1.0, -1.0], [left, right]))


def _equal(graph: Graph, _: Any, values: list[Any]) -> Value:
    return _apply(graph, "step", _apply(graph, "abs", weighted(graph, [1.0, -1.0], values)))


def _ranged(graph: Graph, node: Any, values: list[Any]) -> Value:
    return _all(graph, [_at_most(graph, values[i], values[i + 1], node.strict[i]) for i in (0, 1)])


def choice(graph: Graph, node: Any, values: list[Any]) -> Value:
    """Convert `Expr_if`. The branch that a constant condition does not take may be undefined."""
    condition, then, otherwise = values
    if type(condition) is float:
        return math.nan if math.isnan(condition) else then if condition else otherwise
    if not node.args[0].is_logical_type():
        condition = _not(graph, _equal(graph, None, [condition, 0.0]))
    return graph.select(condition, as_node(graph, then), as_node(graph, otherwise))


_HANDLERS: dict[type, _Handler] = {
    numeric.NegationExpression: lambda graph, _, values: weighted(graph, [-1.0], values),
    numeric.ProductExpression: _product,
    numeric.DivisionExpression: _division,
    numeric.PowExpression: _power,
    numeric.UnaryFunctionExpression: _function,
    numeric.MaxExpression: _extreme(1),
    numeric.MinExpression: _extreme(-1),
    numeric.Expr_ifExpression: choice,
    SpectralExpression: spectral,
    relational.InequalityExpression: lambda graph, node, values: _at_most(graph, values[0], values[1], node.strict),
    relational.RangedExpression: _ranged,
    relational.EqualityExpression: _equal,
    relational.NotEqualExpression: lambda graph, _, values: _not(graph, _equal(graph, None, values)),
    logical.NotExpression: lambda graph, _, values: _not(graph, values[0]),
    logical.AndExpression: lambda graph, _, values: _all(graph, values),
    logical.OrExpression: lambda graph, _, values: _not(graph, _all(graph, [_not(graph, value) for value in values])),
}


_LITERAL: dict[type, _Handler] = {
    numeric.SumExpression: _literal_sum,
    numeric.DivisionExpression: _literal_division,
    numeric.UnaryFunctionExpression: _literal_function,
}


def has_jumps(operation: Any) -> bool:
    """Whether the operation is a discontinuous function, such as `floor`."""
    is_function = isinstance(operation, numeric.UnaryFunctionExpression)
    return is_function and continuity_of(operation.getname()) is Continuity.JUMPS


def feeds_a_jump(operation: Any, which: int) -> bool:
    """Whether the operation is discontinuous in its argument number `which`."""
    if isinstance(operation, numeric.Expr_ifExpression):
        return which == 0
    return has_jumps(operation) or isinstance(operation, relational.RelationalExpression)


@functools.cache
def literal_handler_of(kind: type) -> _Handler:
    """A handler that keeps Pyomo's order of operations, and so rounds exactly as Pyomo does."""
    return next((handler for base, handler in _LITERAL.items() if issubclass(kind, base)), None) or handler_of(kind)


@functools.cache
def handler_of(kind: type) -> _Handler:
    for base in kind.__mro__:
        if base in _HANDLERS:
            return _HANDLERS[base]
    raise SIPModelError(
        f"an expression of the type {kind.__name__} is not supported. Write it with Pyomo's numeric functions."
    )
