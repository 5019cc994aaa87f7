"""`locallyOptimal` needs the KKT conditions of the SIP, and a point that is no saddle."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import UNIT, sip, solve, values
from scipy.optimize import linprog

from pyomo_sip import Ball, Interval, SemiInfiniteConstraint, maximum


@pytest.mark.parametrize("starts", [1, None])
def test_a_product_of_shares_is_not_left_at_zero(starts):
    """Every slope is 0 at the start. By the inequality of the means, the best shares are equal."""
    bounds = dict.fromkeys(range(4), (0, None))
    model = sip(4, lambda x: -math.prod(x), UNIT, lambda x, t: sum(x) * pyo.exp(t) <= 0.2 * math.e, bounds=bounds)
    result = solve(model, starts=starts)
    assert result.termination_condition in ("locallyOptimal", "feasible" if starts else "locallyOptimal")
    assert result.termination_condition == "feasible" or result.value == pytest.approx(-(0.05**4), rel=1e-4)


def error_with_knot(knot):
    """For a fixed knot, the fit is a linear program."""
    t = np.append(np.linspace(0, 2, 1501), knot)
    basis = np.column_stack([t**0, t, np.maximum(t - knot, 0)])
    rows = np.column_stack([np.vstack([basis, -basis]), -np.ones(2 * len(t))])
    return linprog([0, 0, 0, 1], rows, np.append(np.exp(-t), -np.exp(-t)), bounds=(None, None)).fun


@pytest.mark.parametrize(("more", "integer"), [(0, []), (18, []), (1, [5])], ids=["few", "many", "integer"])
def test_multipliers_on_a_moving_kink_are_no_evidence(more, integer, monkeypatch):
    """The further variables are 0 at the optimum. They only take the model beyond local reduction."""
    monkeypatch.setattr("pyomo_sip.algorithms.exchange.descent._MOST_VARIABLES", 20)

    def fit(x, t):
        return abs(x[0] + x[1] * t + x[2] * maximum(t - x[3], 0) - pyo.exp(-t)) <= x[4]

    bounds = {3: (0, 2)} | dict.fromkeys(range(5, 5 + more), (0, 1))
    model = sip(5 + more, lambda x: sum(x[4:]), Interval(0, 2), fit, bounds=bounds, integer=integer)
    model.x.set_values({0: 1, 1: -0.6, 2: 0.4, 3: 1})
    result = solve(model, starts=2)
    assert result.feasibility == "proved"
    if result.termination_condition != "feasible":
        neighbours = [error_with_knot(values(model)[3] + step) for step in (-3e-3, 3e-3)]
        assert result.termination_condition == "locallyOptimal" and min(neighbours) >= result.value * (1 - 2e-4)


def test_a_saddle_of_a_semi_infinite_constraint_is_left():
    model = sip(2, lambda x: x[0], UNIT, lambda x, t: x[0] + x[1] ** 2 >= t - 1, bounds={1: (-1, 1)})
    assert solve(model, starts=1).value == pytest.approx(-1)


@pytest.mark.parametrize("is_equality", [False, True])
def test_a_saddle_of_a_constraint_is_left(is_equality):
    """x[1] has no slope at its start of 0, and is not in the objective. At 1 it lets x[0] fall to -1."""
    model = sip(3, lambda x: x[0], UNIT, lambda x, t: x[0] + x[2] >= t - 1, bounds={1: (-1, 1)})
    x = model.x
    model.link = pyo.Constraint(expr=x[2] == x[1] ** 2 if is_equality else x[2] <= x[1] ** 2)
    result = solve(model, starts=1)
    assert (result.termination_condition, result.value) == ("locallyOptimal", pytest.approx(-1))


def test_a_moving_kink_beside_a_robust_counterpart():
    """No t in [-1, 1] may lie within 1 of -x, so x is at least 2. The ball is slack there."""
    model = sip(1, lambda x: x[0], Interval(-1, 1), lambda x, t: abs(x[0] + t) >= 1, bounds={0: (0, 9)})
    model.ball = SemiInfiniteConstraint(Ball([0, 0], 1), rule=lambda m, u: (u[0] + 1) * m.x[0] + u[1] <= 11)
    model.x[0].value = 4
    assert solve(model).value == pytest.approx(2)


@pytest.mark.parametrize(("level", "unit"), [(1, 1e-10), (1, 1e-14), (3, 1e-12)])
def test_a_bound_is_not_active_merely_because_the_unit_was_overestimated(level, unit):
    """The least capacitance of a low-pass filter, in farads. Its gain is flat both at 0 and near 1."""

    def gain(x, w):
        return level / pyo.sqrt(level**2 + (w * x[0] / unit) ** 2) <= 0.1

    result = solve(sip(1, sum, Interval(1, 1000), gain, bounds={0: (0, None)}))
    assert (result.termination_condition, result.value / unit) == ("locallyOptimal", pytest.approx(level * 99**0.5))


def longest_stable_step(stages, spectrum):
    """Of a first-order method on [-spectrum, 0]. It is 2 * stages**2 / spectrum, far below the start of 1."""

    def growth(x, t):
        return abs(1 + x[0] * t + sum(x[j] * (x[0] * t) ** (j + 1) for j in range(1, stages))) <= 1

    model = sip(stages, lambda x: -x[0], Interval(-spectrum, 0), growth, bounds={0: (0, None)})
    model.x[0].value = 1
    return model


def test_a_long_newton_step_to_a_saddle_of_the_lagrangian_is_no_evidence():
    result = solve(longest_stable_step(2, 1e9))
    assert (result.termination_condition, result.value) == ("locallyOptimal", pytest.approx(-8e-9, rel=1e-6, abs=0))


def test_units_from_a_distant_start_lead_to_no_false_claim():
    result = solve(longest_stable_step(6, 1e6), convex=False, max_iterations=30)
    assert result.termination_condition != "unbounded"
    assert result.termination_condition != "locallyOptimal" or result.value == pytest.approx(-7.2e-5, rel=1e-5)
