"""Access to Pyomo's private attributes and hooks.

Each function takes a Pyomo object and reads or sets what has no public accessor. They are all here, so that a new
release of Pyomo needs checking in one file only.
"""

from __future__ import annotations

from collections.abc import Callable
from operator import attrgetter
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.base.units_container import PintUnitExtractionVisitor, PyomoUnitsContainer, _PyomoUnit, units
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression


class StandsForAnyKey:
    """A mixin for symbols. To build `m.b[t].x`, Pyomo asks each key for an example, and a slice suits any set."""

    __slots__ = ()

    def _resolve_template(self, _: Any) -> slice:
        return slice(None)


class CustomNode:
    """A mixin with the hooks that Pyomo's walkers need of an expression node that cannot be evaluated."""

    __slots__ = ()

    def _to_string(self: Any, *_: Any) -> str:
        return self.getname()

    def _compute_polynomial_degree(self, _: Any) -> None:
        return None


def share_units(kind: type, example: Callable[[Any], Any]) -> None:
    """Tell the unit checker that a node of this kind has the units of the expression `example(node)`."""
    handlers = PintUnitExtractionVisitor.node_type_method_map
    handlers[kind] = lambda visitor, node, _: units._get_pint_units(example(node))


def on_unknown_nl_function(refuse: Callable[[str], None]) -> None:
    """Call `refuse` with the name of a function that the NL writer lacks. If it returns, the KeyError goes on."""
    from pyomo.repn.ampl import _operator_handles, handle_unary_node

    def handle(visitor: Any, node: Any, argument: Any) -> Any:
        try:
            return handle_unary_node(visitor, node, argument)
        except KeyError:
            refuse(node.getname())
            raise

    _operator_handles[UnaryFunctionExpression] = handle


def are_units_in_use() -> bool:
    """Pyomo loads pint's registry when the first unit is named. Until then, any attribute of `units` imports pint."""
    return type(units) is PyomoUnitsContainer and units._pint_registry is not None


def own_unit(node: Any) -> Any:
    """The unit of a Param or a Var, or the node itself if it is a unit; otherwise None. It does not import pint."""
    if isinstance(node, _PyomoUnit):
        return node
    return getattr(node.parent_component(), "_units", None) if hasattr(node, "parent_component") else None


both_arguments = attrgetter("_l_arg", "_r_arg")
"""The same as `node.args` for a product, but faster."""


def operation_of(node: Any) -> Any:
    """Pyomo's own arithmetic for one node: a function of the list of its arguments' values."""
    return node._apply_operation


def callable_of(node: Any) -> Any:
    """The Python function of a `UnaryFunctionExpression`, or the component of an `ExternalFunctionExpression`."""
    return node._fcn


def callables_of(external: Any) -> tuple[Any, ...] | None:
    """The `function`, `gradient`, `hessian` and `fgh` of an `ExternalFunction`. None if it is compiled."""
    return (external._fcn, external._grad, external._hess, external._fgh) if hasattr(external, "_fgh") else None


def stored_number(node: Any) -> Any:
    """The value of a Var or a Param with its own type, and None for any other node."""
    return getattr(node, "_value", None)


def rule_of_expression(component: Any, key: Any) -> Any:
    """What the rule of an Expression or Integral gives for a key. Unlike Constraint, they have no public `rule`."""
    return component._rule(component.parent_block(), key)


def former_index(data: Any) -> Any:
    """A member's index, also after its component has dropped it, when `index()` raises."""
    return data._index


def is_member(data: Any, component: Any) -> bool:
    """Whether the component still contains this member. Indexing the component could create a new one."""
    return component._data.get(data._index) is data


def has_plain_bounds(var: Any) -> bool:
    """Whether both bounds are numbers or None. `var.lower` would also consult the domain, which is slow."""
    return type(var._lb) in native_types and type(var._ub) in native_types


def stored_bounds(var: Any) -> tuple[Any, Any]:
    """The bounds as they were last set, without the domain's."""
    return var._lb, var._ub


def bounds_initializer(component: Any) -> Any:
    return component._rule_bounds


def declared_bounds(var: Any) -> list[Any]:
    """The bounds that a Var was declared with, in its units, whatever they are now."""
    rule = bounds_initializer(var.parent_component())
    given = (None, None) if rule is None else rule(var.parent_block(), var.index())
    return [var._process_bound(bound, "declared") for bound in given]


def declared_domain(var: Any) -> Any:
    """The domain that a Var was declared with. For one that a rule gave, it is the present domain."""
    rule = var.parent_component()._rule_domain
    return rule(var.parent_block(), var.index(), var) if rule.constant() else var.domain


def initializers_of(param: Any) -> tuple[Any, Any]:
    """Those of a Param's `initialize` and `default`. Either may be None."""
    return param._rule, param._default


def declaration_of_set(given: Any) -> list[Any]:
    """The initializers and the arguments of a Set, a RangeSet or a ContinuousSet."""
    return [part for name, part in vars(given).items() if name.startswith("_init_")]


def function_of(piecewise: Any) -> tuple[Any, Any]:
    """A Piecewise's `f_rule` and `pw_pts`, as they were given."""
    return piecewise._f_rule, piecewise._domain_points


def aggregated_variables(model: Any) -> Any:
    """The Vars that `contrib.aggregate_vars` has replaced."""
    return getattr(getattr(model, "_var_aggregator_info", None), "var_to_z", ())


def is_complementary(constraint: Any) -> bool:
    """Whether `mpec.nl` or `mpec.standard_form` has marked the row as one half of a complementarity condition."""
    return hasattr(constraint, "_complementarity") or hasattr(constraint, "_complementarity_type")


def factors_of(product_set: Any) -> tuple[Any, ...]:
    """The sets that a CartesianProductSet of PyROS's is made of."""
    return tuple(product_set._all_sets)


def attach_symbol_map(results: Any, symbol_map: Any) -> None:
    """So that `model.solutions.load_from(results)` finds the variables."""
    results._smap_id, results._smap = None if symbol_map is None else id(symbol_map), symbol_map
