"""The trust-region descent: kinks that move with x, a start that stays on its side, and an exchange that stalls."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import sip, solve, values
from scipy.optimize import minimize

from pyomo_sip import Ball, Complex, Interval, maximum, minimum


def assert_local_minimum(result, value):
    assert (result.termination_condition, result.feasibility) == ("locallyOptimal", "proved"), result.message
    assert result.value == pytest.approx(value, rel=1e-5, abs=0)


def fit_of_a_decay(spline, start, height, width, **options):
    """The best line on [a, b] misses 1 / (1 + t) by (1 / sqrt(1 + a) - 1 / sqrt(1 + b))**2 / 2.

    So n pieces on [0, 3] leave 1 / (8 n**2).
    """
    n = len(start)

    def fit(x, t):
        return abs(spline(x[:n], t) - height / (1 + t / width)) <= x[n]

    model = sip(n + 1, lambda x: x[n], Interval(0, 3 * width), fit)
    model.x.set_values(dict(enumerate(start)))
    return solve(model, **options)


def chords(pieces, height, width):
    """Of that decay, between even knots: the knots, the intercepts and the slopes."""
    knots = np.linspace(0, 3 * width, pieces + 1)
    heights = height / (1 + knots / width)
    slopes = np.diff(heights) / np.diff(knots)
    return knots, heights[:-1] - slopes * knots[:-1], slopes


@pytest.mark.parametrize(("pieces", "height", "width", "starts"), [(2, 1, 1, None), (3, 1e-5, 1e4, None), (5, 1, 1, 1)])
def test_free_knots_move_until_the_errors_are_equal(pieces, height, width, starts):
    def spline(x, t):
        return x[0] + x[1] * t + sum(bend * maximum(t - knot, 0) for bend, knot in zip(x[2::2], x[3::2], strict=True))

    knots, intercepts, slopes = chords(pieces, height, width)
    start = [intercepts[0], slopes[0], *np.column_stack([np.diff(slopes), knots[1:-1]]).ravel()]
    assert_local_minimum(fit_of_a_decay(spline, start, height, width, starts=starts), height / 8 / pieces**2)


def test_the_largest_of_four_lines_uses_them_all():
    def spline(x, t):
        return maximum(*(a + b * t for a, b in zip(x[::2], x[1::2], strict=True)))

    assert_local_minimum(fit_of_a_decay(spline, np.column_stack(chords(4, 1, 1)[1:]).ravel(), 1, 1), 1 / 128)


def test_two_discs_that_start_as_one_part_to_cover_a_road():
    """The start is a KKT point by its symmetry."""
    model = sip(3, lambda x: x[2], Interval(0, 4), lambda x, t: minimum((t - x[0]) ** 2, (t - x[1]) ** 2) <= x[2])
    model.x.set_values({0: 2, 1: 2})
    assert_local_minimum(solve(model, starts=1), 1)


@pytest.mark.parametrize(
    ("unit", "is_quotient", "strict"), [(1, False, False), (1e3, False, False), (1, True, False), (1, False, True)]
)
def test_a_controller_that_starts_stable_ends_stable(unit, is_quotient, strict):
    """The PI controller of 1 / (s + 1)**4 with most integral gain. Huge gains hold the limit too, and are unstable."""

    def sensitivity(k, w):
        s = Complex(0, w)
        open_loop = s * (s + 1) ** 4
        above, below = abs(open_loop), abs(open_loop + (k[0] * s + k[1]) * (1 / unit))
        return above / below <= 1.6 if is_quotient else above <= 1.6 * below

    model = sip(2, lambda k: -k[1], Interval(0.01, 50), sensitivity, bounds=dict.fromkeys((0, 1), (0, 200 * unit)))
    model.x.set_values({0: 0.1 * unit, 1: 0.05 * unit})
    result, s = solve(model, starts=1, strict=strict), 1j * np.linspace(0.05, 2, 4000)
    limit = {"type": "ineq", "fun": lambda k: abs(1 + (k[0] + k[1] / s) / (s + 1) ** 4) - 1 / 1.6}
    assert_local_minimum(result, unit * minimize(lambda k: -k[1], [0.5, 0.25], constraints=limit, tol=1e-12).fun)
    assert np.roots([1, 4, 6, 4, 1 + values(model)[0] / unit, values(model)[1] / unit]).real.max() < 0


def test_a_start_does_not_cross_a_wall_that_has_no_slope_from_afar():
    def wall(x, t):
        return pyo.exp(-((x[0] - 6 - t) ** 2)) <= 0.5

    result = solve(sip(1, lambda x: -x[0], Interval(0, 1), wall, bounds={0: (0, 100)}), starts=1)
    assert_local_minimum(result, math.sqrt(math.log(2)) - 6)


def test_the_largest_circle_that_misses_a_thin_post():
    """Each cut excludes only the radii at which that point is in the post, so the exchange alone needs 1,000."""
    model = sip(
        1,
        lambda x: -x[0],
        Ball([0, 0], 1),
        lambda x, u: (x[0] * u[0] - 5) ** 2 + (x[0] * u[1] - 12) ** 2 >= 1e-4,
        bounds={0: (0, 60)},
    )
    result = solve(model)
    assert_local_minimum(result, -12.99)
    assert len(result.history) <= 60


def test_a_slope_that_hides_among_nearly_parallel_columns_is_no_minimum():
    """The best parabola for (t - 2000)**3 on [1999, 2001] leaves Chebyshev's polynomial, whose height is 1 / 4."""

    def fit(x, t):
        return abs(sum(x[k] * t**k for k in range(3)) - (t - 2000) ** 3) <= x[3]

    assert solve(sip(4, lambda x: x[3], Interval(1999, 2001), fit), convex=False, starts=1).value == pytest.approx(
        0.25, rel=1e-5
    )


def test_a_descent_that_ends_at_a_jump_keeps_its_x():
    """No relaxed problem has a minimum, since x may come as near to 3 as it likes."""
    model = sip(1, lambda x: -x[0], Interval(0, 1), lambda x, t: pyo.floor(x[0]) * t <= 2, bounds={0: (0, 10)})
    result = solve(model, starts=1)
    assert (result.termination_condition, result.value) == ("feasible", pytest.approx(-3, abs=0.01))
