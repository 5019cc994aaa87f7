"""Reading and checking the free Vars of a model.

In: a Pyomo Var. Out: the problem's `Variable`, with its name, bounds, start and integrality.
"""

from __future__ import annotations

import math
from typing import Any

from pyomo.core import BooleanVar, Model, Var, value
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_sip.errors import SIPModelError
from pyomo_sip.modeling.dae.discretisation import NO_EQUATION
from pyomo_sip.modeling.pyomo_internals import former_index, has_plain_bounds, is_member, stored_bounds
from pyomo_sip.modeling.rewrite import nodes
from pyomo_sip.modeling.scaling import TypicalSizes
from pyomo_sip.modeling.statements import ModelContents
from pyomo_sip.problem.problem import Variable

_DETACHED = (
    "it uses the variable '{}', which was deleted from the model or replaced. "
    "Build it again with the model's present variables."
)


def _require_numbers(bounds: tuple[Any, Any]) -> None:
    """Pyomo raises ValueError for a bound that is NaN, but its maximum and minimum may drop such a term."""
    extremes = (node for bound in bounds for node in nodes(bound) if isinstance(node, (MaxExpression, MinExpression)))
    if any(math.isnan(value(term)) for node in extremes for term in node.args):
        raise ValueError


def _time_positions(component: Any) -> list[int]:
    """Which entries of the component's keys are times of a ContinuousSet."""
    sets = component.index_set().subsets() if component.is_indexed() else ()
    places = [own for own in sets for _ in range(own.dimen if isinstance(own.dimen, int) else 1)]
    return [i for i, place in enumerate(places) if isinstance(place, ContinuousSet)]


class VariableReader:
    """Called with each Var. What holds for a whole component or domain is checked once."""

    def __init__(self, root: Any, contents: ModelContents) -> None:
        self._root, self._contents = root, contents
        self._unit_of = TypicalSizes(root)
        self._names: dict[int, str] = {}
        self._is_integer: dict[int, bool] = {}
        self._times: dict[int, list[int]] = {}
        self._trajectories: dict[tuple[Any, ...], int] = {}

    def __call__(self, var: Any) -> Variable:
        component, index = var.parent_component(), former_index(var)
        if component is None or not (component is var or is_member(var, component)):
            raise SIPModelError(_DETACHED.format(var.name))
        if id(component) not in self._names:
            self._check(component, var)
            self._names[id(component)] = component.name
            self._times[id(component)] = _time_positions(component)
        if id(var.domain) not in self._is_integer:
            if not (var.is_continuous() or var.is_integer()):
                raise SIPModelError(
                    f"the domain of variable '{var.name}' is neither real nor integer. Model it with binaries."
                )
            self._is_integer[id(var.domain)] = var.is_integer()
        try:
            lower, upper = self._contents.bounds(var)
            if not has_plain_bounds(var):
                _require_numbers(stored_bounds(var))
        except ValueError:
            raise SIPModelError(f"a bound of variable '{var.name}' has no value. Give its Param a number.") from None
        lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
        start = var.value if var.value is not None and math.isfinite(var.value) else 0.0
        name, trajectory = self._name(var, component, index), None
        if times := self._times[id(component)]:
            others = (key for i, key in enumerate(index if type(index) is tuple else (index,)) if i not in times)
            trajectory = self._trajectories.setdefault((id(component), *others), len(self._trajectories))
        return Variable(
            name, lower, upper, start, self._is_integer[id(var.domain)], trajectory=trajectory, unit=self._unit_of(var)
        )

    def _name(self, var: Any, component: Any, index: Any) -> str:
        """The same as `var.name`, with a fast path for integer indices."""
        if type(index) is int:
            return f"{self._names[id(component)]}[{index}]"
        if type(index) is tuple and all(type(entry) is int for entry in index):
            return f"{self._names[id(component)]}[{','.join(map(str, index))}]"
        return var.name

    def _check(self, component: Any, var: Any) -> None:
        if component.ctype is BooleanVar:
            raise SIPModelError(
                f"the BooleanVar '{var.name}' is not supported in an algebraic expression. Use a binary Var, such as "
                "its get_associated_binary() after core.logical_to_linear."
            )
        top = None if component.parent_block() is None else component.parent_block().model()
        if top is not self._root and not isinstance(top, Model):  # Pyomo's solvers take another model's Vars too
            raise SIPModelError(_DETACHED.format(var.name))
        if component.ctype is DerivativeVar:
            raise SIPModelError(NO_EQUATION.format(component.name))
        if component.ctype is not Var:
            raise SIPModelError(f"the {component.ctype.__name__} '{var.name}' is not supported. Use a Var.")
