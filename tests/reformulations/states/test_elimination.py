"""States of every kind, against closed forms and NumPy."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import printed, solve
from pyomo.contrib import pyros
from scipy.optimize import brentq, linprog
from staged import cubic, plain

from pyomo_sip import Ball, Box, Interval, Points, SIPModelError, check, robustify


def outcome(m, **options):
    result = solve(m, **options)
    return result.termination_condition, result.feasibility, result.value


def test_a_matrix_whose_pivots_vanish_keeps_the_model_linear():
    m = plain(
        lambda m: m.y,
        lambda m: pyo.cos(m.p) * m.y - pyo.sin(m.p) * m.w == m.x,
        lambda m: pyo.sin(m.p) * m.y + pyo.cos(m.p) * m.w == 1,
        x={"bounds": (1, 3)},
        y={},
        w={},
    )
    robustify(m, m.p, Interval(0, 6.3), states=[m.y, m.w])
    assert outcome(m) == ("optimal", "proved", pytest.approx(math.sqrt(2)))


def test_heated_rod_with_an_uncertain_loss():
    """Two heaters hold twelve cells near 1. The reference inverts the matrix on a grid of losses."""
    n, heaters = 12, (2, 8)
    m = pyo.ConcreteModel()
    m.loss, m.power, m.band = pyo.Param(initialize=0.2, mutable=True), pyo.Var(heaters), pyo.Var()
    m.heat = pyo.Var(range(-1, n + 1))
    m.heat[-1].fix(0.5), m.heat[n].fix(0.5)
    m.cost = pyo.Objective(expr=m.band)

    @m.Constraint(range(n))
    def balance(m, i):
        return (2 + m.loss) * m.heat[i] - m.heat[i - 1] - m.heat[i + 1] == (m.power[i] if i in heaters else 0)

    m.near = pyo.Constraint(range(n), [-1, 1], rule=lambda m, i, sign: sign * (m.heat[i] - 1) <= m.band)
    robustify(m, m.loss, Interval(0.05, 0.2), states=m.heat)
    inverses = [
        np.linalg.inv((2 + p) * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1)) for p in np.linspace(0.05, 0.2, 50)
    ]
    gains, rest = (
        np.vstack([w[:, heaters] for w in inverses]),
        np.hstack([(w[:, 0] + w[:, -1]) / 2 - 1 for w in inverses]),
    )
    rows = np.c_[np.vstack([gains, -gains]), -np.ones(2 * len(rest))]
    expected = linprog([0, 0, 1], rows, np.r_[-rest, rest], bounds=(None, None)).fun
    assert outcome(m) == ("optimal", "proved", pytest.approx(expected, rel=1e-7))


def test_a_network_with_a_redundant_balance():
    """Three node balances determine two flows, and the third makes the supplies meet every load."""
    m = plain(
        lambda m: m.a + 3 * m.b,
        lambda m: m.a == m.f,
        lambda m: m.b == m.g,
        lambda m: m.f + m.g == m.p,
        a={},
        b={},
        f={"bounds": (0, 4)},
        g={"bounds": (0, 9)},
    )
    robustify(m, m.p, Interval(1, 6), recourse=[m.a, m.b], states=[m.f, m.g])
    assert outcome(m) == ("optimal", "proved", pytest.approx(4 + 3 * 2))


def test_two_coupled_nonlinear_states():
    """A reactor's conversion and temperature; the least volume for 60% is at the lowest rate, by SciPy's brentq."""
    m = plain(
        lambda m: m.v,
        lambda m: m.c == m.v * m.p * (1 - m.c) ** 2 * pyo.exp(m.t),
        lambda m: m.t + m.t**3 == m.c,
        lambda m: m.c >= 0.6,
        v={"bounds": (0.1, 50), "initialize": 1},
        c={"bounds": (0, 1)},
        t={},
    )
    robustify(m, m.p, Interval(0.5, 2), states=[m.c, m.t])
    t = brentq(lambda t: t + t**3 - 0.6, 0, 1, xtol=1e-14)
    assert outcome(m) == ("locallyOptimal", "proved", pytest.approx(0.6 / (0.5 * 0.16 * math.exp(t))))
    assert m.c.value == pytest.approx(m.v.value * (1 - m.c.value) ** 2 * math.exp(m.t.value))


def test_the_proof_finds_a_spike_in_a_state():
    m = plain(
        lambda m: m.x,
        lambda m: m.y**3 + m.y == 10 * pyo.exp(-1e10 * (m.p - 0.3137) ** 2),
        lambda m: m.x >= m.y,
        x={},
        y={},
    )
    robustify(m, m.p, Interval(0, 1), states=m.y)
    assert outcome(m) == ("optimal", "proved", pytest.approx(2))


@pytest.mark.parametrize("unit", [1e-9, 1e7])
def test_a_state_in_odd_units(unit):
    m = plain(
        lambda m: m.x, lambda m: (m.y / unit) ** 3 + m.y / unit == m.x + m.p, lambda m: m.y >= 2 * unit, x={}, y={}
    )
    robustify(m, m.p, Interval(-1, 1), states=m.y)
    assert outcome(m) == ("locallyOptimal", "proved", pytest.approx(11))


@pytest.mark.parametrize(
    ("over", "least"),
    [
        (Ball([0, 0], 1), -5),
        (Box([-1, -1], [1, 1]), -7),
        (Points([[0, 0], [-1, 0]]), -3),
        (pyros.EllipsoidalSet([0, 0], [[1, 0], [0, 4]]), -math.sqrt(73)),
    ],
)
def test_sets_and_a_nominal_objective(over, least):
    m = plain(lambda m: m.x + m.y, lambda m: m.y >= 2, p=0.0, x={}, y={})
    m.q = pyo.Param(initialize=0.0, mutable=True)
    m.state = pyo.Constraint(expr=m.y**3 + m.y == m.x + 3 * m.p + 4 * m.q)
    robustify(m, [m.p, m.q], over, states=m.y, objective="nominal")
    nominal = brentq(lambda y: y**3 + y - (10 - least), 0, 5, xtol=1e-14)
    assert outcome(m) == ("locallyOptimal", "proved", pytest.approx(10 - least + nominal))
    assert m.y.value == pytest.approx(nominal)


def test_integer_decisions_with_states():
    m = cubic(domain=pyo.Integers, bounds=(0, 30))
    m.c1.set_value(m.y >= 2.01)
    assert outcome(m)[1:] == ("proved", 12)


def test_states_depend_on_the_params_of_every_call():
    """z cannot see q, so it has to cover all of it."""
    m = plain(lambda m: m.y, y={"bounds": (0, None)}, z={})
    m.q = pyo.Param(initialize=0, mutable=True)
    m.state = pyo.Constraint(expr=m.y == m.z - m.p - m.q)
    robustify(m, m.p, Interval(0, 5), recourse=m.z, states=m.y)
    robustify(m, m.q, Interval(0, 1))
    assert outcome(m) == ("optimal", "proved", pytest.approx(1))


def test_unbounded_and_moving_uncertainty():
    m = plain(lambda m: m.y, lambda m: (1 + m.p) * m.y == 3 * m.p, y={})
    robustify(m, m.p, Interval(0, math.inf), states=m.y)
    assert outcome(m) == ("optimal", "proved", pytest.approx(3))
    m = plain(lambda m: -m.r, lambda m: m.y**3 + m.y == m.p, y={"bounds": (None, 2)}, r={"bounds": (0, 20)})
    robustify(m, m.p, Interval(0, m.r), states=m.y)
    assert outcome(m) == ("locallyOptimal", "proved", pytest.approx(-10))


def test_a_state_that_nothing_uses_has_to_exist():
    m = plain(lambda m: m.x, lambda m: pyo.exp(m.y) == m.x + m.p, x={"initialize": 0.5}, y={})
    robustify(m, m.p, Interval(-1, 1), states=m.y)
    assert (check(m).feasibility, check(m).constraint) == ("violated", "c0")
    m.x = 1.5
    assert check(m).feasibility == "proved"


def test_a_start_at_which_a_copy_is_undefined_is_repaired():
    m = plain(lambda m: m.x, lambda m: pyo.log(m.z - 1000 * m.p) >= 1, lambda m: m.z - 1000 * m.p <= m.x, x={}, z={})
    robustify(m, m.p, Interval(1, 2), recourse=m.z)
    assert outcome(m) == ("optimal", "proved", pytest.approx(math.e))
    m = plain(lambda m: m.x, lambda m: m.y**2 == m.x - 500 * m.p, x={}, y={"bounds": (3, None)})
    robustify(m, m.p, Interval(0, 1), states=m.y)
    assert outcome(m) == ("locallyOptimal", "proved", pytest.approx(509))


def two_roots(sign, bounds):
    m = plain(lambda m: m.x, lambda m: m.y**2 == m.p, lambda m: m.x >= sign * m.y, x={}, y={"bounds": bounds})
    m.y.set_value(1, skip_validation=True)
    robustify(m, m.p, Interval(1, 4), states=m.y)
    return m


@pytest.mark.parametrize(("sign", "bounds", "value"), [(-1, (0, None), -1), (-1, (None, 0), 2)])
def test_bounds_choose_among_solutions(sign, bounds, value):
    assert outcome(two_roots(sign, bounds)) == ("optimal", "proved", pytest.approx(value))


def test_a_second_solution_that_is_worse_is_refused():
    m = two_roots(-1, (-9, 9))
    with pytest.raises(SIPModelError, match="state 'y'.*both.*worse for 'c1'.*bounds"):
        solve(m)
    m.x = -1
    with pytest.raises(SIPModelError, match="both"):
        check(m)


def test_a_jump_between_branches_is_not_proved():
    m = plain(lambda m: m.y, lambda m: m.y**3 - 3 * m.y == m.p, p=3.0, y={"initialize": 2})
    robustify(m, m.p, Interval(-3, 3), states=m.y)
    assert solve(m).feasibility != "proved"


@pytest.mark.parametrize(
    ("relations", "message"),
    [
        ([lambda m: m.y + m.w == m.p], "states ('y', 'w'|'w', 'y'): 1 equation is missing"),
        ([lambda m: m.y == m.p, lambda m: m.w <= m.p], "state 'w': 1 equation is missing"),
        ([lambda m: m.y + m.w == m.p, lambda m: 2 * m.y + 2 * m.w == 2 * m.p], "not independent"),
        ([lambda m, k=k: k * (m.y + m.w - m.p) == 0 for k in (1, 2, 3)], "not independent"),
        ([lambda m: m.y**2 == m.p - 1.5, lambda m: m.w == 1], "state 'y': no solution was found"),
    ],
)
def test_undetermined_states_are_refused_by_name(relations, message):
    m = plain(lambda m: m.y + m.w, *relations, y={}, w={})
    robustify(m, m.p, Interval(1, 2), states=[m.y, m.w])
    before = printed(m)
    with pytest.raises(SIPModelError, match=message):
        solve(m)
    assert printed(m) == before
