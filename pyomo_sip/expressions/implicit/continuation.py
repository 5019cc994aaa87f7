"""Predictor-corrector continuation with step control, for a batch of points that each have their own step length.

`followed` takes unknowns y0 at arguments a0, and the arguments a at which a solution is wanted. It returns the
solutions, by following F(y, a0 + t (a - a0)) = (1 - t) F(y0, a0) from t = 0 to 1. If y0 is a solution, that stays on
its branch. If a0 is a, it is a damped Newton method. At each t, Newton's first step is Euler's predictor.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.deadline import check_deadline
from pyomo_sip.expressions.implicit.matrices import Pattern

# The first two are backward errors: a residual over the size of its equation's terms. No scaling changes them.
_CONVERGED = 1e-10  # one more step is taken, which leaves about the square of this
_ON_THE_PATH = 1e-6  # enough before t = 1, and where rounding keeps the steps from shrinking
_NEAR_ZERO = 1e-4  # of its unit: the least size with which an unknown counts in those terms

_CONTRACTION = 0.7  # each step of the corrector must be this much shorter than the last, or it may leave the branch
_LONGEST = 3.0  # of the unknowns' sizes: the predictor's step has to be shorter than this in the same way
_KINK = 1 / 16  # a step in t that is this short may cross a kink, such as the start of boiling
_STEPS_OVER_A_KINK = 3  # so many steps of the corrector then need not shrink
_FACTOR = 4.0
_SHORTEST = 1e-4  # of t: where the steps get shorter, the branch turns back or ends

Linearise = Callable[[Array, Array], tuple[Array, Array]]
"""From the unknowns and the arguments: the residuals, and the entries of their Jacobians."""


def followed(
    linearise: Linearise, pattern: Pattern, start: Array, first: Array, args: Array, units: Array, iterations: int
) -> Array:
    """NaN where the path could not be followed. `first` are the arguments a0, or `args` itself for a mere guess."""
    count, floor = len(args), _NEAR_ZERO * units
    result, places, base, y = np.full(start.shape, np.nan), np.arange(count), start, start
    offsets = linearise(start, args)[0] if first is args else np.zeros(start.shape)
    # `base` is the solution at t. The corrector aims at t + length, and has taken `steps`, the last of size `last`.
    way, (t, length, last, steps) = args - first, np.outer([0, 1, _LONGEST, 0], np.ones(count))
    for _ in range(iterations):
        check_deadline()
        rest = np.maximum(1 - t - length, 0.0)
        residuals, entries = linearise(y, args - rest[:, None] * way)
        residuals = residuals - rest[:, None] * offsets
        terms = pattern.times(np.abs(entries), np.abs(y) + floor)
        step, error = pattern.solved(entries, residuals, terms), (np.abs(residuals) / terms).max(axis=1)
        y, size, steps = y - step, (np.abs(step) / (np.abs(base) + units)).max(axis=1), steps + 1
        is_shorter = size < _CONTRACTION * last
        is_close = error <= _ON_THE_PATH
        is_early = steps <= _STEPS_OVER_A_KINK
        has_arrived = (error <= _CONVERGED) | (is_close & ((rest > 0) | ~(is_shorter | is_early)))
        may_go_on = is_shorter | (is_early & (is_close | (length <= _KINK)))
        has_failed = ~((has_arrived | may_go_on) & (size < np.inf))
        has_arrived = has_arrived & (size < np.inf)
        last, is_over = size, has_arrived | has_failed
        if not is_over.any():
            continue
        is_done = has_arrived & (rest == 0)
        result[places[is_done]] = y[is_done]
        if is_done.all():
            break
        base, t = np.where(has_arrived[:, None], y, base), np.where(has_arrived, 1 - rest, t)
        length = np.minimum(length * np.where(has_arrived, _FACTOR, np.where(has_failed, 1 / _FACTOR, 1.0)), 2 - 2 * t)
        y = np.where(is_over[:, None], base, y)
        last = np.where(is_over, _LONGEST, last)
        steps = steps * ~is_over
        is_running = ~is_done & (length > _SHORTEST * np.maximum(t, _SHORTEST**2) * (1 - t))
        if not is_running.any():
            break
        places, base, y, args, way, offsets, t, length, last, steps = (
            part[is_running] for part in (places, base, y, args, way, offsets, t, length, last, steps)
        )
    return result
