"""Polynomial decision rules for recourse variables.

In: the uncertain Params and a degree. Out: a polynomial in the Params for each recourse Var. Its coefficients are
members of a new Var, `decision_rules`, and are the variables that the solver optimises.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name
from pyomo.core import Any as AnyKey
from pyomo.core import Var, value
from pyomo.core.expr.numeric_expr import ProductExpression, SumExpression

from pyomo_sip.errors import SIPModelError
from pyomo_sip.modeling.converter.ranges import plain_bounds, value_range
from pyomo_sip.modeling.robust.declaration import Declaration
from pyomo_sip.modeling.robust.dependent_sets import DependentSets

CONSTANT = "1"
_DIGITS = 10  # significant digits kept of a Param's range, which removes the outward rounding of its ends


class DecisionRules:
    """The rules of one declaration.

    A Param enters as (p - centre) / reach, which runs from -1 to 1, so no rule depends on the Params' units. `frames`
    has each (centre, reach). `coefficients[name, term]` belongs to the Var of that name, and the terms are "1", "p" and
    "p*q". An argument called `seen` gives the positions of the Params that a rule may depend on.
    """

    def __init__(self, block: Any, declaration: Declaration, degree: int) -> None:
        self.block, self.degree, self._params = block, degree, declaration.members
        self._labels = [param.name for param in self._params]
        dependent = DependentSets([declaration], {})
        self.frames = [_frame(*pair, dependent) for pair in zip(self._params, declaration.point, strict=True)]
        self._deviations = [
            (param - centre) / reach for param, (centre, reach) in zip(self._params, self.frames, strict=True)
        ]
        self.coefficients: Any = None
        self._as_met = ComponentMap()

    def attach(self, adjusted: Any) -> None:
        """Add the Var of coefficients to the model, with a member for each term of each rule."""
        self.coefficients = Var(AnyKey, dense=False)
        self.block.add_component(unique_component_name(self.block, "decision_rules"), self.coefficients)
        for var, seen in adjusted.items():
            list(self.terms(var, seen))

    def _first_met(self, var: Any) -> tuple[str, float]:
        """The name and the scaling factor that the variable had when it got its rule. Both may change later."""
        if var not in self._as_met:
            name = var.name
            while (name, CONSTANT) in self.coefficients:
                name += "'"
            self._as_met[var] = name, _scaling_factor(var)
        return self._as_met[var]

    def scale(self, var: Any) -> float:
        """The factor by which the Var was scaled after it got its rule. The coefficients keep the earlier units."""
        return _scaling_factor(var) / self._first_met(var)[1]

    def terms(self, var: Any, seen: tuple[int, ...]) -> Iterator[tuple[Any, tuple[int, ...]]]:
        """Each coefficient, the constant first, with the positions of the Params that it multiplies.

        Missing coefficients are created, with values that make the rule equal the Var's present value.
        """
        name = self._first_met(var)[0]
        for order in range(self.degree + 1):
            for factors in itertools.combinations_with_replacement(seen, order):
                key = name, "*".join(self._labels[i] for i in factors) or CONSTANT
                is_new, coefficient = key not in self.coefficients, self.coefficients[key]
                if is_new:
                    coefficient.set_value(0.0 if factors else var.value)
                yield coefficient, factors

    def polynomial(self, var: Any, seen: tuple[int, ...]) -> Any:
        summands = [
            ProductExpression((math.prod(self._deviations[i] for i in factors), coefficient))
            if factors
            else coefficient
            for coefficient, factors in self.terms(var, seen)
        ]
        return SumExpression(summands) * self.scale(var)

    def present_deviations(self) -> list[float]:
        """(p - centre) / reach for each Param's present value, or 0 if it has none."""
        values = [value(param, exception=False) for param in self._params]
        return [
            0.0 if v is None else (v - centre) / reach for v, (centre, reach) in zip(values, self.frames, strict=True)
        ]


def _scaling_factor(var: Any) -> float:
    block, factor = var.parent_block(), 1.0
    while block is not None:
        factor = factor * getattr(block, "component_scaling_factor_map", ComponentMap()).get(var, 1.0)
        block = block.parent_block()
    return factor


def _frame(param: Any, point: Any, dependent: DependentSets) -> tuple[float, float]:
    """The midpoint and half-width of the Param's range, or a guess if the range is unbounded or not yet known."""
    try:
        lower, upper = value_range(point, plain_bounds, dependent.limits_of)
    except SIPModelError:
        lower, upper = -math.inf, math.inf
    if not math.isfinite(upper - lower):
        centre = min(max(value(param, exception=False) or 0.0, lower), upper)
        return centre, abs(centre) or 1.0
    centre, reach = (lower + upper) / 2, (upper - lower) / 2
    if reach <= max(abs(centre) * 1e-14, 1e-200):
        return centre, abs(centre) if abs(centre) > 1e-200 else 1.0
    places = _DIGITS - math.floor(math.log10(reach))
    return round(centre, places), round(reach, places)
