"""A problem as formulas in variables z of order 1. It is written to Pyomo in odd units, and judged as formulas.

The allowance. Without rounding, z* minimises the Lagrangian f + sum of l_i g_i. Rounding moves each function by at most
its `Rounded` error e, so by weak duality the optimum falls by at most e_f + sum of l_i e_i. To first order it rises by
no more, since the feasible set has an interior. That takes each e at z*, so it needs the optima to lie near z*:
a family must not leave a ray of optima, along which rounding could tilt the objective without limit.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sip import SemiInfiniteConstraint, WorstCaseObjective
from tests.planted.arithmetic import Rounded, rounded
from tests.planted.domain import Domain
from tests.planted.feasibility import excess
from tests.planted.judge import Planted
from tests.planted.units import Units
from tests.planted.weights import Weight, random_weight

_SECOND_ORDER = 2  # room for what a first-order bound leaves out
_LEAST_SCALE = 0.1  # a value below this, from terms of order 1, is a chance cancellation


@dataclass
class Variable:
    best: float
    lower: float = -math.inf
    upper: float = math.inf
    is_integer: bool = False
    step: float = 1.0
    """An integer variable of the model counts steps of this length."""


@dataclass
class Row:
    sides: Callable[..., Sequence[Any]]
    """(z) or, with a domain, (z, t) gives two or three terms, each at most the next."""
    multiplier: float = 0.0
    """Summed over the points."""
    domain: Domain | None = None
    is_equality: bool = False
    weights: tuple[Weight, ...] = ()
    """Nonnegative functions of t that multiply each side in the model. `multiplier` is that of the row without them."""
    extra_room: Callable[..., Any] | None = None
    """A function of (z, t) that is added to the last side. It is 0 where the row binds, so `error` leaves it out."""

    def times(self, weight: Weight) -> "Row":
        return replace(self, weights=(*self.weights, weight))

    def stated(self, z: Sequence[Any], t: Sequence[Any] = ()) -> Sequence[Any]:
        """The sides as the model has them, but for the row's unit."""
        sides = self.sides(z, t) if self.domain else self.sides(z)
        if self.extra_room:
            sides = [*sides[:-1], sides[-1] + self.extra_room(z, t)]
        for factor in (weight(t) for weight in self.weights):
            sides = [factor * side for side in sides]
        return sides

    def gaps(self, z: Sequence[Any], t: Sequence[Any] = ()) -> list[Any]:
        """The functions that must be at most 0."""
        gaps = [left - right for left, right in itertools.pairwise(self.stated(z, t))]
        return [gaps[0], -gaps[0]] if self.is_equality else gaps

    def error(self, z: list[float]) -> float:
        """What rounding can do to the row's tightest side."""
        t = self.domain.at(self.domain.grid(5).T) if self.domain else ()
        plain = replace(self, weights=(), extra_room=None)
        gaps = plain.gaps([Rounded(entry) for entry in z], [Rounded(entry) for entry in t])
        return float(np.max(max(map(rounded, gaps), key=lambda gap: np.max(gap.value)).error))

    def violation(self, z: list[float], unit: float, integers: Sequence[int]) -> float:
        """As a multiple of the allowance."""
        count = len(self.gaps(z, self.domain.centre if self.domain else ()))
        found = [excess(lambda z, t: self.gaps(z, t)[k], z, self.domain, unit, integers) for k in range(count)]
        return float(np.max(found))


@dataclass
class Statement:
    variables: list[Variable]
    rows: list[Row] = field(default_factory=list)
    objective: Callable[..., Any] = lambda z: 0.0
    is_maximised: bool = False
    """If so, the model maximises the objective's negative."""
    is_feasible: bool = True
    least_scale: float = _LEAST_SCALE
    over: Domain | None = None
    """If set, the objective takes (z, t), and its maximum over t counts. At z*, the first suspect attains that."""

    @property
    def best(self) -> list[float]:
        return [variable.best for variable in self.variables]

    def planted(self, units: Units, is_convex: bool = True) -> Planted:
        factors = [1 / variable.step if variable.is_integer else units.variable() for variable in self.variables]
        weight = units.objective() * (-1 if self.is_maximised else 1)
        rows = [
            (row.times(random_weight(units.weights, row.domain)) if units.weights and row.domain else row, units.row())
            for row in self.rows
        ]
        model = self._model(factors, weight, rows)
        integers = [j for j, variable in enumerate(self.variables) if variable.is_integer]

        def loaded() -> list[Any]:
            # A variable that nothing uses may be left without a value.
            pairs = zip(model.x.values(), factors, self.variables, strict=True)
            return [v.best if x.value is None else np.longdouble(x.value) / factor for x, factor, v in pairs]

        def violation(of_ordinary_rows: bool) -> float:
            chosen = [(row, unit) for row, unit in rows if (row.domain is None) == of_ordinary_rows]
            return float(np.max([row.violation(loaded(), unit, integers) for row, unit in chosen], initial=-np.inf))

        def objective() -> Any:
            z = loaded()
            return self.over.maximum(lambda t: self.objective(z, t)) if self.over else self.objective(z)

        worst = [list(map(Rounded, self.over.at(self.over.suspects[0].tolist())))] if self.over else []
        value = rounded(self.objective([Rounded(z) for z in self.best], *worst))
        error = value.error + sum(abs(row.multiplier) * row.error(self.best) for row in self.rows)
        return Planted(
            model,
            factors,
            value=weight * value.value if self.is_feasible else None,
            scale=abs(weight) * max(abs(value.value), self.least_scale),
            objective=lambda: weight * objective(),
            violation=lambda: violation(of_ordinary_rows=False),
            row_violation=lambda: violation(of_ordinary_rows=True),
            allowance=_SECOND_ORDER * abs(weight) * error,
            is_convex=is_convex,
        )

    def _model(self, factors: list[float], weight: float, rows: list[tuple[Row, float]]) -> Any:
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(len(factors)))
        m.planted_x = [variable.best * factor for variable, factor in zip(self.variables, factors, strict=True)]
        for x, variable, factor in zip(m.x.values(), self.variables, factors, strict=True):
            x.domain = pyo.Integers if variable.is_integer else pyo.Reals
            x.bounds = variable.lower * factor, variable.upper * factor
        z = [x / factor for x, factor in zip(m.x.values(), factors, strict=True)]
        sense = pyo.maximize if weight < 0 else pyo.minimize
        if self.over:
            rule = _rule(self.over, lambda t: weight * self.objective(z, t))
            m.cost = WorstCaseObjective(self.over.declared(), rule=rule, sense=sense)
        else:
            m.cost = pyo.Objective(expr=weight * self.objective(z), sense=sense)
        for i, (row, unit) in enumerate(rows):
            m.add_component(f"row{i}", _constraint(row, z, unit))
        return m


def _constraint(row: Row, z: list[Any], unit: float) -> Any:
    def relation(*point: Any) -> Any:
        sides = [unit * side for side in row.stated(z, *point)]
        if len(sides) == 3:
            return tuple(sides)
        return sides[0] == sides[1] if row.is_equality else sides[0] <= sides[1]

    if row.domain is None:
        return pyo.Constraint(expr=relation())
    return SemiInfiniteConstraint(row.domain.declared(), rule=_rule(row.domain, relation))


def _rule(domain: Domain, of_point: Callable[[Sequence[Any]], Any]) -> Callable[[Any, Any], Any]:
    is_scalar = domain.dim == 1 and not domain.is_ball
    return lambda m, t: of_point([t] if is_scalar else t)
