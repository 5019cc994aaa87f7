"""`unbounded` needs a direction along which no constraint rises anywhere on its set. Values are closed forms."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import UNIT, sip, solve

from pyomo_sip import Box, Complex, Interval


def test_a_recession_direction_that_touches_the_constraint_is_unbounded():
    model = sip(2, lambda x: x[0] - 1.01 * x[1], Interval(0, 7), lambda x, t: x[1] * pyo.sin(t) <= x[0] + 1)
    assert solve(model).termination_condition == "unbounded"


def test_a_direction_along_which_redundant_variables_cancel_is_unbounded():
    model = sip(3, lambda x: x[0], UNIT, lambda x, t: (-1, x[0] * (1 + t) + x[1] + x[2] * t - t**2, 1))
    assert solve(model).termination_condition == "unbounded"


@pytest.mark.parametrize("proof", ["auto", "off"])
def test_a_slope_that_the_constant_hides_at_every_box_bounds_the_problem(proof):
    model = sip(1, lambda x: -x[0], UNIT, lambda x, t: x[0] * (1e-3 - (t - 0.41) ** 2) <= 1e13)
    result = solve(model, proof=proof)
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(-1e16))


def test_a_resonance_on_a_side_of_many_decades_bounds_the_gain():
    """The gain of the mode exceeds 2 only near its resonance, whose peak is a closed form."""

    def rule(x, w, u):
        mode = u[0] / Complex(1 - (w / u[1]) ** 2, 0.04 * w / u[1])
        return x[0] * (abs(mode) - 2) <= 1

    result = solve(sip(1, lambda x: -x[0], (Interval(0.1, 1e6), Box([0.9, 40], [1.1, 55])), rule), proof="off")
    peak = 1.1 / (0.04 * math.sqrt(1 - 0.02**2))
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(-1 / (peak - 2), rel=1e-5))


@pytest.mark.parametrize("limit", [1.001e12, 1.5e12, 3e12])
def test_a_bound_just_past_the_widest_box_is_not_taken_for_none(limit):
    model = sip(2, lambda x: -x[0], UNIT, lambda x, t: x[1] >= pyo.sin(3 * t), bounds={0: (0, limit)})
    result = solve(model)
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(-limit))


def test_a_narrow_peak_prevents_unboundedness_even_with_the_proof_off():
    model = sip(1, lambda x: -x[0], UNIT, lambda x, t: x[0] * pyo.exp(-(((t - 0.3137) / 1e-6) ** 2)) <= 1)
    result = solve(model, proof="off")
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(-1))


def test_an_exact_lower_level_problem_is_proved_far_out_with_proof_off():
    model = sip(1, lambda x: -x[0], UNIT, lambda x, t: x[0] >= t)
    assert solve(model, proof="off").termination_condition == "unbounded"


def test_a_power_near_one_that_turns_far_out_is_not_unbounded():
    result = solve(sip(1, lambda x: x[0] / 2 - x[0] ** 0.99, UNIT, lambda x, t: x[0] >= t))
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(1.98**100 / 2 - 1.98**99))


@pytest.mark.parametrize("integer", [[], [0]])
def test_a_cone_program_without_an_x_is_infeasible_though_its_objective_has_no_limit(integer):
    model = sip(2, sum, UNIT, lambda x, t: pyo.exp(x[0]) + t <= 0.999, integer=integer)
    assert solve(model).termination_condition == "infeasible"


@pytest.mark.parametrize(
    ("objective", "rule", "value"),
    [
        (lambda x: x[1] - x[0], lambda x, t: x[1] >= 1e-20 * x[0] ** 2 + t, -2.5e19),
        (lambda x: x[0] / 100 - x[1], lambda x, t: x[1] <= x[0] ** 0.9 + t, 90**10 / 100 - 90**9),
    ],
)
def test_a_curved_constraint_that_ends_the_fall_far_out_bounds_the_problem(objective, rule, value):
    result = solve(sip(2, objective, UNIT, rule))
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(value))


@pytest.mark.parametrize("rule", [lambda x, t: (x[1] - t) ** 2 <= x[0], lambda x, t: x[1] <= pyo.sqrt(x[0]) + t])
def test_a_fall_along_a_curve_that_holds_no_ray_is_unbounded(rule):
    assert solve(sip(2, lambda x: -x[1], UNIT, rule)).termination_condition == "unbounded"


@pytest.mark.parametrize("seed", range(10))
def test_variables_that_do_not_matter_do_not_hide_a_ray(seed):
    """x[0] has no limit. The others have no cost, so the back end may leave them anywhere in their polytope."""
    rng = np.random.default_rng(seed)
    rows, units = rng.integers(-3, 4, (4, 2, 4)) * (rng.random((4, 1, 4)) < 0.6), 10.0 ** rng.integers(-3, 4, 4)
    rules = [lambda x, t, a=a: np.dot(a[0] / units, x[1:]) + t * np.dot(a[1] / units, x[1:]) <= 3.1 - t for a in rows]
    rules.append(lambda x, t: x[0] + t * x[1] / units[0] >= -1)
    model = sip(5, lambda x: -x[0], UNIT, *rules, bounds={1: (-2 * units[0], None), 2: (None, 2 * units[1])})
    assert solve(model).termination_condition == "unbounded"


def test_gains_are_no_evidence_while_no_variable_of_the_objective_grows():
    """The value is never below -1.001, although each box for x[1] gains nearly as much as the one before, or more."""

    def limit(x, t):
        return x[0] <= 1 + t + 1e-3 * pyo.log(1 + x[1]) ** 2 / (3000 + pyo.log(1 + x[1]) ** 2)

    result = solve(sip(2, lambda x: -x[0], UNIT, limit, bounds={1: (1, None)}))
    assert result.termination_condition != "unbounded"
    assert -1.001 <= result.value <= -1


def test_the_last_digits_of_other_variables_do_not_end_a_ray():
    def fit(x, t):
        return abs((x[1] + x[2] * t) / (1 + x[3] * t) - pyo.exp(t)) <= 0.1

    assert solve(sip(4, lambda x: x[0], Interval(-1, 1), fit), convex=False).termination_condition == "unbounded"
