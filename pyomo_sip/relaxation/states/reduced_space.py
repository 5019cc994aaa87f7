"""A reduced-space trust-region SQP method, for few variables and many sampled constraints that share their states.

The states are solved for at each iterate, so only the decisions are variables. The method uses exact second
derivatives, an exact penalty as its merit function, and a second-order correction. Variables and constraints are scaled
afresh at each iterate. In come the sample points, a start and the bounds. Out come a KKT point and multipliers.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.relaxation.base import Context, Outcome, Status, solved
from pyomo_sip.relaxation.states.compiled_bodies import BodiesAt
from pyomo_sip.relaxation.states.elastic_step import ElasticStep, SqpStep

_ACCURACY = 1e-12
_TINY = 1e-200
_LEAST_INFLUENCE = 0.3  # a unit is so large that it changes some constraint by this share of its size
_NEARLY_FEASIBLE = 1e-2
_ACTIVE = 1e-8
_STATIONARY = 1e-7
_SHORT = 1e-3  # a step after which x may be the minimum
_UNDEFINED_COST = 4  # in evaluations: looking for a state that does not exist takes longest
_FINAL_EVALUATIONS = 2 * _UNDEFINED_COST  # for the last test of the KKT conditions
_BACKTRACKS = 4
_FEW_LANDMARKS = 9
_LARGEST_RADIUS = 1.0  # trust radius, in units
_PENALTY_FACTOR = 1.5  # the merit function's penalty, over the sum of the multipliers
_LEAST_PENALTY = 1e-2
_ACCEPTED_RATIO, _GOOD_RATIO = 0.05, 0.3  # of actual to predicted gain: to take a step, and to widen the radius
_FARTHEST = 10.0  # units: a violated constraint with almost no slope counts as this far away
_CORRECTIONS = 1
_LEAST_PROGRESS = (
    1e-5  # a start is given up where a step of one unit would remove less than this share of its violation
)


class _OutOfEvaluations(Exception):
    """A start has had its share of evaluations."""


class _SampledFunctions:
    """The objective, the rows and the cuts, with their gradients, as dense arrays."""

    def __init__(self, context: Context, cuts: Cuts) -> None:
        problem, scales, self._clock = context.problem, context.scales, context.clock
        self.cuts, ordinary = cuts, problem.bodies()[: 1 + len(problem.rows)]
        every = np.arange(len(ordinary))
        self._groups = [(BodiesAt(problem.graph, ordinary, problem.size, NO_POINT), every, every)]
        counts = [len(points) for points in cuts]
        firsts = len(ordinary) + np.cumsum([0, *counts])
        for domain in {c.domain for c in problem.constraints}:
            members = [i for i, c in enumerate(problem.constraints) if c.domain == domain]
            points, which = np.unique(np.vstack([cuts[i] for i in members]), axis=0, return_inverse=True)
            bodies = np.repeat(np.arange(len(members)), [counts[i] for i in members])
            places = np.concatenate([np.arange(firsts[i], firsts[i + 1]) for i in members])
            if len(points):
                of = BodiesAt(problem.graph, [problem.constraints[i].body for i in members], problem.size, points)
                self._groups.append((of, which.ravel() * len(members) + bodies, places))
        lower, upper = scales.row_bounds()
        lower = np.concatenate([[-np.inf], lower, np.full(sum(counts), -np.inf)])
        upper = np.concatenate([[np.inf], upper, np.repeat(-scales.margins, counts)])
        below, above = np.flatnonzero(np.isfinite(upper)), np.flatnonzero(np.isfinite(lower))
        self.count, self.rows, self.limits = len(lower), np.append(below, above), np.append(upper[below], lower[above])
        self.signs = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self._order, first = np.empty(firsts[-1], dtype=int), 0
        for of, rows, places in self._groups:
            self._order[places], first = first + rows, first + of.length
        self._length = first
        self.budget, self.is_defined = 0, True
        self._last: tuple[bytes, Array, Array] = b"", np.zeros(0), np.zeros(0)

    def __call__(self, x: Array) -> tuple[Array, Array]:
        if x.tobytes() != self._last[0]:
            self._clock.check()
            if self.budget <= 0:
                raise _OutOfEvaluations
            both = np.concatenate([of(x) for of, _, _ in self._groups]).take(self._order, axis=0)
            values, slopes, self.is_defined = both[:, 0], both[:, 1:], True
            if not math.isfinite(both.sum()):
                slopes, self.is_defined = finite_or(slopes, 0.0), bool(np.isfinite(values).all())
            self.budget -= 1 if self.is_defined else _UNDEFINED_COST
            self._last = x.tobytes(), values, slopes
        return self._last[1:]

    def hessian(self, x: Array, duals: Array) -> Array:
        self(x)
        weights, total = np.bincount(self._order, duals, self._length), np.zeros((len(x), len(x)))
        for of, _, _ in self._groups:
            total, weights = total + of.hessian(x, weights[: of.length]), weights[of.length :]
        return finite_or(total, 0.0)

    def is_on_branch(self, x: Array) -> bool:
        self(x)
        return all(of.is_on_branch(x) for of, _, _ in self._groups)


class _ScaledIterate:
    """The problem at one x, scaled so that slopes are about 1, with each constraint written as slack >= 0."""

    def __init__(self, functions: _SampledFunctions, x: Array, units: Array, bounds: Bounds) -> None:
        self._functions, self._bounds, self.x = functions, bounds, x
        (values, signed), width = functions(x), bounds[1] - bounds[0]
        slopes, units = np.abs(signed), np.where(width > 0, np.minimum(units, width), units)
        influence = (slopes[1:] * _inverse(slopes[1:] @ units)[:, None]).max(axis=0, initial=0.0) * units
        is_weak = (influence > 0) & (influence < _LEAST_INFLUENCE) & (width > 0)
        self.units = np.where(is_weak, np.minimum(units * (_LEAST_INFLUENCE / influence), width), units)
        sizes, slack = slopes @ self.units, (values[functions.rows] - functions.limits) * functions.signs
        weights = _inverse(sizes[functions.rows] - np.minimum(slack, 0.0) / _FARTHEST)
        self._weights, self._objective_weight = functions.signs * weights, 1 / sizes[0] if sizes[0] > _TINY else 1.0
        self.objective, self.slack = values[0] * self._objective_weight, slack * weights
        self.gradient = signed[0] * self.units * self._objective_weight
        self.normals = signed[functions.rows] * self._weights[:, None] * self.units
        self.violation = -float(self.slack.min(initial=0.0))
        self.least, self.most = (bounds[0] - x) / self.units, (bounds[1] - x) / self.units

    def moved(self, move: Array) -> Array:
        x = self.x + move * self.units
        x = np.where(move - self.least <= _ACCURACY, self._bounds[0], x)
        return np.where(self.most - move <= _ACCURACY, self._bounds[1], x)

    def at(self, x: Array) -> tuple[float, Array]:
        """The objective and the slack at another x. The objective is infinite if any function is undefined."""
        functions = self._functions
        values = functions(x)[0]
        objective = values[0] * self._objective_weight if functions.is_defined else math.inf
        return objective, (values[functions.rows] - functions.limits) * self._weights

    def duals(self, multipliers: Array) -> Array:
        """For the objective, each row and each cut, in the problem's units."""
        functions = self._functions
        duals = np.bincount(functions.rows, -multipliers * self._weights / self._objective_weight, functions.count)
        return np.append(1.0, duals[1:])

    def hessian(self, duals: Array) -> Array:
        return self._functions.hessian(self.x, duals) * (self._objective_weight * self.units) * self.units[:, None]

    def projected(self) -> Array:
        """The subproblem's rounding leaves x just off the active constraints. A Newton step projects it on them."""
        tight = self.slack <= _ACTIVE
        slopes = self.normals[tight] * ((self.least < 0) & (self.most > 0))
        return self.moved(np.linalg.lstsq(slopes, -self.slack[tight], rcond=_ACTIVE)[0])

    def multipliers(self) -> Array | None:
        """The multipliers of the rows and cuts that make the Lagrangian stationary, or None if none do."""
        from scipy.optimize import nnls

        tight, identity = np.flatnonzero(self.slack <= _ACTIVE), np.eye(len(self.x))
        columns = [self.normals[tight], identity[self.least >= -_ACTIVE], -identity[self.most <= _ACTIVE], 0 * self.x]
        weights, residual = nnls(np.vstack(columns).T, self.gradient, maxiter=20 * (len(self.x) + len(tight)))
        if residual > _STATIONARY:
            return None
        of_sides = np.zeros(len(self.slack))
        of_sides[tight] = weights[: len(tight)] * (weights[: len(tight)] > _ACCURACY)
        return self.duals(of_sides)[1:]


def _inverse(sizes: Array) -> Array:
    return 1 / np.where(sizes > _TINY, sizes, 1.0)


class ReducedSpace:
    """The back end. A descent is given up after so many `evaluations` of the functions.

    Once a minimum is known, further starts first descend under the cuts at its binding points and at the landmarks.
    """

    def __init__(self, context: Context, evaluations: int) -> None:
        self._context, self._evaluations = context, evaluations
        self._last: tuple[int, _SampledFunctions] | None = None
        self._coarse: _SampledFunctions | None = None
        self._outcomes: dict[bytes, Outcome] = {}

    def solve(self, cuts: Cuts, start: Array, bounds: Bounds) -> Outcome:
        version = self._context.scales.version
        if self._last is None or self._last[0] != version or self._last[1].cuts is not cuts:
            self._last, self._coarse, self._outcomes = (version, _SampledFunctions(self._context, cuts)), None, {}
        key = np.array([start, *bounds]).tobytes()
        if key not in self._outcomes:  # a start that failed comes back, on its way to the next back end
            with np.errstate(all="ignore"):
                self._outcomes[key] = self._solve(self._last[1], np.clip(start, *bounds), bounds)
        return self._outcomes[key]

    def is_poor_start(self, cuts: Cuts, start: Array, bounds: Bounds) -> bool:
        """Whether the descent from it stayed infeasible, while that from another start found a minimum."""
        own = self._outcomes.get(np.array([start, *bounds]).tobytes())
        is_lost = own is not None and own.x is None and self._last is not None and self._last[1].cuts is cuts
        return is_lost and any(outcome.status is Status.SOLVED for outcome in self._outcomes.values())

    def _solve(self, functions: _SampledFunctions, x: Array, bounds: Bounds) -> Outcome:
        known = next((outcome for outcome in self._outcomes.values() if outcome.status is Status.SOLVED), None)
        if known and self._coarse is None:
            few = self._coarse_points(functions.cuts, known)
            is_worthwhile = 2 * sum(map(len, few)) <= sum(map(len, functions.cuts))
            self._coarse = _SampledFunctions(self._context, few) if is_worthwhile else functions
        if self._coarse and self._coarse is not functions:
            if (rough := self._descend(self._coarse, x, bounds)).x is None:
                return rough
            x = rough.x
        return self._descend(functions, x, bounds)

    def _coarse_points(self, cuts: Cuts, known: Outcome) -> Cuts:
        binding = {p.tobytes() for points, own in zip(cuts, known.multipliers, strict=True) for p in points[own > 0]}
        few = []
        for constraint, points in zip(self._context.problem.constraints, cuts, strict=True):
            kept = binding | {point.tobytes() for point in constraint.region.landmarks()[:_FEW_LANDMARKS]}
            few.append(points[np.array([point.tobytes() in kept for point in points], dtype=bool)])
        return few

    def _defined_start(self, functions: _SampledFunctions, x: Array, bounds: Bounds) -> Array:
        """x, moved towards the model's own start while a function is undefined there."""
        problem = self._context.problem
        for _ in range(_BACKTRACKS):
            if np.isfinite(functions(x)[0]).all():
                break
            x = (x + 3 * np.clip(problem.start, *bounds)) / 4
        return x

    def _scaled(self, functions: _SampledFunctions, x: Array, bounds: Bounds) -> _ScaledIterate:
        return _ScaledIterate(functions, x, self._context.scales.magnitudes(x), bounds)

    def _descend(self, functions: _SampledFunctions, x: Array, bounds: Bounds) -> Outcome:
        functions.budget = self._evaluations
        x = self._defined_start(functions, x, bounds)
        if not np.isfinite(functions(x)[0]).all():
            return Outcome(Status.FAILED, note="a function is undefined at the start")
        radius = _LARGEST_RADIUS
        is_active = np.zeros(len(functions.rows), dtype=bool)
        duals = np.eye(1, functions.count)[0]
        here, is_near = self._scaled(functions, x, bounds), True
        with suppress(_OutOfEvaluations):
            while True:
                if is_near and (outcome := self._kkt_outcome(functions, here, bounds)):
                    return outcome
                if (found := _trust_region_step(here, duals, is_active, radius)) is None:
                    break
                x, step, radius = found
                is_active, duals, is_near = step.multipliers > 0, here.duals(step.multipliers), step.length <= _SHORT
                here, radius = self._scaled(functions, x, bounds), radius * (step.length > _ACCURACY)
        functions.budget = _FINAL_EVALUATIONS
        if not is_near and (outcome := self._kkt_outcome(functions, here, bounds)):
            return outcome
        return Outcome(
            Status.FAILED, here.x if here.violation <= _NEARLY_FEASIBLE else None, note="SQP did not converge"
        )

    def _kkt_outcome(self, functions: _SampledFunctions, here: _ScaledIterate, bounds: Bounds) -> Outcome | None:
        if here.violation > _STATIONARY:
            return None
        if np.abs(here.slack[here.slack <= _ACTIVE]).max(initial=0.0) > _ACCURACY:
            projected = self._scaled(functions, here.projected(), bounds)
            if functions.is_defined and projected.violation <= max(here.violation, _ACCURACY):
                here = projected
        if here.violation > self._context.precision / 100 or (multipliers := here.multipliers()) is None:
            return None
        if not functions.is_on_branch(here.x):
            return Outcome(Status.FAILED, here.x, note="SQP followed another solution of the states' equations")
        return solved(self._context.problem, functions.cuts, here.x, multipliers)


def _trust_region_step(
    here: _ScaledIterate, duals: Array, is_active: Array, radius: float
) -> tuple[Array, SqpStep, float] | None:
    """The next x, its step, and the next radius; None if nothing more is to be gained."""
    subproblem = ElasticStep(here.gradient, here.hessian(duals), here.normals, is_active)
    while radius > _ACTIVE:
        box = np.maximum(here.least, -radius), np.minimum(here.most, radius)
        if (step := subproblem(here.slack, *box)) is None:
            return None
        penalty, length = _PENALTY_FACTOR * step.multipliers.sum() + _LEAST_PENALTY, step.length
        predicted = penalty * (here.violation - step.violation) - here.gradient @ step.move
        if step.violation > _SHORT and predicted < _LEAST_PROGRESS * penalty * min(here.violation, 1.0) * radius:
            return None
        noise, tried = _ACCURACY * (1 + penalty), step
        for _ in range(_CORRECTIONS + 1):
            objective, slack = here.at(x := here.moved(tried.move))
            gain = here.objective - objective + penalty * (here.violation + slack.min(initial=0.0))
            if objective < math.inf and (predicted <= noise or gain >= _ACCEPTED_RATIO * predicted):
                is_good = gain >= _GOOD_RATIO * predicted
                return x, tried, min(max(radius, 2 * length), _LARGEST_RADIUS) if is_good else radius
            # Second-order correction: solve again with the constraints' true values at the trial point.
            is_near = objective < math.inf and slack.min(initial=0.0) > -1 - here.violation
            if not is_near or (corrected := subproblem(slack - here.normals @ tried.move, *box)) is None:
                break
            tried = corrected
        radius = min(radius, length) / 3
    return None
