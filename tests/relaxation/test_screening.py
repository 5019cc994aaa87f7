"""The default reaches the global minimum of each kind of nonconvex model, and convex models are not screened."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve

from pyomo_sip import Interval, SemiInfiniteConstraint, WorstCaseObjective, maximum
from pyomo_sip.relaxation.merit import Merit
from pyomo_sip.relaxation.multistart import Multistart
from pyomo_sip.relaxation.screening import Screening, _lattice
from tests.planted import families, judge, problem


@pytest.fixture
def local_solves(monkeypatch):
    starts, local = [], Multistart.local
    monkeypatch.setattr(Multistart, "local", lambda *given, **named: starts.append(given[2]) or local(*given, **named))
    return starts


@pytest.fixture
def merits(monkeypatch):
    """Each `Merit` that a solve makes."""
    made, make = [], Merit.__init__
    monkeypatch.setattr(Merit, "__init__", lambda self, scales: made.append(self) or make(self, scales))
    return made


def model_of(*bounds):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(bounds)), bounds=lambda m, j: bounds[j])
    return m


@pytest.mark.parametrize("family", families(nonconvex=True))
def test_planted_global_minima_are_found(family):
    for number in (2, 9):
        planted = problem(family, number)
        assert judge(planted, solve(planted.model)).outcome == "solved"


@pytest.mark.parametrize("seed", range(4))
def test_a_narrow_basin_beside_a_broad_one_is_found(seed):
    """Less than 1% of the box drains into it. Its floor is 0, and the drift costs 0.1."""
    m = model_of((0, 10), (0, 10))
    broad = 1 + ((m.x[0] - 4) ** 2 + (m.x[1] - 5) ** 2) / 50
    well = pyo.exp(-20 * ((m.x[0] - 8.2) ** 2 + (m.x[1] - 1.7) ** 2))
    m.loss = WorstCaseObjective(Interval(-1, 1), rule=lambda m, t: (1 + t / 10) * broad * (1 - well) + t**2 / 10)
    assert solve(m, seed=seed).value == pytest.approx(0.1)


def test_one_basin_takes_few_local_solves_unless_more_are_asked_for(local_solves):
    m = model_of((-2, 2), (-2, 2))
    m.cost = pyo.Objective(expr=100 * (m.x[1] - m.x[0] ** 2) ** 2 + (1 - m.x[0]) ** 2)
    assert solve(m.clone()).value == pytest.approx(0, abs=1e-9) and len(local_solves) <= 8
    local_solves.clear()
    solve(m, starts=30)
    assert len({start.tobytes() for start in local_solves}) >= 25


def test_a_convex_model_and_a_single_start_are_not_screened(monkeypatch, merits):
    monkeypatch.setattr(Screening, "starts", None)
    assert solve(problem("smooth", 0).model).termination_condition == "optimal"
    assert solve(problem("ripples", 0).model, starts=1).termination_condition == "locallyOptimal"
    assert not merits


def test_the_merit_has_no_level_and_no_auxiliary_variable(merits):
    """The user's own level is maximised, has a weight that depends on t, and is capped by a row."""
    m = model_of((-3, 3), (-3, 3), (None, None))
    a, b, level = m.x.values()
    m.gain = pyo.Objective(expr=2 * level - maximum(a, b), sense=pyo.maximize)
    m.floor = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, t: (1 + t) * level <= pyo.sin(a * t) + b)
    m.least = pyo.Constraint(expr=level >= -1)
    solve(m)
    merit, points = merits[0], np.linspace(0, 1, 5)
    assert merit.is_free.sum() == 2
    merit.use([points[:, None]])
    for x in (0.5, 2.0), (-2.0, -1.5):
        xs = np.zeros((1, len(merit.is_free)))
        xs[0, merit.is_free] = x if merit._problem.variables[np.argmax(merit.is_free)].name == a.name else x[::-1]
        highest = ((np.sin(x[0] * points) + x[1]) / (1 + points)).min()
        ((cost, violation),) = merit(xs)
        assert cost == pytest.approx(max(x) - 2 * highest) and xs[0, merit.level] == pytest.approx(highest)
        assert (violation > 0) == (highest < -1)


def test_starts_keep_to_where_the_functions_are_defined():
    """The root is real on a hundredth of the interval, and the objective is least at the middle of that."""
    m = model_of((0, 100))
    m.cost = pyo.Objective(expr=-pyo.sqrt(pyo.cos(m.x[0] * math.pi / 70 - math.pi) - math.cos(math.pi / 140)))
    assert solve(m).value == pytest.approx(-math.sqrt(1 - math.cos(math.pi / 140)))


def test_the_lattices_neighbours_are_the_nearest_points():
    points, lags = _lattice(200, np.ones(2, dtype=bool), np.random.default_rng(0))
    neighbours = (np.arange(200) + lags[:, None]) % 200
    apart = points[:, None] - points
    distances = np.linalg.norm(apart - np.rint(apart), axis=2)
    nearest = np.sort(distances, axis=0)[1 : 1 + len(neighbours)]
    assert np.sort(distances[neighbours, np.arange(200)], axis=0) == pytest.approx(nearest)
