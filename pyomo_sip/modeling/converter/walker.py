"""The recursive traversal behind `ExpressionConverter`.

In: a Pyomo expression. Out: a term, which is a weight times a graph node. Weights are carried upwards, so a sum of
scaled terms becomes one linear node and not a tree of products.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol, TypeAlias

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.numvalue import NonNumericValue

from pyomo_sip.clock import Clock
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.black_box import BlackBox
from pyomo_sip.expressions.nodes import ONE, Graph, Node, scales_exactly
from pyomo_sip.modeling.components import WorstCaseObjective
from pyomo_sip.modeling.converter.operators import Value, choice, feeds_a_jump, handler_of, literal_handler_of
from pyomo_sip.modeling.index import Coordinate
from pyomo_sip.modeling.pyomo_internals import both_arguments, callable_of, has_plain_bounds, stored_number
from pyomo_sip.modeling.rewrite import LOOKUPS, variables_in

Term: TypeAlias = tuple[float, Node]
"""weight * node. A constant is a weight of the node `ONE`, and is NaN if it is undefined."""

_DEEPEST = 100  # levels of an expression on Python's stack at once; each takes up to three of its thousand frames
_STEPS_A_CHECK = 1000  # about a hundredth of a second
_NPV_SUM = numeric.NPV_SumExpression
_MONOMIAL = numeric.MonomialTermExpression
_NPV_PRODUCT = numeric.NPV_ProductExpression


class TooDeep(Exception):
    """Raised before Python's recursion limit, with a walker and a subexpression as its arguments.

    The caller converts that subexpression first, which caches it, and then starts again.
    """


class ConversionContext(Protocol):
    """What a walker needs of its `ExpressionConverter`."""

    graph: Graph
    clock: Clock
    symbols_met: int
    call: Callable[[BlackBox, list[Any], dict[int, Any]], Node]

    def black_box(self, component: Any) -> BlackBox: ...

    def leaf(self, leaf: Any) -> Term: ...

    def symbol(self, symbol: Coordinate) -> Node: ...

    def looked_up(self, lookup: Any) -> Any: ...

    def walker(self, substitutes: Mapping[int, Any], is_literal: bool) -> Walker: ...


NO_SUBSTITUTES: Mapping[int, Any] = {}


class Walker:
    """Converts each shared subexpression once, with `substitutes` in place of the leaves whose ids are its keys.

    A literal walker does not regroup sums or products. It serves the argument of a discontinuous function such as
    `floor`, where a different rounding could change the result by a whole step.
    """

    def __init__(self, leaves: ConversionContext, substitutes: Mapping[int, Any], is_literal: bool) -> None:
        self._leaves, self._graph = leaves, leaves.graph
        self._substitutes, self._is_literal = substitutes, is_literal
        self._shared: dict[int, Term] = {}
        self._steps = 0
        self._readers: dict[type, Callable[[Any, int], Term]] = {}
        self.forget_symbols()

    def forget_symbols(self) -> None:
        """Drop the cached results that contain a symbol, since each statement numbers its own symbols."""
        self._symbolic: dict[int, Term] = {}
        self._merged: set[int] = set()

    def value(self, term: Term) -> Value:
        weight, node = term
        return weight if node == ONE else node if weight == 1 else self._graph.scaled(weight, node)

    def term(self, expression: Any, depth: int) -> Term:
        kind = type(expression)
        if kind is float or kind is int:
            return float(expression), ONE
        key, leaves = id(expression), self._leaves
        if found := self._shared.get(key):
            return found
        if found := self._symbolic.get(key):
            leaves.symbols_met += 1
            return found
        if depth > _DEEPEST:
            raise TooDeep(self, expression)
        before, self._steps = leaves.symbols_met, self._steps + 1
        if not self._steps % _STEPS_A_CHECK:
            leaves.clock.check()
        found = (self._readers.get(kind) or self._reader(expression))(expression, depth + 1)
        (self._shared if leaves.symbols_met == before else self._symbolic)[key] = found
        return found

    def _reader(self, expression: Any) -> Callable[[Any, int], Term]:
        reader: Callable[[Any, int], Term]
        if not hasattr(expression, "is_expression_type") or not expression.is_expression_type():
            reader = self._leaf
        elif isinstance(expression, LOOKUPS):
            reader = self._lookup
        elif expression.is_named_expression_type():
            reader = self._named
        elif isinstance(expression, numeric.ExternalFunctionExpression):
            reader = self._external
        elif self._is_literal:
            reader = self._operation
        elif isinstance(expression, numeric.SumExpression):
            reader = self._sum
        elif isinstance(expression, numeric.ProductExpression):
            reader = self._product
        else:
            reader = self._negation if isinstance(expression, numeric.NegationExpression) else self._operation
        self._readers[type(expression)] = reader
        return reader

    def _leaf(self, leaf: Any, depth: int) -> Term:
        leaves = self._leaves
        if id(leaf) in self._substitutes:
            return leaves.walker(NO_SUBSTITUTES, self._is_literal).term(self._substitutes[id(leaf)], depth)
        return (1.0, leaves.symbol(leaf)) if type(leaf) is Coordinate else leaves.leaf(leaf)

    def _lookup(self, lookup: Any, depth: int) -> Term:
        return self.term(self._leaves.looked_up(lookup), depth)

    def _named(self, named: Any, depth: int) -> Term:
        if isinstance(named, WorstCaseObjective):  # the reader has replaced those of the model by their formulas
            raise SIPModelError(
                f"it uses the WorstCaseObjective '{named.name}', which is not part of the model, or stands where a "
                "worst case cannot. Keep it on the model, deactivated, and use it in constraints and objectives only."
            )
        if named.expr is None:
            raise SIPModelError(f"'{named.name}' has no expression. Give it one.")
        return self.term(named.expr, depth)

    def _external(self, call: Any, depth: int) -> Term:
        """A constant argument is passed as the user gave it, since it may be a key, a text or an array."""
        box, constants, nodes = self._leaves.black_box(callable_of(call)), [], {}
        for position, arg in enumerate(call.args[:-1]):  # Pyomo appends the function's number
            if type(arg) in native_types or isinstance(arg, NonNumericValue):
                constants.append(arg.value if isinstance(arg, NonNumericValue) else arg)
                continue
            own, given = self.value(self.term(arg, depth)), stored_number(arg)
            if type(own) is not float:
                nodes[position] = own, self._within_bounds(arg, own, depth)
                constants.append(None)
            else:
                constants.append(given if type(given) is int and given == own else own)
        if any(type(constant) is float and math.isnan(constant) for constant in constants):
            return math.nan, ONE
        return (1.0, self._leaves.call(box, constants, nodes)) if nodes else (box(constants), ONE)

    def _within_bounds(self, argument: Any, node: Any, depth: int) -> Node:
        """The argument with each decision rule clipped to its Var's bounds, which hold wherever x is feasible."""
        graph, clipped = self._graph, {}
        for var in variables_in(argument):
            if id(var) in self._substitutes and has_plain_bounds(var):
                weight, rule = self._leaf(var, depth)
                lower, upper = ([] if end is None else [graph.constant(end)] for end in var.bounds)
                if weight == 1 and rule != ONE:
                    clipped[rule] = graph.maximum([graph.minimum([rule, *upper]), *lower])
        return substitute(graph, [node], clipped)[0]

    def _negation(self, negation: Any, depth: int) -> Term:
        weight, node = self.term(negation.args[0], depth)
        return -weight, node

    def _product(self, product: Any, depth: int) -> Term:
        left, right = both_arguments(product)
        a, first = (left, ONE) if type(left) is float else self.term(left, depth)
        b, second = self._shared.get(id(right)) or self.term(right, depth)
        if a == 1 == b and first != ONE != second:
            return 1.0, self._graph.product(first, second)
        if first == ONE == second:
            return a * b, ONE
        if not (a == 1 or b == 1 or scales_exactly(a) or scales_exactly(b)) and math.isfinite(a * b):
            if second == ONE:
                a, first = 1.0, self._graph.scaled(a, first)
            else:
                b, second = 1.0, self._graph.scaled(b, second)
        weight = a * b
        if weight == 0 or not math.isfinite(weight):
            return 0 * weight, ONE
        return weight, second if first == ONE else first if second == ONE else self._graph.product(first, second)

    def _summands(self, args: list[Any]) -> list[Any]:
        """Flatten a sum of symbols, which Pyomo nests two terms at a time.

        An inner sum that ends in a number stays a node, since flattening t - 2000 would bring cancellation.
        """
        later: list[Any] = []
        while args and type(args[0]) is _NPV_SUM and id(args[0]) not in self._merged:
            inner = args[0].args
            if type(inner[-1]) in native_numeric_types:
                break
            self._merged.add(id(args[0]))  # if it is met again it is shared, and gets its own node
            later += args[:0:-1]
            args = inner
        return [*args, *reversed(later)] if later else args

    def _sum(self, total: Any, depth: int) -> Term:
        args = total.args
        if (
            len(args) == 2 and type(args[0]) in native_numeric_types
        ):  # a fast path for mean + spread * u, which a model may have thousands of times
            offset, (weight, node) = float(args[0]), self.term(args[1], depth)
            if node == ONE or not math.isfinite(offset + weight):
                return offset + weight if node == ONE else math.nan, ONE
            return 1.0, self._graph.scaled(weight, node, offset)
        weights, nodes, constants = [], [], []
        shared, symbolic, has_symbol = self._shared.get, self._symbolic.get, False
        for arg in self._summands(args):
            kind, found = type(arg), None
            if kind is float:
                constants.append(arg)
                continue
            if kind is _MONOMIAL or kind is _NPV_PRODUCT:
                # A fast path for the commonest term: a number times something that is already converted.
                weight, right = both_arguments(arg)
                if type(weight) in native_numeric_types:
                    weight, found = float(weight), shared(id(right))
                    if found is None and (found := symbolic(id(right))):
                        has_symbol = True
            if found and found[0] == 1:
                node = found[1]
            else:
                # A monomial is too small to be worth caching.
                weight, node = self._product(arg, depth) if kind is _MONOMIAL else self.term(arg, depth)
            if node == ONE:
                constants.append(weight)
            else:
                weights.append(weight)
                nodes.append(node)
        self._leaves.symbols_met += has_symbol
        offset = sum(constants, 0.0)
        if not nodes:
            return offset, ONE
        if not math.isfinite(offset + sum(weights)):
            return math.nan, ONE
        return 1.0, self._graph.weighted(weights, nodes, math.fsum(constants) if len(constants) > 2 else offset)

    def _operation(self, operation: Any, depth: int) -> Term:
        kind: type = type(operation)
        handler = (literal_handler_of if self._is_literal else handler_of)(kind)
        values = []
        for which, arg in enumerate(operation.args):
            is_decisive = not self._is_literal and feeds_a_jump(operation, which)
            walker = self._leaves.walker(self._substitutes, True) if is_decisive else self
            values.append(walker.value(walker.term(arg, depth)))
        if handler is not choice and any(value != value for value in values):
            return math.nan, ONE
        result = handler(self._graph, operation, values)
        return (result, ONE) if type(result) is float else (1.0, result)
