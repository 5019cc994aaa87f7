"""A proof needs states that are unique within their bounds."""

import math

import pyomo.environ as pyo
import pytest
from helpers import solve
from pyomo.dae import ContinuousSet, DerivativeVar
from staged import plain

from pyomo_sip import Interval, Points, check, robustify


def highest(equation, over=None, **y):
    m = plain(lambda m: m.x, equation, lambda m: m.x >= m.y, x={}, y=y)
    robustify(m, m.p, over or Interval(1, 2), states=m.y)
    return m


@pytest.mark.parametrize(
    ("equation", "y"),
    [
        (lambda m: m.y**3 + m.y == m.p, {}),
        (lambda m: m.y**2 == m.p, {"bounds": (0, None), "initialize": 1}),
        (lambda m: pyo.log(m.y) + m.y == m.p, {"bounds": (0, None), "initialize": 1}),
        (lambda m: m.y**3 - 3 * m.y == m.p + 2, {"initialize": 2}),
        (lambda m: (m.y - m.p) / pyo.log(m.y / m.p) == 4, {"bounds": (0.1, 50), "initialize": 9}),
    ],
)
def test_one_solution_is_proved(equation, y):
    assert solve(highest(equation, **y)).feasibility == "proved"


@pytest.mark.parametrize(
    "equation",
    [
        lambda m: m.y**2 == m.p,
        lambda m: (m.y - m.p) * (m.y + 1e9) == 0,
        # Two more solutions, within 1e-3 of y = -3 and only for p within 1e-4 of 1.37.
        lambda m: m.y - m.p + 5 * pyo.exp(-1e6 * (m.y + 3) ** 2 - 1e8 * (m.p - 1.37) ** 2) == 0,
    ],
)
def test_a_harmless_second_solution_is_searched_and_says_why(equation):
    m = highest(equation, initialize=1)
    result = solve(m)
    assert result.feasibility == check(m).feasibility == "searched"
    assert "equations for 'y' were not shown to have only one solution" in result.message
    assert solve(m, proof="required").termination_condition == "error"


def test_only_the_members_of_the_set_count():
    """y**3 - 3 y = p has three solutions for p between -2 and 2, and one at either point."""
    m = highest(lambda m: m.y**3 - 3 * m.y == m.p, Points([-18, 18]), initialize=3)
    result = solve(m)
    assert (result.feasibility, result.value) == ("proved", pytest.approx(3))


@pytest.mark.parametrize(("hottest", "feasibility"), [(8, "searched"), (0.6, "proved")])
def test_a_boundary_value_problem_with_a_second_profile(hottest, feasibility):
    """T'' = -p x exp(T) has a cool and a hot solution. Frank-Kamenetskii's formula gives the x for T(0) = 0.5."""
    m = pyo.ConcreteModel()
    m.z, m.p, m.x = ContinuousSet(bounds=(0, 1)), pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(0.4, 0.7))
    m.T, m.slope = pyo.Var(m.z, bounds=(-1, hottest), initialize=0), pyo.Var(m.z, bounds=(-99, 99), initialize=0)
    m.dT, m.bend = DerivativeVar(m.T), DerivativeVar(m.slope)
    m.first = pyo.Constraint(m.z, rule=lambda m, z: m.dT[z] == m.slope[z])
    m.heat = pyo.Constraint(m.z, rule=lambda m, z: m.bend[z] == -m.p * m.x * pyo.exp(m.T[z]))
    m.slope[0].fix(0), m.T[1].fix(0)
    m.cool, m.most = pyo.Constraint(expr=m.T[0] <= 0.5), pyo.Objective(expr=m.x, sense=pyo.maximize)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=2, ncp=3)
    robustify(m, m.p, Interval(0.9, 1.1), states=[m.T, m.slope])
    result = solve(m)
    assert result.value == pytest.approx(2 * math.exp(-0.5) * math.acosh(math.exp(0.25)) ** 2 / 1.1, rel=1e-4)
    assert result.feasibility == feasibility


@pytest.mark.parametrize(("depth", "termination"), [(10, "error"), (1, "infeasible")])
def test_infeasible_needs_that_no_solution_is_within_the_bounds(depth, termination):
    """Beside y = -5, a deep enough valley has two solutions near y = p, which no start leads to."""
    m = highest(lambda m: m.y + 5 == depth * pyo.exp(-1e12 * (m.y - m.p) ** 2), bounds=(0, 3))
    assert solve(m).termination_condition == termination
