"""Conversion of Pyomo expressions and relations to the expression graph.

In: an expression, and callbacks that give the nodes of its free Vars and symbols. Out: a node, or a float if the
expression is constant. Params and fixed Vars are read at their present values. Results are cached, so a subexpression
that many constraints share is converted once. The traversal itself is in `walker.py`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from pyomo.core.base.param import ScalarParam
from pyomo.core.expr import relational_expr as relational

from pyomo_sip.clock import Clock
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.black_box import BlackBox
from pyomo_sip.expressions.nodes import ONE, Graph, Node
from pyomo_sip.modeling.converter.operators import Value, as_node, weighted
from pyomo_sip.modeling.converter.walker import NO_SUBSTITUTES, Term, TooDeep, Walker
from pyomo_sip.modeling.index import Coordinate
from pyomo_sip.modeling.pyomo_internals import callables_of


class ExpressionConverter:
    """Call `begin` for each statement, and then the converter itself on that statement's expressions.

    `variable` gives the node of a free Var, and is called once for each.
    """

    def __init__(self, graph: Graph, variable: Callable[[Any], Node], clock: Clock | None = None) -> None:
        self.graph, self._variable, self.clock, self.symbols_met = graph, variable, clock or Clock(), 0
        self._leaves: dict[int, Term] = {}
        self._walkers: dict[tuple[int, bool], Walker] = {}
        self._in_use: dict[tuple[int, bool], Walker] = {}
        self._alive: list[Any] = []  # results are cached by id, so no expression may be freed
        self.call: Callable[[BlackBox, list[Any], dict[int, Any]], Node] = _no_calls
        """Gives the node of a black box, from its constant arguments and the nodes of the others."""
        self.begin(_no_symbols, _no_symbols)

    def begin(
        self,
        coordinate: Callable[[Coordinate], Node],
        lookup: Callable[[Any], Any],
        substitutes: Mapping[int, Any] = NO_SUBSTITUTES,
    ) -> None:
        """Set the meaning of the symbols, and drop cached results that depend on them.

        `coordinate` gives a symbol's node. `lookup` gives the expression that `m.x[t]` and the like stand for.
        `substitutes` gives the expression that replaces a leaf, by the leaf's id.
        """
        self._coordinate, self._lookup, self._substitutes = coordinate, lookup, substitutes or NO_SUBSTITUTES
        self._looked_up: dict[int, Any] = {}
        for walker in self._in_use.values():
            walker.forget_symbols()
        self._in_use = {}

    def __call__(self, root: Any) -> Value:
        self._alive.append(root)
        pending = [(self.walker(self._substitutes, False), root)]
        while True:
            walker, expression = pending[-1]
            try:
                term = walker.term(expression, 0)
            except TooDeep as deep:
                pending.append(deep.args)
                continue
            pending.pop()
            if not pending:
                return walker.value(term)

    def walker(self, substitutes: Mapping[int, Any], is_literal: bool) -> Walker:
        key = id(substitutes), is_literal
        if key not in self._walkers:
            self._walkers[key] = Walker(self, substitutes, is_literal)
        return self._in_use.setdefault(key, self._walkers[key])

    def symbol(self, symbol: Coordinate) -> Node:
        self.symbols_met += 1
        return self._coordinate(symbol)

    def looked_up(self, lookup: Any) -> Any:
        self.symbols_met += 1
        if id(lookup) not in self._looked_up:
            self._looked_up[id(lookup)] = self._lookup(lookup)
            self._alive.append(self._looked_up[id(lookup)])
        return self._looked_up[id(lookup)]

    def black_box(self, component: Any) -> BlackBox:
        known = external_functions(self.graph)
        if id(component) not in known:
            if (callables := callables_of(component)) is None:
                raise SIPModelError(
                    f"the external function '{component.name}' is in a compiled AMPL library, which is not supported. "
                    "Call it from a Python function, and give that to another ExternalFunction."
                )
            known[id(component)] = BlackBox(component.name, callables)
        return known[id(component)]

    def leaf(self, leaf: Any) -> Term:
        """The term of a Var, a Param or a number."""
        if not hasattr(leaf, "is_variable_type"):
            try:
                return float(leaf), ONE
            except (TypeError, ValueError):
                raise SIPModelError(
                    f"'{leaf}' is not a number. Use numbers, Params and Vars in an expression."
                ) from None
        is_variable = leaf.is_variable_type()
        if is_variable and not leaf.fixed:
            return self._leaves.get(id(leaf)) or self._leaves.setdefault(id(leaf), (1.0, self._variable(leaf)))
        try:
            # Asking an empty scalar Param for its value would give it an entry.
            return float(None if isinstance(leaf, ScalarParam) and not len(leaf) else leaf(exception=False)), ONE  # type: ignore[arg-type]
        except (TypeError, ValueError):
            kind = "the fixed variable" if is_variable else "the Param"
            raise SIPModelError(f"{kind} '{leaf.name}' has no value. Give it a number before solving.") from None

    def defined(self, expression: Any) -> Value:
        """Convert an expression, and refuse it if a constant in it is NaN."""
        value = self(expression)
        if value != value:
            raise SIPModelError(
                "a constant in it is undefined or infinite, "
                "as after a division by zero or the log of a negative number. "
                "Check the values of its Params and fixed variables."
            )
        return value

    def sides(self, relation: Any) -> list[tuple[Value, Value]]:
        """A relation as inequalities, each a pair (smaller, larger).

        An equality gives two pairs, and a missing or infinite limit gives none.
        """
        sides = [None if arg is None else self.defined(arg) for arg in relation.args]
        if isinstance(relation, relational.EqualityExpression):
            sides.append(sides[0])
        pairs = zip(sides, sides[1:], strict=False)
        return [(a, b) for a, b in pairs if a is not None and b is not None and a != -math.inf and b != math.inf]

    def excess(self, smaller: Value, larger: Value) -> Node:
        """An expression that is <= 0 exactly if smaller <= larger."""
        value = weighted(self.graph, [1.0, -1.0], [smaller, larger])
        return as_node(self.graph, value if math.isfinite(value) else 1.0)


def external_functions(graph: Graph) -> dict[int, BlackBox]:
    """The black box of each `ExternalFunction` that was converted to this graph, by the component's id."""
    return graph.cached("external functions", dict)


def _no_calls(box: BlackBox, *_: Any) -> Any:
    raise SIPModelError(
        f"the external function '{box.name}' is not supported here, unless its arguments are constant. "
        "Write it with Pyomo's intrinsic functions, or use it in the rule of a constraint."
    )


def _no_symbols(symbol: Any) -> Any:
    raise SIPModelError(
        f"it depends on the index point '{symbol}', which is not supported here. For a set that depends on another "
        "index, describe both in one Region or Polytope."
    )


def _set_depends_on_x(variable: Any) -> Node:
    raise SIPModelError(
        f"it depends on both an uncertain Param and the variable '{variable.name}', which is not supported. "
        "Map a fixed set onto it in the rule, as in t = x * s."
    )


def number_reader(graph: Graph) -> Callable[[Any], float]:
    """A function that gives the present value of an expression in Params and fixed variables."""
    return ExpressionConverter(graph, _set_depends_on_x)
