"""Process models with phase changes and many bounded states, against closed forms and SciPy."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve
from scipy.optimize import brentq
from staged import plain

from pyomo_sip import Interval, SIPModelError, check, robustify

BOILING, CAPACITY, LATENT = 373.15, 75.0, 40650.0


def kettle():
    """A mole of water takes up a duty. Its vapour and its superheat are complementary, smoothed over 1e-4 K."""
    m = pyo.ConcreteModel()
    m.feed, m.duty = pyo.Param(initialize=300, mutable=True), pyo.Var(bounds=(0, 4e4), initialize=3000)
    out = m.out = pyo.Block()
    out.T, out.vapour = pyo.Var(bounds=(280, 500), initialize=340), pyo.Var(bounds=(0, 1), initialize=1e-9)
    out.liquid = pyo.Var(bounds=(0, 1), initialize=1)
    below, excess = BOILING - out.T, 100 * out.vapour
    out.phase = pyo.Constraint(expr=below + excess == pyo.sqrt((below - excess) ** 2 + 1e-8))
    out.mass = pyo.Constraint(expr=out.vapour + out.liquid == 1)
    out.heat = pyo.Constraint(expr=m.duty == CAPACITY * (out.T - m.feed) + LATENT * out.vapour)
    m.hot = pyo.Constraint(expr=out.T >= 370)
    m.cost = pyo.Objective(expr=m.duty)
    return m


def test_an_outlet_that_boils_within_the_set():
    m = kettle()
    robustify(m, m.feed, Interval(290, 310), states=[m.out.T, m.out.vapour, m.out.liquid])
    result = solve(m)
    assert (result.termination_condition, result.value) == ("locallyOptimal", pytest.approx(CAPACITY * (370 - 290)))
    m.duty = 2e4
    m.dry = pyo.Constraint(expr=m.out.vapour <= 0.3)
    found = check(m)
    assert found.max_violation == pytest.approx((2e4 - CAPACITY * (BOILING - 310)) / LATENT - 0.3)


def cascade(count, least):
    """Tanks in series, each with a reaction of second order. The concentration in the last must stay above `least`."""
    m = pyo.ConcreteModel()
    m.rate, m.time = pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(0, 2), initialize=0.1)
    m.c = pyo.Var(range(count + 1), bounds=(0, 2), initialize=1)
    m.c[0].fix()
    m.c[count].setlb(least)
    m.tank = pyo.Constraint(range(count), rule=lambda m, i: m.c[i] - m.c[i + 1] == m.rate * m.time * m.c[i + 1] ** 2)
    m.cost = pyo.Objective(expr=m.time, sense=pyo.maximize)
    robustify(m, m.rate, Interval(0.8, 1.25), states=m.c)
    return m


def outlet(count, damkoehler):
    c = 1.0
    for _ in range(count):
        c = 2 * c / (1 + np.sqrt(1 + 4 * damkoehler * c))
    return c


def test_only_the_bounds_that_bind_are_imposed():
    result = solve(cascade(8, 0.25))
    expected = brentq(lambda time: outlet(8, 1.25 * time) - 0.25, 0, 2, xtol=1e-14)
    assert (result.termination_condition, result.feasibility) == ("locallyOptimal", "proved")
    assert result.value == pytest.approx(expected)
    assert [(point.constraint, *point.point) for point in result.support] == [("c[8]", 1.25)]


def test_check_has_a_margin_for_each_of_many_bounds():
    m = cascade(8, 0.25)
    m.time = 1
    margins = {row.constraint: row for row in check(m).constraints}
    assert margins["c[8]"].feasibility == "violated"
    assert margins["c[8]"].max_violation == pytest.approx(0.25 - outlet(8, 1.25))
    assert (margins["c[3]"].feasibility, margins["c[3]"].max_violation) == ("proved", pytest.approx(-outlet(3, 1.25)))


def test_a_bound_that_fails_only_in_a_narrow_part_of_the_set():
    m = cascade(8, 0)
    m.w = pyo.Var(bounds=(None, 1.5))
    m.spike = pyo.Constraint(expr=m.w == 1 + m.time * pyo.exp(-1e9 * (m.rate - 1.0137) ** 2))
    m.del_component(m.uncertainty)
    robustify(m, m.rate, Interval(0.8, 1.25), states=[m.c, m.w])
    assert solve(m).value == pytest.approx(0.5)


def test_the_flexibility_of_a_cascade_is_set_by_a_lazy_bound():
    m = cascade(8, 0.25)
    m.del_component(m.uncertainty)
    m.time.fix(0.3)
    m.reach = pyo.Var(bounds=(0, 0.99), initialize=0.1)
    m.cost.set_value(m.reach)
    robustify(m, m.rate, Interval(1 - m.reach, 1 + m.reach), decisions=m.reach)
    assert solve(m).value == pytest.approx(brentq(lambda reach: outlet(8, 0.3 * (1 + reach)) - 0.25, 0, 1))


def lost():
    """The solutions lie beside y = x + p, in a valley so narrow that no start leads there."""
    m = pyo.ConcreteModel()
    m.p, m.x, m.y = pyo.Param(initialize=0, mutable=True), pyo.Var(bounds=(1, 2), initialize=1), pyo.Var(initialize=9)
    m.valley = pyo.Constraint(expr=1 + m.y**2 == 99 * pyo.exp(-1e12 * (m.y - m.x - m.p) ** 2))
    m.low, m.cost = pyo.Constraint(expr=m.y <= 5), pyo.Objective(expr=m.x)
    robustify(m, m.p, Interval(0, 1), decisions=m.x)
    return m


def test_states_that_are_not_found_are_no_violation():
    message = "No solution of the equations for 'y' was found at the index point"
    with pytest.raises(SIPModelError, match=message):
        check(lost())
    result = solve(lost(), starts=1)
    assert result.termination_condition == "error" and message in result.message


def test_a_singular_state_is_no_pole():
    m = plain(lambda m: m.x, lambda m: m.y**3 == m.p, lambda m: m.y <= m.x, x={"initialize": 3}, y={"initialize": 1})
    robustify(m, m.p, Interval(-1, 8), decisions=m.x)
    assert check(m).feasibility == "searched"
    assert solve(m).value == pytest.approx(2)


def test_scaling_factors_give_the_size_of_a_state_without_a_start():
    """The root is 1e-18 log(x + p). From a start of 0, a unit of 1 would take that for rounding error."""
    m = plain(
        lambda m: m.x, lambda m: pyo.exp(1e18 * m.y) == m.x + m.p, lambda m: m.y >= 1e-18, x={"bounds": (1, 9)}, y={}
    )
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.y] = 1e18
    robustify(m, m.p, Interval(0, 1), decisions=m.x)
    assert solve(m).value == pytest.approx(np.e)
