"""Wasserstein models: affine terms less priced norms. The references are closed forms, or f on a fine grid."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import sip, solve

from pyomo_sip import Ball, Box, Interval, Lattice, Polytope, SemiInfiniteConstraint, maximum, norm
from pyomo_sip.lower_level.exact.penalized import _on_ray

SAMPLES = np.sin(np.arange(1, 49) ** 2).reshape(12, 4)
GAINS, RADIUS = np.array([1.0, -2.0, 0.5, 3.0]), 0.1
DUAL_ORDERS = {1: math.inf, 2: 2, math.inf: 1}
WIDE = {
    "box": Box([-50] * 4, [50] * 4),
    "ball": Ball([0] * 4, 50),
    "polytope": Polytope(np.vstack([-np.eye(4), np.ones(4)]), [50] * 5),
}


@pytest.mark.parametrize("is_decided", [False, True])
@pytest.mark.parametrize("order, name", [*itertools.product(DUAL_ORDERS, ["box"]), (1, "polytope"), (2, "ball")])
def test_the_worst_mean_loss_on_a_wide_set_is_the_mean_plus_the_radius_times_the_slope(order, name, is_decided):
    m = pyo.ConcreteModel()
    m.stake, m.price, m.worst = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(0, None)), pyo.Var(range(len(SAMPLES)))
    if is_decided:
        m.stake.fix(1)
    m.risk = pyo.Objective(expr=RADIUS * m.price + sum(m.worst.values()) / len(SAMPLES))
    m.moved = SemiInfiniteConstraint(
        range(len(SAMPLES)),
        WIDE[name],
        rule=lambda m, i, u: maximum(m.stake * (GAINS @ u), 0) - m.price * norm(u - SAMPLES[i], order) <= m.worst[i],
    )
    result = solve(m)
    expected = np.maximum(SAMPLES @ GAINS, 0).mean() + RADIUS * np.linalg.norm(GAINS, DUAL_ORDERS[order])
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    assert result.value == pytest.approx(expected, rel=1e-6)
    assert len(result.history) <= 2 and not result.history[0].points


@pytest.mark.parametrize("centre", [(0.2, 0.5), (1.5, -0.5)])
@pytest.mark.parametrize("order", DUAL_ORDERS)
def test_the_sides_of_a_box_limit_the_worst_point(order, centre):
    def gain(price, u, norm):
        return 3 * u[0] - u[1] - price * norm([2 * (u[0] - centre[0]), centre[1] - u[1]], order)

    model = sip(2, lambda x: x[0], Box([0, 0], [1, 1]), lambda x, u: gain(x[1], u, norm) <= x[0], bounds={1: (0, 1.25)})
    result, grid = solve(model), np.meshgrid(*[np.linspace(0, 1, 1001)] * 2)
    highest = gain(1.25, grid, lambda v, p: np.linalg.norm(v, p, axis=0)).max()
    assert result.feasibility == "proved" and result.value == pytest.approx(highest, abs=1e-5)
    assert gain(1.25, result.support[0].point, np.linalg.norm) == pytest.approx(highest, abs=1e-5)


@pytest.mark.parametrize("order", [2, math.inf])
def test_no_point_of_a_grid_beats_the_one_on_the_ray(order):
    rng = np.random.default_rng(0)
    for _ in range(200):
        gains, price, box = rng.normal(size=3).round(), rng.uniform(0, 3), np.sort(rng.normal(size=(2, 3)), axis=0)
        points = np.reshape(np.meshgrid(*np.linspace(*box, 15).T), (3, -1)).T
        points = np.vstack([_on_ray(gains, price, box, order == 2), points])
        values = points @ gains - price * np.linalg.norm(points, order, axis=1)
        assert values[0] >= values.max() - 1e-12 and (np.clip(points[0], *box) == points[0]).all()


def test_a_price_that_may_be_negative_is_not_kept_from_it():
    """The worst case is max(0, -price), so the best price is -1."""
    model = sip(2, lambda x: x[0] + 2 * x[1], Interval(-1, 1), lambda x, t: -x[1] * abs(t) <= x[0], bounds={1: (-1, 1)})
    assert solve(model).value == pytest.approx(-1)


def test_a_lattice_does_not_get_the_worst_point_of_its_hull():
    model = sip(1, lambda x: x[0], Lattice([0] * 30, [3] * 30), lambda x, u: -norm([v - 0.5 for v in u], 1) <= x[0])
    assert solve(model).value == pytest.approx(-15)
