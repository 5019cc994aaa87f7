"""The back end for a small problem with a black box of x: SQP with BFGS updates, and a cap on its evaluations.

In come the cuts, a start and the bounds. Out comes an outcome. Newton's method would need a Hessian by differences at
each cut, and noise in the values would keep it from its stopping test for hundreds of steps.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.lower_level.sqp import minimize_by_sqp
from pyomo_sip.problem.linearization import Bounds, Cuts, linearize
from pyomo_sip.problem.matrices import dense
from pyomo_sip.relaxation.backends.multiplier_estimate import with_multipliers
from pyomo_sip.relaxation.base import Context, Outcome, Status, solved
from pyomo_sip.tolerances import PLAUSIBLE

_EVALUATIONS, _EVALUATIONS_FOR_A_VARIABLE = 20, 10
_MOST_PASSES = 40  # each of which may add cuts to those in use
_REACH, _FARTHEST = 4.0, 1e9  # in units, and in the magnitudes that were expected
_CHANGE = 10.0  # if a function's size has changed by this factor, the method starts again from there


class QuasiNewton:
    def __init__(self, context: Context) -> None:
        self._context = context

    def solve(self, cuts: Cuts, start: Array, bounds: Bounds) -> Outcome:
        """A cut takes part only once it has been among the highest, since its gradients cost calls.

        Too few cuts may leave the objective unbounded, so each pass stays within a trust region.
        """
        problem, x = self._context.problem, np.clip(start, *bounds)
        is_used = [np.zeros(len(points), dtype=bool) for points in cuts]
        self._add_highest(cuts, is_used, x, is_first=True)
        for _ in range(_MOST_PASSES):
            used = [points[own] for points, own in zip(cuts, is_used, strict=True)]
            units, sizes = self._scaling(used, x, bounds)
            x, before = self._minimized(used, x, bounds, units, sizes), x
            if self._add_highest(cuts, is_used, x, is_first=False) or (np.abs(x - before) > _REACH / 2 * units).any():
                continue
            if (np.abs(np.log(self._scaling(used, x, bounds)[1] / sizes)) < np.log(_CHANGE)).all():
                break
        else:
            return Outcome(Status.FAILED, note="SQP: it did not converge")
        values, _, is_equality = self._functions(used, x)
        if not (
            np.isfinite(values).all() and (np.where(is_equality, abs(values), values) <= PLAUSIBLE * sizes)[1:].all()
        ):
            return Outcome(Status.INFEASIBLE, is_certain=False)
        duals = np.zeros(len(problem.rows) + sum(map(len, cuts)))
        places = np.concatenate([np.ones(len(problem.rows), dtype=bool), *is_used])
        duals[places] = with_multipliers(self._context, used, x, bounds).duals
        return solved(problem, cuts, x, duals)

    def _add_highest(self, cuts: Cuts, is_used: list[Array], x: Array, is_first: bool) -> bool:
        """Mark each constraint's highest other cuts, if they are violated or none is marked yet. Return if any were."""
        problem, margins, has_added = self._context.problem, self._context.scales.margins, False
        for constraint, points, own, margin in zip(problem.constraints, cuts, is_used, margins, strict=True):
            values = problem.values(constraint, x, points) + margin
            wanted = np.flatnonzero(~own & (is_first | ~(values <= 0)))
            own[wanted[np.argsort(-finite_or(values[wanted], np.inf))[: 1 + own.sum() // 2]]] = True
            has_added |= len(wanted) > 0
        return has_added

    def _functions(self, cuts: Cuts, x: Array) -> tuple[Array, Array, Array]:
        """The objective, and each side of a row or cut as <= 0. Then their Jacobian, and which are equalities."""
        self._context.clock.check()
        scales = self._context.scales
        at, (lower, upper) = linearize(scales.structure, cuts, x), scales.row_bounds()
        upper = np.append(upper, -scales.margins.repeat(list(map(len, cuts))))
        lower = np.append(lower, np.full(len(upper) - len(lower), -np.inf))
        values, slopes = at.rows.values, dense(at.rows.slopes)
        above, below = np.isfinite(upper), np.isfinite(lower) & (lower != upper)
        return (
            np.concatenate([[at.objective], (values - upper)[above], (lower - values)[below]]),
            np.vstack([at.whole_gradient, slopes[above], -slopes[below]]),
            np.concatenate([[False], (lower == upper)[above], np.zeros(below.sum(), dtype=bool)]),
        )

    def _scaling(self, cuts: Cuts, x: Array, bounds: Bounds) -> tuple[Array, Array]:
        """The units of x, and the functions' sizes. The trust region has to reach the linearised constraints."""
        values, slopes, is_equality = self._functions(cuts, x)
        width, units = bounds[1] - bounds[0], self._context.scales.magnitudes(x)
        distances = finite_or(np.where(is_equality, np.abs(values), values) / (np.abs(slopes) @ units), 0.0)[1:]
        units = units * np.clip(distances.max(initial=0.0) / _REACH, 1.0, _FARTHEST)
        units = np.where(width > 0, np.minimum(units, width), units)
        sizes = np.fmax(np.abs(finite_or(slopes, 0.0)) @ units, np.abs(finite_or(values, 0.0)))
        return units, np.where(sizes > 0, sizes, 1.0)

    def _minimized(self, cuts: Cuts, x: Array, bounds: Bounds, units: Array, sizes: Array) -> Array:
        def scaled(step: Array) -> tuple[Array, Array]:
            values, slopes, _ = self._functions(cuts, np.clip(x + units * step, *bounds))
            return values / sizes, slopes * units / sizes[:, None]

        box = np.maximum((bounds[0] - x) / units, -_REACH), np.minimum((bounds[1] - x) / units, _REACH)
        most = _EVALUATIONS + _EVALUATIONS_FOR_A_VARIABLE * len(x)
        step = finite_or(minimize_by_sqp(scaled, self._functions(cuts, x)[2], box, most), 0.0)
        return np.clip(x + units * step, *bounds)
