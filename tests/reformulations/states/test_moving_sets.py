"""Flexibility indices: the largest set on which a model with states stays feasible, against closed forms."""

import math

import pyomo.environ as pyo
import pytest
from helpers import solve
from staged import plain

from pyomo_sip import Ball, Box, Interval, Region, check, robustify


def test_a_small_coefficient_whose_state_does_not_exist_on_the_largest_set():
    """p y**2 = 1e-3 has no solution once p reaches 0, at r = 2. Before that, y passes 50."""
    y = {"bounds": (0, 50), "initialize": 30}
    m = plain(lambda m: -m.r, lambda m: m.p * m.y**2 == 1e-3, p=1e-6, r={"bounds": (0, 5), "initialize": 3}, y=y)
    robustify(m, m.p, Interval(1e-6 - 5e-7 * m.r, 1e-6 + 5e-7 * m.r), decisions=m.r)
    result = solve(m)
    assert (result.feasibility, m.r.value) == ("proved", pytest.approx((1e-6 - 1e-3 / 50**2) / 5e-7))
    assert result.support[0].point == pytest.approx([1e-3 / 50**2])
    m.r = 1.5
    assert check(m).max_violation == pytest.approx(math.sqrt(1e-3 / 2.5e-7) - 50)


@pytest.mark.parametrize(
    ("over", "index"),
    [
        (lambda r: Box([-r, -r], [r, r]), 10 / 7),
        (lambda r: Ball([0, 0], r), 2),
        (lambda r: Region(Box([-3, -3], [3, 3]), lambda u: u[0] ** 2 + u[1] ** 2 <= r**2), 2),
    ],
)
def test_two_params(over, index):
    """y stays below 2 while 3 p + 4 q is below 10."""
    m = plain(lambda m: -m.r, p=0.0, r={"bounds": (0, 3), "initialize": 0.5}, y={"bounds": (None, 2)})
    m.q = pyo.Param(initialize=0.0, mutable=True)
    m.state = pyo.Constraint(expr=m.y**3 + m.y == 3 * m.p + 4 * m.q)
    robustify(m, [m.p, m.q], over(m.r), decisions=m.r)
    assert -solve(m).value == pytest.approx(index, rel=1e-5)


def test_recourse_widens_the_set():
    """A valve z in [-3, 3] takes up part of p, and y**3 + y may take 10 either way."""
    bounded = {name: {"bounds": (-end, end)} for name, end in (("y", 2), ("z", 3))}
    m = plain(lambda m: -m.r, lambda m: m.y**3 + m.y == m.p - m.z, p=0.0, r={"bounds": (0, 50)}, **bounded)
    robustify(m, m.p, Interval(-m.r, m.r), recourse=m.z, decisions=m.r)
    assert solve(m).value == pytest.approx(-13)
