"""The form in which a model passes from `compiler/reader.py` to the translation and to `sip.sample`.

It is a list of statements that are still Pyomo expressions. So `robust` can rewrite them without changing the model.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from pyomo.common.collections import ComponentSet

from pyomo_sip.modeling.index import Index
from pyomo_sip.modeling.rewrite import substituted


@dataclass(frozen=True, eq=False)
class Statement:
    """A constraint, a variable's bounds, or the objective."""

    data: Any
    """The Constraint, Var or Objective that it comes from."""
    name: str
    expr: Any
    indexes: list[Index] = field(default_factory=list)
    """The index points that it was declared over. Its expression may contain others too."""
    substitutes: Mapping[int, Any] = field(default_factory=dict)
    """The replacement for each leaf, by its id: a symbol for an uncertain Param, and a decision rule for recourse."""

    def written_out(self, part: Any) -> Any:
        """`expr`, or something that is part of it, with the substitutes in place."""
        return substituted(part, self.substitutes)


@dataclass(frozen=True)
class ModelContents:
    """The objective and all the active constraints of a model."""

    objective: Statement | None
    constraints: list[Statement]
    substitutes: Mapping[int, Any] = field(default_factory=dict)
    """The decision rule of each recourse Var, by the Var's id."""
    without_lower: ComponentSet = field(default_factory=ComponentSet)
    without_upper: ComponentSet = field(default_factory=ComponentSet)
    """The Vars whose lower or upper bound is uncertain, and so is among the `constraints` instead."""
    relaxation: float = 0.0
    """The option `relax_bounds`."""

    @property
    def statements(self) -> list[Statement]:
        return [self.objective, *self.constraints] if self.objective else self.constraints

    @cached_property
    def _keeps_all_bounds(self) -> bool:
        return not (self.without_lower or self.without_upper)

    def bounds(self, var: Any) -> tuple[Any, Any]:
        """The bounds that remain on a Var, each a number or None. They are relaxed by IPOPT's rule."""
        if self._keeps_all_bounds:
            lower, upper = var.bounds
        else:
            lower = var.domain.bounds()[0] if var in self.without_lower else var.lb
            upper = var.domain.bounds()[1] if var in self.without_upper else var.ub
        if not self.relaxation or lower == upper or not var.is_continuous():
            return lower, upper
        return self._relaxed(lower, -1), self._relaxed(upper, 1)

    def _relaxed(self, bound: float | None, sign: int) -> float | None:
        return None if bound is None else bound + sign * self.relaxation * max(1.0, abs(bound))
