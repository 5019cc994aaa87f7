"""Interval arithmetic on arrays, rounded outward.

The functions take and return intervals, each a pair of arrays (lower, upper).

Both ends are NaN where the operation may be undefined for some of its arguments, and NaN propagates to all later
results. An infinite end means only that no bound is known.

Rounding is outward by a relative margin and not by rounding modes: one unit in the last place for arithmetic, and
for a function what its record in `atoms` states.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from pyomo_sip.arrays import Array

Interval: TypeAlias = tuple[Array, Array]
Slack: TypeAlias = "float | Array"
"""How far an argument may leave a closed domain and still count as on its edge."""

EPSILON = float(np.finfo(float).eps)
DOMAIN_SLACK = 1e-12
"""How far rounding may push an argument past the edge of a closed domain, as in sqrt(1 - u*u) on the unit sphere."""
_UNDERFLOW = 1e-300
_HUGE = 1e280  # a lower bound is capped at this and an upper one at its negative, so that overflow cannot invert them


def outward(lower: Array, upper: Array, margin: float = EPSILON) -> Interval:
    lower, upper = np.minimum(lower, _HUGE), np.maximum(upper, -_HUGE)
    return lower - (np.abs(lower) * margin + _UNDERFLOW), upper + (np.abs(upper) * margin + _UNDERFLOW)


def undefined_where(is_undefined: Array, interval: Interval) -> Interval:
    return np.where(is_undefined, np.nan, interval[0]), np.where(is_undefined, np.nan, interval[1])


def weighted_sum(coefficients: Array, ends: Array, offsets: Array) -> Interval:
    """Sums along the middle axis of `ends`, whose first half holds the ends that make the lower sums."""
    count = len(ends) // 2
    sums = np.einsum("ij,ijk->ik", coefficients, ends)
    sums += offsets
    error = np.einsum("ij,ijk->ik", np.abs(coefficients), np.abs(ends))
    error += np.abs(offsets) + _UNDERFLOW / EPSILON
    error *= (coefficients.shape[1] + 3) * EPSILON
    return np.minimum(sums[:count], _HUGE) - error[:count], np.maximum(sums[count:], -_HUGE) + error[count:]


def hull(a: Array, b: Array, c: Array, d: Array) -> Interval:
    return np.minimum(np.minimum(a, b), np.minimum(c, d)), np.maximum(np.maximum(a, b), np.maximum(c, d))


def product(left: Interval, right: Interval) -> Interval:
    corners = [a * b for a in left for b in right]
    lower, upper = hull(*corners)
    if np.isnan(lower).any():
        # 0 * inf is 0 here, since infinity stands for some finite number.
        ends = hull(*(np.where(np.isnan(corner), 0.0, corner) for corner in corners))
        lower, upper = undefined_where(np.isnan(left[0]) | np.isnan(right[0]), ends)
    return outward(lower, upper)


def absolute(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0.0), np.maximum(-a[0], a[1])


def at_least_zero(a: Interval) -> Interval:
    return np.maximum(a[0], 0.0), a[1]


def square(a: Interval) -> Interval:
    least, most = absolute(a)
    return at_least_zero(outward(least * least, most * most))


def select(condition: Interval, then: Interval, otherwise: Interval) -> Interval:
    always, never = condition[0] > 0.5, condition[1] < 0.5
    # The condition may keep a branch in its domain, so an undecided branch's NaN gives infinite bounds and not NaN.
    lower = np.minimum(then[0], otherwise[0])
    upper = np.maximum(then[1], otherwise[1])
    lower, upper = np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
    lower = np.where(always, then[0], np.where(never, otherwise[0], lower))
    upper = np.where(always, then[1], np.where(never, otherwise[1], upper))
    return undefined_where(np.isnan(condition[0]), (lower, upper))
