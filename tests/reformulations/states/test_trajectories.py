"""Differential equations with an uncertain constant, against their exact solutions."""

import math

import pyomo.environ as pyo
import pytest
from helpers import solve
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_sip import Interval, SemiInfiniteConstraint, SIPModelError, apply_rules, robustify


def tank(power, first=0.0):
    """x' = feed - k x**power must stay below 1, and its lowest final level is to be highest."""
    m = pyo.ConcreteModel()
    m.t, m.k = ContinuousSet(bounds=(0, 1)), pyo.Param(initialize=1, mutable=True)
    m.x, m.feed = pyo.Var(m.t), pyo.Var(bounds=(0, 5))
    m.dx = DerivativeVar(m.x)
    if first is not None:
        m.x[0].fix(first)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.feed - m.k * m.x[t] ** power)
    m.brim = SemiInfiniteConstraint(m.t, rule=lambda m, t: m.x[t] <= 1)
    m.level = pyo.Objective(expr=m.x[1], sense=pyo.maximize)
    return m


def discretise(m):
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=4, ncp=3)


@pytest.mark.parametrize("is_discretised_first", [False, True])
def test_linear(is_discretised_first):
    m = tank(1)
    steps = [lambda: robustify(m, m.k, Interval(0.5, 1.5), states=m.x), lambda: discretise(m)]
    for step in steps[:: -1 if is_discretised_first else 1]:
        step()
    result, gain = solve(m), lambda k: (1 - math.exp(-k)) / k
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    assert result.value == pytest.approx(gain(1.5) / gain(0.5), rel=1e-5)
    assert [*(p.point.tolist() for p in result.support if p.constraint == "brim")] == [[1.0, 0.5]]
    m.k = 0.7
    apply_rules(m)
    assert m.x[1].value == pytest.approx(m.feed.value * gain(0.7), rel=1e-5)


def test_nonlinear():
    m = tank(2)
    robustify(m, m.k, Interval(0.5, 1.5), states=[m.x, m.dx])
    discretise(m)
    m.x.setlb(-0.1), m.x.setub(2)  # without them, the equations of each element have further solutions
    result = solve(m)
    final = [math.sqrt(m.feed.value / k) * math.tanh(math.sqrt(m.feed.value * k)) for k in (0.5, 1.5)]
    assert (result.termination_condition, result.feasibility) == ("locallyOptimal", "proved")
    assert final == pytest.approx([1, result.value], rel=1e-4)


def test_a_control_that_sees_the_constant():
    """With u = k + 1 at every time, x' = u - k is 1 whatever k is. The rules come with the discretisation's members."""
    m = pyo.ConcreteModel()
    m.t, m.k = ContinuousSet(bounds=(0, 1)), pyo.Param(initialize=1, mutable=True)
    m.x, m.u = pyo.Var(m.t, bounds=(None, 1)), pyo.Var(m.t)
    m.dx = DerivativeVar(m.x, bounds=(None, 1))
    m.x[0].fix(0)
    m.ode = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.u[t] - m.k)
    m.level = pyo.Objective(expr=m.x[1], sense=pyo.maximize)
    robustify(m, m.k, Interval(0.5, 1.5), recourse=m.u[:], states=m.x)
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=4)
    assert solve(m).value == pytest.approx(1)
    assert [m.u[t].value for t in m.t if t] == pytest.approx([2] * 4)


def test_a_missing_initial_value_is_named():
    m = tank(1, first=None)
    robustify(m, m.k, Interval(0.5, 1.5), states=m.x)
    discretise(m)
    with pytest.raises(SIPModelError, match="do not determine the states.*x\\[.*fix an initial value"):
        solve(m)
