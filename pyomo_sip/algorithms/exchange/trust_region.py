"""A trust-region SQP method for the reduced problem, with Fletcher's exact penalty on the largest violation.

A step minimises a quadratic model within a box. It is accepted if the objective plus the penalty falls by a share of
what the model predicts, with the sets searched anew. Violations are measured as distances, so their units do not
matter. In goes the model at a start, and out comes the one at the last iterate, which the caller has to check.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.algorithms.exchange.reduced_problem import LocalModel, ReducedProblem
from pyomo_sip.arrays import Array
from pyomo_sip.lower_level.sqp import bfgs_update
from pyomo_sip.problem.linearization import Bounds
from pyomo_sip.relaxation.states.elastic_step import ElasticStep

_MOST_STEPS = 60  # and two more for each variable
_MOST_FRUITLESS = 6  # steps with a negligible gain, or to a point where a function has no value or a peak has vanished
_ACCEPTED, _TRUSTED = 0.1, 0.6  # shares of the predicted gain
_NEGLIGIBLE, _FIRST_CURVATURE, _MOST_PENALTY = 1e-9, 1e-2, 1e6  # times the objective's slope
_RESOLVED = 1e3  # times a value's rounding error: a smaller slope does not count
_STRAY = 0.05  # of a step's length: the violation that it may cause in a careful descent
# Distances, as shares of the variables' magnitudes:
_FIRST_RADIUS, _SMALL_RADIUS, _LARGEST_RADIUS = 0.1, 1e-3, 1.0
_CONVERGED = 1e-7  # a step this short leaves an error of about its square in the values
_FULL_STEP = 1e-5  # a shorter step of Newton's method is not tested, since rounding could refuse it
_UNSEARCHED = 1e-2  # after a shorter step, the known peaks are only followed
_ASIDE, _FAR_ASIDE = 1e-4, 1e-2  # the second is for a variable that has no slope at all
_HOPELESS = 1e6  # a violation that has no slope to speak of


def _units(first: LocalModel, estimates: Array, is_careful: bool) -> Array:
    """The estimates, but no more than it takes for a variable to outweigh the terms of all functions; or of any."""
    slopes = np.abs(np.vstack([first.gradient, first.slopes]))
    terms = slopes @ np.abs(first.x) + np.abs(np.append(first.objective, first.values))
    needed = np.where((slopes > 0) & (terms[:, None] > 0), terms[:, None] / slopes, np.nan)
    return np.fmin((np.fmin if is_careful else np.fmax).reduce(needed), estimates)


class TrustRegion:
    """One descent. If it `is_careful`, no step adds much to the violation, at its end or on its way."""

    @np.errstate(all="ignore")
    def __init__(self, reduced: ReducedProblem, first: LocalModel, units: Array, is_careful: bool = False) -> None:
        self._reduced, self._here, self._is_careful = reduced, first, is_careful
        self._units, self._bounds = _units(first, units, is_careful), reduced.bounds(first.x)
        # At a saddle, such as a start that is symmetric, no step would be taken. So x is moved a little.
        shares = np.where((first.gradient == 0) & ~first.slopes.any(axis=0), _FAR_ASIDE, _ASIDE)
        step = shares * self._magnitudes * np.random.default_rng(0).uniform(1, 2, len(units))
        if (aside := self._after(np.where(first.x + step <= self._bounds[1], step, -step))).is_defined:
            self._here = aside
        self._radius = min(max(_FIRST_RADIUS, 2 * self._violation(self._here)), _LARGEST_RADIUS)
        self._hessian = np.diag(_FIRST_CURVATURE * self._slope / self._magnitudes**2)
        self._penalty, self._fruitless = 0.0, 0

    @np.errstate(all="ignore")
    def minimize(self) -> LocalModel:
        for _ in range(_MOST_STEPS + 2 * len(self._units)):
            is_stuck = self._radius < _CONVERGED / 10 or self._fruitless > _MOST_FRUITLESS
            if is_stuck or not self._here.is_defined or self._violation(self._here) > _HOPELESS or self._step():
                break
        return self._here

    @property
    def _magnitudes(self) -> Array:
        return np.maximum(np.abs(self._here.x), self._units)

    @property
    def _slope(self) -> float:
        return float(np.abs(self._here.gradient) @ self._magnitudes) or 1.0

    def _steepness(self, model: LocalModel) -> Array:
        """How much each constraint changes if x moves by its magnitudes."""
        return np.maximum(np.abs(model.slopes) @ self._magnitudes, _RESOLVED * model.noise + 1e-300)

    def _violation(self, model: LocalModel) -> float:
        return float((model.values / self._steepness(model)).max(initial=0.0))

    def _after(self, step: Array) -> LocalModel:
        x = np.clip(self._here.x + step, *self._bounds)
        return self._reduced.model(x, self._reduced.moved(x, self._here.peaks))

    def _step(self) -> bool:
        """Try one step, and adjust the radius. Return whether the descent has converged."""
        here, reduced, radius, steepness = self._here, self._reduced, self._radius, self._steepness(self._here)
        program = _Subproblem(
            here, radius * steepness, radius * self._magnitudes, self._hessian, radius * self._penalty
        )
        if (proposal := program.solve(here.values, self._bounds)) is None:
            self._radius /= 4
            return False
        step, multipliers = proposal
        length, violation = float(np.abs(step / self._magnitudes).max()), self._violation(here)
        penalty = 2 * max(float(multipliers @ steepness), self._slope)
        left = ((here.values + here.slopes @ step) / steepness).max(initial=0.0)
        predicted = penalty * (violation - left) - here.gradient @ step - step @ self._hessian @ step / 2
        is_short = length <= min(_FULL_STEP, radius / 2)
        allowed = max(violation, _STRAY * length) if self._is_careful else np.inf

        def ratio(objective: float, after: float) -> float:
            """The gain over the predicted one, with this violation after the step."""
            if is_short:
                return 1.0
            gain = here.objective - objective + penalty * (violation - after)
            return gain / predicted if predicted > 0 and after <= allowed else -1.0

        def tried(step: Array) -> tuple[float, LocalModel]:
            there = self._after(step)
            distances = there.values / np.where(here.values > 0, steepness, self._steepness(there))
            return ratio(there.objective, distances.max(initial=0.0)) if there.is_defined else -1.0, there

        quality, there = tried(step)
        self._fruitless += not there.is_defined or predicted <= _NEGLIGIBLE * self._slope
        self._penalty = min(penalty, _MOST_PENALTY * self._slope)
        if quality < _TRUSTED and (corrected := program.solve(there.values - here.slopes @ step, self._bounds)):
            quality, there = max((quality, there), tried(corrected[0]), key=lambda own: own[0])  # second order
        if quality < _ACCEPTED or (self._is_careful and not is_short and reduced.is_crossed(here, step)):
            self._radius = length / 4
            return False

        has_converged = is_short and length <= _CONVERGED
        is_due = has_converged or (length > _UNSEARCHED and (self._is_careful or not reduced.is_conditional))
        new = reduced.new_peaks(there.x, there.peaks) if is_due else []
        worst = self._violation(reduced.model(there.x, new)) if any(peak.value > 0 for _, peak in new) else 0.0
        if worst and not ratio(there.objective, worst) >= _ACCEPTED:
            self._here = reduced.model(here.x, reduced.distinct(here.peaks + reduced.moved(here.x, new)))
            self._radius = length / 2
            return False
        if left <= _FULL_STEP * radius:  # otherwise the multipliers are those of the penalty
            change = there.gradient - here.gradient + multipliers @ (there.slopes - here.slopes)
            self._hessian = bfgs_update(self._hessian, there.x - here.x, change)
        self._here = reduced.model(there.x, reduced.distinct(there.peaks + new))
        # The subproblem's error is in proportion to the radius, so that follows the steps down.
        self._radius = min(radius * (1 + (quality >= _TRUSTED)), max(10 * length, _SMALL_RADIUS), _LARGEST_RADIUS)
        return has_converged and not worst


class _Subproblem:
    """The quadratic program of one step, in a box of these half `widths`, in which the constraints change by `sizes`.

    It is scaled by both. `penalty` is what a violation of that size cost in the last step.
    """

    def __init__(self, here: LocalModel, sizes: Array, widths: Array, hessian: Array, penalty: float) -> None:
        gradient, hessian = here.gradient * widths, hessian * widths * widths[:, None]
        self._x, self._sizes, self._widths = here.x, sizes, widths
        self._scale = max(np.abs(gradient).sum(), np.abs(hessian).max(), penalty / 100)
        self._is_near = is_near = here.values >= -2 * sizes  # no step reaches the others
        normals = -here.slopes[is_near] * widths / sizes[is_near, None]
        self._solve = ElasticStep(gradient / self._scale, hessian / self._scale, normals, np.zeros(len(normals), bool))

    def solve(self, values: Array, bounds: Bounds) -> tuple[Array, Array] | None:
        """The step and the multipliers, if the constraints have these values."""
        slack = (-values / self._sizes)[self._is_near]
        least, most = np.clip((bounds - self._x) / self._widths, -1, 1)
        # Beyond the box's reach, only the differences between the violations matter.
        if (found := self._solve(slack - min(slack.min(initial=0.0) + 2, 0.0), least, most)) is None:
            return None
        multipliers = np.zeros(len(values))
        multipliers[self._is_near] = found.multipliers
        return np.clip(found.move, least, most) * self._widths, multipliers * self._scale / self._sizes
