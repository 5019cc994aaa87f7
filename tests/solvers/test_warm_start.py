"""`warmstart=True` saves work, and no edit of the model makes its answer differ from a cold solve's."""

import gc
import math
import pickle
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_sip import Ball, Interval, Points, SemiInfiniteConstraint, WorstCaseObjective, models
from pyomo_sip.relaxation.multistart import Multistart
from pyomo_sip.relaxation.value_function import ValueFunction
from tests.helpers import UNIT, polynomial, printed, solve


@pytest.fixture
def multistarts(monkeypatch):
    """For each multistart so far, the number of starts that was asked for, or None."""
    counts, explore = [], Multistart.explore

    def counted(self, cuts, given, bounds, count, rng):
        counts.append(count)
        return explore(self, cuts, given, bounds, count, rng)

    monkeypatch.setattr(Multistart, "explore", counted)
    return counts


def decay_fit():
    m = pyo.ConcreteModel()
    m.shift, m.weight, m.rate = pyo.Param(initialize=1, mutable=True), pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.error = WorstCaseObjective(UNIT, rule=lambda m, t: abs(m.weight * pyo.exp(-m.rate * t) - 1 / (m.shift + t)))
    return m


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory], ids=["legacy", "contrib"])
def test_a_sweep_has_one_multistart_and_the_cold_values(factory, multistarts):
    warm, cold = decay_fit(), decay_fit()
    for shift in (1, 1.2, 1.5):
        warm.shift = cold.shift = shift
        expected = solve(cold).value
        multistarts.clear()
        result = factory("sip_anneal").solve(warm, warmstart=True).sip
        assert (result.termination_condition, result.feasibility) == ("locallyOptimal", "proved")
        assert result.value == pytest.approx(expected, rel=1e-7)
        assert bool(multistarts) == (shift == 1)


def test_starts_that_are_given_are_made(multistarts):
    solve(m := decay_fit())
    multistarts.clear()
    solve(m, warmstart=True, starts=3)
    assert set(multistarts) == {3}


def test_the_models_values_choose_the_minimum():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-2, 2))
    m.cost = WorstCaseObjective(UNIT, rule=lambda m, t: (m.x**2 - 1) ** 2 + t * m.x / 4)
    solve(m)
    assert m.x.value == pytest.approx(-1, abs=1e-6)
    m.x = 0.8
    assert solve(m, warmstart=True).termination_condition == "locallyOptimal"
    assert m.x.value == pytest.approx(max(np.roots([4, 0, -4, 0.25])), abs=1e-6)


def test_the_last_support_is_imposed_from_the_first_step():
    m = pyo.ConcreteModel()
    m.x, m.height = pyo.Var(), pyo.Param(initialize=1, mutable=True)
    m.cost = pyo.Objective(expr=m.x)
    m.cap = SemiInfiniteConstraint(UNIT, rule=lambda m, t: m.height / (1 + 1e4 * (t - 0.37) ** 2) <= m.x)
    assert solve(m).history[0].proposed < 0.9
    m.height = 2
    assert solve(m, warmstart=True).history[0].proposed == pytest.approx(2)
    assert solve(m).history[0].proposed < 1.8


@pytest.mark.parametrize(
    ("cost", "least"),
    [
        (lambda m, t: m.x**4 - m.p * m.x**2 * (1 + t) + (m.y - t) ** 2, -0.2),
        (lambda m, t: m.x**2 + m.y**2 + m.x**4 + m.y**4 - (2 + 2 * m.p) * m.x * m.y - t, -0.5),
        (lambda m, t: m.x**6 - m.p * m.x**4 + m.y**2 - t, -4 / 27),
    ],
)
def test_a_minimum_that_has_become_a_saddle_is_left(cost, least):
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(bounds=(-3, 3)), pyo.Var(bounds=(-3, 3)), pyo.Param(initialize=-1, mutable=True)
    m.cost = WorstCaseObjective(UNIT, rule=cost)
    solve(m)
    assert m.x.value == pytest.approx(0, abs=1e-2)
    m.p = 1
    assert solve(m, warmstart=True).value == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("middle", [20, 1e3, 5e4])
def test_one_of_many_close_minima_is_followed(middle):
    m = pyo.ConcreteModel()
    m.pitch, m.p = pyo.Var(bounds=(0, 2 * middle)), pyo.Param(initialize=0, mutable=True)
    m.cost = WorstCaseObjective(
        UNIT, rule=lambda m, t: ((m.pitch - middle) / 100) ** 2 - pyo.cos(m.pitch - middle - m.p) - t
    )
    solve(m)
    m.pitch, m.p = middle, 0.1
    solve(m, warmstart=True)
    assert m.pitch.value == pytest.approx(middle + 0.1, abs=1e-3)


def test_a_model_that_is_unchanged_keeps_its_minimum():
    cold = solve(m := models.build("rippled_plane"), starts=2).value
    for seed in range(3):
        assert solve(m, warmstart=True, seed=seed).value <= cold + 1e-7


def test_a_param_that_takes_convexity_away_takes_optimal_away():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(-1, 2)), pyo.Param(initialize=1, mutable=True)
    m.cost = WorstCaseObjective(Interval(1, 2), rule=lambda m, t: m.p * t * m.x**2)
    assert solve(m, warmstart=True).termination_condition == "optimal"
    m.p, m.x = -1, -1
    result = solve(m, warmstart=True)
    assert (result.termination_condition, result.lower_bound) == ("locallyOptimal", -math.inf)


def test_a_start_in_a_part_that_has_become_infeasible_is_left():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(-2, 2)), pyo.Param(initialize=2, mutable=True)
    m.cost = pyo.Objective(expr=m.x)
    m.wells = SemiInfiniteConstraint(Interval(0.5, 1), rule=lambda m, t: (m.x**2 - 1) ** 2 <= t * m.x + m.p)
    solve(m)
    assert m.x.value < -1
    m.p = 0
    result = solve(m, warmstart=True)
    roots = np.roots([1, 0, -2, -0.5, 1])
    assert result.value == pytest.approx(min(roots[roots.imag == 0].real), rel=1e-6)


def test_a_warm_start_that_finds_no_minimum_is_followed_by_a_cold_solve(monkeypatch, multistarts):
    expected, check = solve(m := decay_fit()).value, ValueFunction.check
    multistarts.clear()

    def refusing_until_a_multistart(self, solution):
        checked = check(self, solution)
        return checked if multistarts else type(checked)(checked.outcome)

    monkeypatch.setattr(ValueFunction, "check", refusing_until_a_multistart)
    result = solve(m, warmstart=True)
    assert result.termination_condition == "locallyOptimal" and result.value == pytest.approx(expected)


def test_the_model_is_unchanged_and_is_not_kept_alive(multistarts):
    m = decay_fit()
    before = printed(m)
    for _ in range(2):
        solve(m, warmstart=True, load_solutions=False)
    assert printed(m) == before.replace("False : False", "False :  True")  # the Vars are stale
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        multistarts.clear()
        assert solve(copy, warmstart=True).value == pytest.approx(solve(m).value) and multistarts
    alive = weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None


def convex_model():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(-5, 5))
    m.cost_of = pyo.Param(range(4), initialize=lambda m, i: 1 / (i + 1), mutable=True)
    m.rate, m.end, m.radius, m.room = (pyo.Param(initialize=value, mutable=True) for value in (1, 1, 0.5, 8))
    m.floor = pyo.Expression(expr=m.rate / 4)
    m.cost = pyo.Objective(expr=sum(m.cost_of[i] * m.x[i] for i in m.x))
    m.row = pyo.Constraint(expr=m.x[0] + m.x[1] ** 2 <= m.room)
    m.curve = SemiInfiniteConstraint(
        Interval(0, m.end), rule=lambda m, t: polynomial(m.x.values(), t) >= pyo.sin(3 * m.rate * t) + m.floor
    )
    m.robust = SemiInfiniteConstraint(Ball([1, 1], m.radius), rule=lambda m, u: u[0] * m.x[1] - u[1] * m.x[2] <= m.room)
    return m


def switch(data):
    data.deactivate() if data.active else data.activate()


def replace_curve(m, rng):
    """By a constraint of the same name, whose set may have another kind or dimension."""
    m.del_component("curve")
    peak = rng.uniform(0, 1)
    sets = [[Interval(0, m.end)], [Interval(0.5, 2)], [Points(rng.random(5))], [UNIT, UNIT]][rng.integers(4)]

    def rule(m, t, other=0):
        return polynomial(m.x.values(), t) >= m.floor + pyo.exp(-20 * (t - peak) ** 2) - (other - peak) ** 2

    m.curve = SemiInfiniteConstraint(*sets, rule=rule)


EDITS = [
    lambda m, rng: m.rate.set_value(rng.uniform(-2, 2)),
    lambda m, rng: m.end.set_value(rng.uniform(0.2, 2)),
    lambda m, rng: m.radius.set_value(rng.uniform(0, 2)),
    lambda m, rng: m.room.set_value(rng.choice([-6, 0.5, 3, 1e6])),
    lambda m, rng: m.cost_of.store_values(dict(enumerate(rng.normal(size=4) * 10.0 ** rng.integers(-6, 7)))),
    lambda m, rng: m.x[rng.integers(4)].setlb(rng.choice([-5, -1, 0, None])),
    lambda m, rng: m.x[rng.integers(4)].setub(rng.choice([1, 5])),
    lambda m, rng: setattr(m.x[3], "domain", pyo.Integers),
    lambda m, rng: m.x[2].unfix() if m.x[2].fixed else m.x[2].fix(rng.uniform(0, 1)),
    lambda m, rng: switch([m.row, m.curve, m.robust][rng.integers(3)]),
    lambda m, rng: m.row.set_value(m.x[0] + abs(m.x[rng.integers(1, 4)]) <= m.room),
    lambda m, rng: m.floor.set_value(rng.uniform(-1, 1) + rng.uniform(0, 0.1) * m.x[0] ** 2),
    lambda m, rng: m.cost.set_sense(-m.cost.sense),
    replace_curve,
]


@pytest.mark.parametrize("seed", range(4))
def test_after_random_edits_a_warm_solve_agrees_with_a_cold_one(seed):
    rng, m = np.random.default_rng(seed), convex_model()
    solve(m)
    for edit in rng.permutation(EDITS):
        edit(m, rng)
        cold = solve(m.clone())
        warm = solve(m, warmstart=True)
        assert cold.termination_condition in ("optimal", "infeasible", "unbounded")
        assert (warm.termination_condition, warm.feasibility) == (cold.termination_condition, cold.feasibility)
        near = 1e-6 * max(abs(cost.value) for cost in m.cost_of.values())
        for bound in ("lower_bound", "upper_bound"):
            assert getattr(warm, bound) == pytest.approx(getattr(cold, bound), rel=1e-6, abs=near)
