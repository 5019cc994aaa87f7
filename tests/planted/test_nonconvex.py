"""The nonconvex families: the planted point is feasible, and no other beats it. The judge tells a miss from a lie."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from scipy.optimize import differential_evolution

from tests.planted import families, judge, problem
from tests.planted.judge import GLOBAL_GAP
from tests.planted.statement import Statement
from tests.planted.test_judge import at_the_optimum, claim

FAMILIES = families(nonconvex=True)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_planted_point_is_feasible_and_has_the_planted_value(family):
    for number in range(3):
        planted = at_the_optimum(family, number)
        assert judge(planted, claim(planted)).outcome == "solved"


@pytest.mark.parametrize("family", FAMILIES)
def test_differential_evolution_on_a_grid_finds_nothing_better(family, number=0):
    with mock.patch.object(Statement, "planted", lambda statement, units, is_convex: statement):
        statement = problem(family, number, odd=())

    def points(domain):
        return domain.at(np.vstack([domain.grid({1: 301, 2: 15, 3: 7}[domain.dim]), domain.suspects]).T)

    def penalised(population):
        z, over = list(population[:, :, None]), statement.over
        cost = (statement.objective(z, points(over)) if over else statement.objective(z)).max(axis=1)
        gaps = [row.gaps(z, points(row.domain))[0].max(axis=1) for row in statement.rows]
        return cost + 1e3 * np.maximum(gaps, 0).sum(axis=0)

    bounds = [(variable.lower, variable.upper) for variable in statement.variables]
    found = differential_evolution(
        penalised, bounds, maxiter=60, vectorized=True, updating="deferred", polish=False, rng=0
    )
    planted = penalised(np.array(statement.best)[:, None])[0]
    assert found.fun >= planted - 1e-2 * abs(planted)  # the grid misses a little of each peak


def test_a_local_optimum_is_a_miss_unless_it_is_called_global():
    at_best = at_the_optimum("tones", 0)
    planted = replace(at_best, value=at_best.value * 0.9)
    local = claim(planted, termination_condition="locallyOptimal", lower_bound=-np.inf)
    assert judge(planted, local).outcome == "unsolved"
    assert judge(planted, claim(planted, lower_bound=-np.inf), GLOBAL_GAP).outcome == "false status"
    assert judge(planted, claim(planted, termination_condition="maxTimeLimit"), GLOBAL_GAP).outcome == "false bound"


def test_a_global_solve_may_stop_within_its_gap():
    at_best = at_the_optimum("tones", 0)
    planted = replace(at_best, value=at_best.value * (1 - 5e-5))
    result = claim(planted, lower_bound=planted.value)
    assert judge(planted, result, GLOBAL_GAP).outcome == "solved"
    assert judge(planted, result).outcome == "false status"
