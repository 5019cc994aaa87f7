"""Automatic scaling: estimates of the variables' units and of the sizes of the objective and the constraints.

`Scales` takes a `Problem`, and evaluates its functions at and near the start, on a fixed sample of each index set. The
estimates scale the problem for the back ends. The tolerance on feasibility uses sizes at the returned x instead
(`certificates/feasibility.py`).

Both use the rule in `level`. A function counts as of order 1 if its size is from 1 to 100. A smaller one is measured
relative to its size, and a larger one relative to a hundredth of its size.
"""

from __future__ import annotations

from functools import cached_property, reduce

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.atoms import may_be_undefined
from pyomo_sip.expressions.nodes import GENERAL
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.forms import Forms, power_of_two
from pyomo_sip.problem.jacobian import Jacobian, jacobian
from pyomo_sip.problem.long_sums import vectorized_jacobian
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.spreading import sample_for_units
from pyomo_sip.problem.structure import Structure
from pyomo_sip.tolerances import ROUNDING

_ORDER_ONE_UP_TO = 100.0
_SHORT_SUM = 5
_LARGEST_OBJECTIVE = 1e6  # beyond this, a size may come from a bound that means "none", and must not widen a gap
_SMALLEST = 1e-60
_SMALL_INFLUENCE = 1e-4
_NOISE = 1e-6  # a value this much smaller than its terms may be zero but for the start's own error
_MISMATCH = 1e3


def level(sizes: Array | float) -> Array:
    """Return the factor by which a tolerance for functions of order 1 is multiplied, for functions of these sizes."""
    return np.minimum(sizes, np.maximum(1.0, np.divide(sizes, _ORDER_ONE_UP_TO)))


def weights_for(sizes: Array, floors: Array | float) -> Array:
    """The factors that bring functions of these sizes to order 1."""
    return 1 / np.fmax(floors, np.minimum(sizes, 1e300) / _ORDER_ONE_UP_TO)


class Scales:
    """The estimated sizes, and the margins by which the algorithm has tightened or loosened the constraints.

    `version` increases with every change that makes a back end's stored model out of date.
    """

    def __init__(self, problem: Problem, is_convex: bool = False, units: Array | None = None) -> None:
        """`units` are given for a problem that is already preconditioned."""
        self.problem, graph, self._given_units = problem, problem.graph, units
        self.structure = Structure(problem, is_convex)
        self.is_curved_row = np.array([graph.x_degree[row.body] > 1 for row in problem.rows], dtype=bool)
        # In a conic problem, the rows of a counterpart say all that its constraint would.
        self._rows_for = {i: c.counterpart.row for i, c in enumerate(problem.constraints) if c.counterpart}
        self._rows_for = self._rows_for if self.structure.is_conic else {}
        bodies = [graph.zero if i in self._rows_for else c.body for i, c in enumerate(problem.constraints)]
        self.of_constraints = [jacobian(graph, [body]) for body in bodies]
        self.of_rows = vectorized_jacobian(graph, [row.body for row in problem.rows])
        self.of_objective = vectorized_jacobian(graph, [problem.objective])
        self.length = max([1.0, *(len(of.columns) / _SHORT_SUM for of in self.structure.of_constraints if of)])
        """The rounding error of the longest constraint, relative to that of a short sum."""
        self.margins = np.zeros(len(problem.constraints))
        """Each constraint is imposed as body <= -margin."""
        self.magnifies_small_cuts = False
        """Whether a nonlinear back end weights each cut by its own size. That slows it where terms vanish."""
        self.leeway = 0.0
        """The fraction of its size by which each row is loosened, if the rows conflict only by rounding error."""
        self.version = self.revisions = 0

        self._probes = [
            NO_POINT if i in self._rows_for else sample_for_units(problem, c) for i, c in enumerate(problem.constraints)
        ]
        # `_estimate` sets the rest, and sets it again whenever the units are enlarged.
        self.forms: Forms | None
        self.model_units: Array
        """The units that the coefficients suggest, whatever the start is."""
        self.units: Array
        """Each variable's typical magnitude."""
        self.sizes: Array
        """Each constraint's size over its whole set, in terms that do not cancel."""
        self.floors: Array
        """The least size by which each constraint is scaled. It is at most 1."""
        self.row_sizes: Array
        self.row_floors: Array
        self.objective_size: float
        self.objective_floor: float
        self.objective_weight: float
        self._estimate()

    def _estimate(self) -> None:
        problem, start = self.problem, self.problem.start
        at_start = [j(start, probes) for j, probes in zip(self.of_constraints, self._probes, strict=True)]
        self.forms = None if self._given_units is not None else Forms(self.structure, self._probes)
        self.model_units = self.forms.units() if self.forms else np.asarray(self._given_units)
        self.units = self._first_units(at_start)

        # A nonlinear function may be flat at the start, so it is evaluated at a nearby point too.
        nearby = start
        if not all(of.is_affine for of in (*self.of_constraints, self.of_rows, self.of_objective)):
            nearby = self._nearby(start, self.units)
        samples = [[seen] for seen in at_start]
        for i, (j, constraint) in enumerate(zip(self.of_constraints, problem.constraints, strict=True)):
            if problem.graph.x_degree[constraint.body] > 1:
                samples[i].append(j(nearby, self._probes[i]))
        slopes = [reduce(np.maximum, [_steepest(entries) for _, entries in seen]) for seen in samples]
        levels = [max(_largest(values) for values, _ in seen) for seen in samples]
        pairs = zip(self.of_constraints, slopes, levels, strict=True)
        self.sizes = np.array([max(level, slope @ self.units[j.columns]) for j, slope, level in pairs])

        of_rows, of_objective = (self._steepest_near(j, start, nearby) for j in (self.of_rows, self.of_objective))
        self.row_sizes = self.row_floors = np.zeros(0)
        if problem.rows:
            self.row_sizes = self.of_rows.sizes(of_rows[:, None], self.magnitudes(start))[:, 0]
            if not self.row_sizes.all():
                self.row_sizes = np.where(self.row_sizes > 0, self.row_sizes, _constants(self.of_rows, start))
            self.row_floors = _floor(self.row_sizes)
            self.sizes[list(self._rows_for)] = self.row_sizes[list(self._rows_for.values())]
        self.floors = _floor(self.sizes)
        self._lower_floors()
        if self.forms and not self.structure.is_conic:
            self.units = self._with_large_units(slopes, of_rows, of_objective)
        size = self.of_objective.sizes(of_objective[:, None], self.magnitudes(start))
        self.objective_floor = float(_floor(size)[0, 0])
        self.objective_weight = 1 / max(float(size[0, 0]), self.objective_floor)
        self.measure_objective(start)
        self.version += 1

    def _lower_floors(self) -> None:
        """Lower a nonlinear function's least size to its violation at x = 0, unless that is rounding error.

        Such a function may be far smaller at the solution than at the start, as in d**4 >= 1e-12.
        """
        origin = np.zeros(self.problem.size)
        for i, (of, probes) in enumerate(zip(self.of_constraints, self._probes, strict=True)):
            if not of.is_affine:
                values = finite_or(of(origin, probes)[0], 0.0)
                if values.max() > ROUNDING * _largest(values):
                    self.floors[i] = max(min(self.floors[i], values.max()), _SMALLEST)
        if self.is_curved_row.any():
            values, (lower, upper) = self.of_rows(origin)[0][:, 0], self.structure.row_bounds
            with np.errstate(invalid="ignore"):
                violations = finite_or(np.fmax(values - upper, lower - values), 0.0)
            counts = self.is_curved_row & (violations > ROUNDING * np.abs(values))
            self.row_floors[counts] = np.clip(violations, _SMALLEST, self.row_floors)[counts]

    def measure_objective(self, x: Array) -> None:
        """Set `objective_size`, which says what "near 0" means for the objective at x.

        It is the objective's change along the variable that matters least. The units come from the model's
        coefficients, so that at a given x it does not depend on the start.
        """
        of, steps = self.of_objective, np.minimum(self.model_units, np.maximum(np.abs(x), 1.0))
        if not self.structure.is_conic:
            steps = np.where(self._is_singular_at_zero & (x != 0), np.minimum(steps, _MISMATCH * np.abs(x)), steps)
        if of.is_affine:
            slopes = np.abs(self.problem.linear_cost[0][of.columns])
        else:
            slopes = self._steepest_near(of, x, self._nearby(x, steps))
        changes = slopes * steps[of.columns]
        least = float(changes.min(initial=np.inf, where=changes > 0))
        floor = min(max(float(changes.sum()), _SMALLEST), 1.0)
        self.objective_size = max(min(least, _LARGEST_OBJECTIVE), floor) if least < np.inf else 1.0

    @cached_property
    def _is_singular_at_zero(self) -> Array:
        """Which variables have a bound of 0 and enter a function such as log(x) or 1 / x. They have no least size."""
        graph, found = self.problem.graph, np.zeros(self.problem.size, dtype=bool)
        if (has_zero := (np.array(self.problem.bounds) == 0).any(axis=0)).any():
            nodes = graph.below(self.problem.bodies(), lambda node: graph.x_degree[node] == GENERAL)
            found[graph.leaves([graph.args[node][0] for node in nodes if may_be_undefined(graph.ops[node])], "x")] = (
                True
            )
        return found & has_zero

    def _nearby(self, x: Array, units: Array) -> Array:
        step, bounds = units * (0.6 + np.arange(len(x)) * (0.3 / max(len(x) - 1, 1))), self.problem.bounds
        return np.minimum(np.maximum(np.where(x + step <= bounds[1], x + step, x - step), bounds[0]), bounds[1])

    def _first_units(self, at_start: list[tuple[Array, Array]]) -> Array:
        balanced = self.model_units
        if self.forms is None or self.structure.is_conic:
            return balanced
        # A nonlinear function has its own scale, usually 1. The units from the affine parts replace it only if they
        # differ greatly.
        start = np.abs(self.problem.start)
        is_far_off = (balanced > _MISMATCH) | ((balanced < 1 / _MISMATCH) & (start < _MISMATCH * balanced))
        units = np.where(is_far_off, balanced, self._small_units(at_start))
        # A user's scaling factor may be far off too, and must not move the horizon much.
        given = np.array([np.nan if v.integer else v.unit for v in self.problem.variables], dtype=float)
        return np.where(np.isnan(given), units, np.clip(given, units / _MISMATCH, units * _MISMATCH))

    def _steepest_near(self, of: Jacobian, start: Array, nearby: Array) -> Array:
        if not len(of.rows):
            return np.zeros(0)
        return reduce(np.maximum, [_steepest(of(x)[1]) for x in (start, nearby)[: 2 - of.is_affine]])

    def _small_units(self, at_start: list[tuple[Array, Array]]) -> Array:
        """A variable is small if a small value is enough to move each of its constraints by that constraint's size."""
        problem, start = self.problem, np.abs(self.problem.start)
        needed = np.zeros(problem.size)
        for j, (values, entries) in zip(self.of_constraints, at_start, strict=True):
            slopes = _steepest(entries)
            level = max(_largest(values), _NOISE * slopes @ start[j.columns])
            needed[j.columns] = np.maximum(needed[j.columns], level / np.where(slopes > 0, slopes, np.inf))
        reach = np.maximum(-problem.bounds[0], problem.bounds[1])
        units = np.minimum(np.where(needed > 0, needed, 1.0), np.where(reach > 0, reach, 1.0))
        units = np.maximum(units, _SMALLEST)
        return np.where((units > 1 / 16) | problem.integer, 1.0, power_of_two(units))

    def _with_large_units(self, slopes: list[Array], of_rows: Array, of_objective: Array) -> Array:
        """A variable is large if all its coefficients are so small that a solver might drop them."""
        problem, influence = self.problem, np.zeros(self.problem.size)
        for j, slope, floor in zip(self.of_constraints, slopes, self.floors, strict=True):
            influence[j.columns] = np.maximum(influence[j.columns], slope / floor)
        np.maximum.at(influence, self.of_rows.columns, of_rows / self.row_floors[self.of_rows.rows])
        is_weak = (influence > 0) & (influence * self.units < _SMALL_INFLUENCE) & ~problem.integer
        if not is_weak.any():
            return self.units
        wanted = np.where(is_weak, 1 / np.maximum(influence, _SMALLEST), self.units)
        # The larger unit must not make the variable dominate the objective.
        costs = np.zeros(problem.size)
        costs[self.of_objective.columns] = of_objective
        least = (costs * wanted).min(initial=np.inf, where=costs > 0)
        wanted = np.minimum(wanted, np.where(costs > 0, least / np.maximum(costs, _SMALLEST), np.inf))
        reach = np.maximum(-problem.bounds[0], problem.bounds[1])
        return power_of_two(np.maximum(np.minimum(wanted, reach), self.units))

    def set_margins(self, margins: Array) -> None:
        self.margins, self.version = margins, self.version + 1

    def magnitudes(self, x: Array) -> Array:
        return np.maximum(np.abs(x), self.units)

    def enlarge(self, units: Array) -> None:
        """Increase the units and estimate again, when the active rows lie much further out than was expected."""
        self._given_units, self.revisions = power_of_two(np.maximum(self.units, units)), self.revisions + 1
        self._estimate()

    def loosen(self, leeway: float) -> None:
        self.leeway, self.margins = leeway, np.minimum(self.margins, -leeway * self.sizes)
        self.version += 1

    def row_bounds(self) -> tuple[Array, Array]:
        """Return the rows' bounds as a back end gets them, with the loosening and the margins applied."""
        room = self.leeway * self.row_sizes
        lower, upper = self.structure.row_bounds[0] - room, self.structure.row_bounds[1] + room
        for constraint, margin in zip(self.problem.constraints, self.margins, strict=True):
            if constraint.counterpart:
                upper[constraint.counterpart.row] = -margin
        return lower, upper


def _constants(of: Jacobian, x: Array) -> Array:
    return finite_or(np.abs(of(x)[0][:, 0]), 0.0)


def _largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0.0, where=np.isfinite(values)))


def _steepest(entries: Array) -> Array:
    return finite_or(np.abs(entries), 0.0).max(axis=1)


def _floor(sizes: Array) -> Array:
    return np.where(sizes > 0, np.minimum(np.maximum(sizes, _SMALLEST), 1.0), 1.0)
