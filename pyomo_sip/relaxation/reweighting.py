"""Dynamic scaling of a nonlinear relaxed problem, whose functions change size on the way to the solution.

`Reweighted` is the back end for CasADi's solvers. It takes the cuts and a start, and scales the rows and variables by
their sizes there. If the sizes at the solver's answer are very different, it rescales and solves again from that point.
A "slot" is the place for one cut in the solver's problem.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.problem.forms import power_of_two
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.scales import weights_for
from pyomo_sip.relaxation.backends.formulation import Formulation, Instance
from pyomo_sip.relaxation.backends.nonlinear import NonlinearSolver
from pyomo_sip.relaxation.base import Context, Outcome, Status, solved
from pyomo_sip.relaxation.program import cut_floors
from pyomo_sip.relaxation.restoration import on_linear_equations
from pyomo_sip.tolerances import PLAUSIBLE

_RESCALINGS = 8
_LARGE = 1e3  # a variable this many times its unit gets a new one
_CHANGE = 1e2  # a solve that fails is repeated if weights or units have changed by this factor
_NO_GAIN = 1e-9  # in the weighted objective, which the solvers minimise to about this
_INFINITE, _UNBOUNDED_VALUE = 1e19, -1e100
_GAIN_FROM_VIOLATION, _TIGHTER = 1e-8, 1e6


@dataclass(frozen=True)
class _Point:
    """An x with the values of the objective, rows and slots, and the weights and units that suit it."""

    x: Array
    values: Array
    weights: Array
    units: Array
    instance: Instance

    @cached_property
    def slacks(self) -> tuple[Array, Array]:
        """The scaled slack of each row and slot, to its upper and to its lower bound."""
        above, below = self.instance.upper - self.values, self.values - self.instance.lower
        return (above * self.weights)[1:], (below * self.weights)[1:]

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.values).all())

    @property
    def is_feasible(self) -> bool:
        return bool(np.minimum(*self.slacks).min(initial=0.0) >= -PLAUSIBLE)

    def scaling_suits(self, other: _Point) -> bool:
        has_like_units = self.units is other.units or _are_alike(other.units, self.units)
        return bool((other.weights <= 10 * self.weights).all() and has_like_units)

    def is_as_good_as(self, other: _Point) -> bool:
        """Then new units are no help. Where the infimum is not attained, each would only lead further out."""
        gain = (self.values[0] - other.values[0]) * other.weights[0]
        return bool(gain <= _NO_GAIN and (other.weights <= 10 * self.weights).all())


def _are_alike(some: Array, others: Array) -> bool:
    return bool(np.abs(np.log(some / others)).max() < np.log(_CHANGE))


class Reweighted:
    """A back end from one of CasADi's solvers. The formulation is made when first needed, and shared."""

    def __init__(
        self, context: Context, formulation: Callable[[], Formulation], method: str, is_convex: bool = False
    ) -> None:
        self._context, self._formulation, self._method = context, formulation, method
        self._solver = NonlinearSolver(context, method, is_convex)
        self._projects_start = method == "ipopt" and not is_convex  # SQP's first step holds the linear rows anyway

    def _measure(self, cuts: Cuts, instance: Instance, x: Array) -> _Point:
        scales, measure = self._context.scales, instance.program.measure
        magnitudes = scales.magnitudes(x)
        measure.inputs["x"][:], measure.inputs["m"][:], measure.inputs["c"][:] = x, magnitudes, instance.coefficients
        measure.run()
        units, is_large = scales.units, magnitudes > _LARGE * scales.units
        if is_large.any():
            units = np.where(is_large & ~self._context.problem.integer, power_of_two(magnitudes), units)
        sizes = measure.outputs["sizes"]
        sizes[sizes == np.inf] = 0.0  # an infinite slope, as of sqrt at 0, says nothing of the size
        values, floors = measure.outputs["values"].copy(), instance.floors
        if scales.magnifies_small_cuts:
            slots, floors = np.flatnonzero(instance.is_used)[1 + len(scales.problem.rows) :], floors.copy()
            floors[slots] = cut_floors(self._context, cuts, x, np.fmax(sizes, np.abs(values))[slots], floors[slots])
        return _Point(x, values, weights_for(sizes, floors), units, instance)

    def solve(self, cuts: Cuts, start: Array, bounds: Bounds) -> Outcome:
        """The weights that suit the start may not suit the solution; then it is solved again from there."""
        instance = self._formulation().instance(cuts)
        here = first = self._measure(cuts, instance, np.minimum(np.maximum(start, bounds[0]), bounds[1]))
        if self._projects_start:
            projected = self._measure(cuts, instance, on_linear_equations(self._context, here.x, bounds))
            here = first = projected if projected.is_defined else here
        if self._method == "sqpmethod" and not here.is_defined:
            return Outcome(Status.FAILED, note="a function is undefined at the start")
        status = Status.FAILED
        for _ in range(_RESCALINGS):
            before, was_solved = here, status is Status.SOLVED
            status, note, x, duals = self._solver.run(instance, before.x, before.weights, before.units, bounds)
            if not np.isfinite(x).all():
                return Outcome(Status.FAILED, note=note)
            here = self._measure(cuts, instance, x)
            has_diverged = np.abs(x).max() > _INFINITE or here.values[0] < _UNBOUNDED_VALUE
            if status is Status.UNBOUNDED or (has_diverged and here.is_feasible and here.values[0] < first.values[0]):
                return Outcome(Status.UNBOUNDED)
            if status is not Status.SOLVED:
                if has_diverged or not here.is_defined or _are_alike(here.weights, before.weights):
                    break
            elif before.scaling_suits(here) or (was_solved and before.is_as_good_as(here)):
                return self._outcome(cuts, instance, here, duals * before.weights[1:] / before.weights[0], bounds)
        if status is Status.INFEASIBLE:
            return Outcome(Status.INFEASIBLE, is_certain=False)
        return Outcome(Status.FAILED, x if here.is_feasible else None, note=note)

    def _outcome(
        self, cuts: Cuts, instance: Instance, here: _Point, multipliers: Array, bounds: Bounds, is_tight: bool = False
    ) -> Outcome:
        duals = np.abs(multipliers) * here.weights[0] / here.weights[1:]
        slack = np.minimum(np.where(multipliers > 0, *here.slacks), 1e30)
        # CasADi's SQP does not test complementarity.
        is_complementary = self._method != "sqpmethod" or duals @ slack <= PLAUSIBLE / 10 * (1 + duals.sum())
        if not (here.is_defined and here.is_feasible and is_complementary):
            return Outcome(Status.FAILED, note=f"{self._method}: it stopped short")
        if duals @ np.minimum(slack, 0.0) < -_GAIN_FROM_VIOLATION and not is_tight:
            # Without a Slater point, a violation of 1e-10 can improve the objective by 1e-5. So solve again with much
            # larger weights on the active rows.
            tighter = here.weights * np.append(1.0, np.where(duals > 1, _TIGHTER, 1.0))
            status, _, x, own = self._solver.run(instance, here.x, tighter, here.units, bounds)
            if status is Status.SOLVED:
                closer = self._outcome(
                    cuts, instance, self._measure(cuts, instance, x), own * tighter[1:] / tighter[0], bounds, True
                )
                if closer.status is Status.SOLVED:
                    return closer
        # An interior point method leaves no exact zeros.
        binds = (duals > slack)[instance.is_used[1:]] if self._method == "ipopt" else None
        return solved(self._context.problem, cuts, here.x, multipliers[instance.is_used[1:]], binds)
