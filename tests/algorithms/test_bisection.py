"""The longest stable step of a Runge-Kutta method with s stages, whose values are classical closed forms."""

import math

import pyomo.environ as pyo
import pytest
from helpers import polynomial, sip, solve

from pyomo_sip import Complex, Interval, cis


def longest_step(stages, order, spectrum, over):
    def rule(x, t):
        taylor = [1 / math.factorial(j) for j in range(order + 1)]
        return abs(polynomial([*taylor, *x[1:]], x[0] * spectrum(t))) <= 1

    return sip(stages - order + 1, lambda x: -x[0], over, rule, bounds={0: (0, None)})


@pytest.mark.parametrize(
    "stages, order, spectrum, over, best",
    [
        (7, 1, lambda t: t, Interval(-1, 0), 2 * 7**2),
        (4, 1, lambda t: t, Interval(-1e6, 0), 2 * 4**2 / 1e6),
        (3, 2, lambda t: Complex(0, t), Interval(0, 1), 3 - 1),
        (4, 2, lambda t: cis(t) - 1, Interval(0, math.pi), 4 - 1),
    ],
    ids=["real axis", "small units", "imaginary axis", "disc"],
)
def test_stability_polynomials(stages, order, spectrum, over, best):
    result = solve(longest_step(stages, order, spectrum, over))
    assert (result.termination_condition, result.feasibility) == ("locallyOptimal", "proved")
    assert (result.value, result.lower_bound) == (pytest.approx(-best, rel=1e-6), -math.inf)
    assert len(result.history) < 35


def test_a_step_on_its_bound_is_optimal():
    m = longest_step(4, 1, lambda t: t, Interval(-1, 0))
    m.x[0].setub(20)
    assert (solve(m).termination_condition, pyo.value(m.x[0])) == ("optimal", 20)


def test_levels_beyond_a_gap_are_tried():
    """The quartic must be at most 0, which it is up to 2 and from 4 to 6."""
    rule = lambda x, t: t * (x[0] - 2) * (x[0] - 4) * (x[0] - 6) * x[1] * (x[0] + 1) <= 0  # noqa: E731
    result = solve(sip(2, lambda x: -x[0], Interval(1, 2), rule, bounds={0: (0, None), 1: (0.5, 1)}))
    assert (result.termination_condition, result.value) == ("locallyOptimal", pytest.approx(-6))


def test_a_single_high_power_is_left_to_the_multistart():
    """The cubic is at most 0 up to 2, and again from 40 to 60, which is too narrow for the probes of a bisection."""
    rule = lambda x, t: t * (x[0] - 2) * (x[0] - 40) * (x[0] - 60) * x[1] <= 0  # noqa: E731
    result = solve(sip(2, lambda x: -x[0], Interval(1, 2), rule, bounds={0: (0, 1000), 1: (0.5, 1)}))
    assert result.value == pytest.approx(-60)
