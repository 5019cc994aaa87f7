"""A back end's x is projected onto what it violates, and variables near 0 are set to 0."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import UNIT, sip, solve, values
from pyomo import dae

from pyomo_sip import Interval, SemiInfiniteConstraint
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.native import Buffered
from pyomo_sip.modeling.compiler.translate import translate
from pyomo_sip.problem.scales import Scales
from pyomo_sip.relaxation.base import Context
from pyomo_sip.relaxation.restoration import restored, rounded_to_zero

CUTS = [np.array([[0.0], [1.0]])]


def context_of(model):
    problem = translate(model).problem
    return Context(problem, Scales(problem, False), Clock(None), 1e-7)


def restore(model, x):
    context = context_of(model)
    return restored(context, CUTS, np.array(x, dtype=float), context.problem.bounds)


def disc(**keywords):
    return sip(2, sum, UNIT, lambda x, t: x[0] ** 2 + x[1] ** 2 <= 25 + t, **keywords)


def test_a_feasible_x_stays_and_a_violated_one_moves_to_the_boundary():
    assert restore(disc(), [1, 2]).tolist() == [1, 2]
    x = restore(disc(), [3.001, 4.001])
    assert x @ x == pytest.approx(25, rel=1e-14) and x == pytest.approx([3, 4], abs=2e-3)


@pytest.mark.parametrize("keywords", [{"integer": [0]}, {"bounds": {0: (3, 9)}}], ids=["integer", "bound"])
def test_integers_and_bounds_are_kept(keywords):
    assert restore(disc(**keywords), [3, 4.001]) == pytest.approx([3, 4], rel=1e-14)


def test_a_variable_at_zero_moves_only_if_nothing_else_can():
    assert restore(sip(2, sum, UNIT, lambda x, t: x[0] + x[1] >= t), [0, 0.999]) == pytest.approx([0, 1], abs=1e-15)
    assert restore(sip(2, sum, UNIT, lambda x, t: x[0] >= 1e-9 * t), [0, 1]) == pytest.approx([1e-9, 1], abs=1e-20)


def test_a_row_of_tiny_terms_is_restored_to_its_own_last_digits():
    model = sip(3, sum, UNIT, lambda x, t: x[0] >= t)
    model.row = pyo.Constraint(expr=model.x[1] == 3 * model.x[2])
    x = restore(model, [1, 4e-13, 1e-13])
    assert x[0] == 1 and x[1] > 0 and x[1] / x[2] == pytest.approx(3, rel=1e-14)


def test_rounding_to_zero_respects_the_bounds():
    context = context_of(sip(3, sum, UNIT, lambda x, t: sum(x) >= t, bounds={1: (1e-10, 1)}))
    assert rounded_to_zero(context, np.array([-1e-9, 1e-9, 0.01]), context.problem.bounds).tolist() == [0, 1e-10, 0.01]


def test_iterates_that_creep_towards_zero_end_at_zero():
    """The line must touch the parabola at t = 0, so only a slope of exactly 0 is feasible."""
    model = sip(2, lambda x: x[1] - x[0], Interval(-2, 1), lambda x, t: x[0] * t <= 3 * t**2, lambda x, t: x[1] >= t)
    result = solve(model)
    assert result.feasibility != "violated" and values(model) == pytest.approx([0, 1], abs=1e-12)


@pytest.mark.parametrize("seed", range(5))
def test_the_dependent_balances_of_a_network_are_restored_by_a_short_step(seed):
    """Node 8 is a dead end, so its one arc must carry exactly 0. The other arcs go round a ring both ways."""
    arcs = [(k, (k + step) % 8) for k in range(8) for step in (1, 3)] + [(0, 8)]
    flows = np.append(np.random.default_rng(seed).uniform(10, 90, 16), 0.0)
    balances = np.array([[(k == j) - (k == i) for i, j in arcs] for k in range(9)], dtype=float)
    model = sip(17, sum, UNIT, lambda x, t: x[0] >= -t)
    model.balance = pyo.Constraint(range(9), rule=lambda m, k: balances[k] @ list(m.x.values()) == balances[k] @ flows)
    assert restore(model, flows + 1e-17) == pytest.approx(flows, rel=1e-12, abs=1e-30)


def test_a_double_root_at_zero_is_reached_exactly():
    """Each Gauss-Newton step only halves x[1], and x[1]**2 == 0 allows no violation."""
    model = sip(2, sum, UNIT, lambda x, t: x[0] >= t)
    model.root = pyo.Constraint(expr=model.x[1] ** 2 == 0)
    assert restore(model, [1, 1e-3]).tolist() == [1, 0]


def test_a_path_of_zeros_is_first_moved_onto_its_own_equations(monkeypatch):
    """The least top speed round a disc, in unit time, is the length of two tangents and an arc."""
    radius, offset, iterations, status = 0.4, 0.1, [], Buffered.status
    monkeypatch.setattr(Buffered, "status", lambda s: iterations.append(s._buffer.stats()["iter_count"]) or status(s))
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var([0, 1], m.t, initialize=0)
    m.v = dae.DerivativeVar(m.x, wrt=m.t)
    m.top = pyo.Var(bounds=(0, None), initialize=3)
    for index, place in {(0, 0): -1, (0, 1): 1, (1, 0): 0, (1, 1): 0}.items():
        m.x[index].fix(place)
    m.cost = pyo.Objective(expr=m.top)
    m.speed = SemiInfiniteConstraint(m.t, rule=lambda m, t: m.v[0, t] ** 2 + m.v[1, t] ** 2 <= m.top**2)
    m.avoid = SemiInfiniteConstraint(m.t, rule=lambda m, t: m.x[0, t] ** 2 + (m.x[1, t] - offset) ** 2 >= radius**2)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=12, ncp=3)
    result, far = solve(m, starts=1), math.hypot(1, offset)
    arc = radius * (math.pi - 2 * math.atan(offset) - 2 * math.acos(radius / far))
    assert (result.termination_condition, result.feasibility) == ("locallyOptimal", "proved")
    assert result.value == pytest.approx(2 * math.sqrt(far**2 - radius**2) + arc, rel=1e-3)
    assert iterations[0] <= 80, iterations
