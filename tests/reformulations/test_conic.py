"""The cone compiler. With x fixed, the least level above a compiled function must be the function's value."""

import math
from functools import partial
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import UNIT, sip, solve

from pyomo_sip import Box, Interval, SemiInfiniteConstraint, WorstCaseObjective, maximum, minimum, norm
from pyomo_sip.clock import Clock
from pyomo_sip.modeling.compiler.translate import translate
from pyomo_sip.problem.scales import Scales
from pyomo_sip.relaxation.backend_chain import LazyBackend, SolverName
from pyomo_sip.relaxation.backends import compiled_cones
from pyomo_sip.relaxation.backends.compiled_cones import CompiledCones
from pyomo_sip.relaxation.backends.conic import _has_stalled
from pyomo_sip.relaxation.base import Context, Status
from pyomo_sip.relaxation.finite_problem import finite_problem, leading_branches

CONVEX = {
    "squares": lambda a, b, t: (a - t) ** 2 + 3 * (t * a + b) ** 2,
    "quadratic form": lambda a, b, t: t * (a**2 + a * b + 2 * b**2 - a) + (a + 1) * (a + 1),
    "kinks": lambda a, b, t: t * abs(a - 3 * b * t) + maximum(a * t, b, pyo.exp(a)) - minimum(a, pyo.sqrt(b + t)),
    "norms": lambda a, b, t: norm([a - t, b, 1]) + norm([pyo.exp(a * t), b]) + norm([a, t - b], 1),
    "p-norm": lambda a, b, t: (abs(a - 5 * t) ** 3 + 2 * abs(b) ** 3 + 1) ** (1 / 3),
    "whole powers": lambda a, b, t: (a - 9 * t) ** 4 + (b + t) ** 3 - (-a - t) ** 5,
    "real powers": lambda a, b, t: a**1.5 + (b + t) ** math.pi - (a + b) ** 0.3 + (a + t) ** -0.7,
    "power of the index": lambda a, b, t: a ** (2.1 + t / 2) - b ** (0.2 + t / 2),
    "negative powers": lambda a, b, t: 1 / (a + t) - 1 / (-b) + pyo.sqrt(a + b) ** -2 + (1 + t) / b**3,
    "monomials": lambda a, b, t: t / (a * b**2) + 1 / (3 * a**1.5) + a**3.3 / (t * b) + b * b * b,
    "geometric means": lambda a, b, t: (
        -pyo.sqrt(t * a * b) - a**0.3 * (b + t) ** 0.2 + -2 * a**0.5 * pyo.log(1 + b) ** 0.5
    ),
    "exponentials": lambda a, b, t: pyo.exp(a * t + b**2) + 2 ** (a - b) + pyo.cosh(a - 4 * t),
    "logarithms": lambda a, b, t: -pyo.log(a + t) - pyo.log10(pyo.sqrt(b)) + (a + t) * pyo.log(a + t),
    "relative entropy": lambda a, b, t: a * pyo.log(a / (1 + t)) + 3 * b * pyo.log(0.3 * b),
    "log-sum-exp": lambda a, b, t: pyo.log(1 + 2 * pyo.exp(a * t) + pyo.exp(abs(b - t))),
    "log-cosh": lambda a, b, t: pyo.log(pyo.cosh(a - 4 * t)) + pyo.log(3 * pyo.cosh(t - b) + pyo.exp(a)),
    "quadratic over linear": lambda a, b, t: (a - 5 * t) ** 2 / (b + t),
    "a weight of known sign": lambda a, b, t: (t - 2) * pyo.log(a) + pyo.sin(3 * t) * b**2,
    "a branch without a value": lambda a, b, t: pyo.Expr_if(t >= 0.9, -pyo.log(a + 40 * (t - 0.9)), b**2),
    "large": lambda a, b, t: (1e4 * a + t) ** 2 + 1e8 * pyo.exp(b),
    "small": lambda a, b, t: (1e-4 * a * t) ** 2 + pyo.exp(b - 20),
}


def compiled(model, points, x):
    problem = translate(model).problem
    lower, upper = (side.copy() for side in problem.bounds)
    lower[1:] = upper[1:] = [x[int(v.name[2])] for v in problem.variables[1:]]
    context = Context(problem, Scales(problem, is_convex=True), Clock(), 1e-8)
    return CompiledCones(context).solve([np.array(points)[:, None]], problem.start, (lower, upper))


@pytest.mark.parametrize("name", CONVEX)
def test_the_level_above_a_compiled_function_is_its_largest_value(name):
    f, points, bounds = CONVEX[name], [0.1, 0.5, 0.95], {0: (0.5, 3), 1: (0.5, 3)}
    outcome = compiled(
        sip(3, lambda x: x[2], UNIT, lambda x, t: f(*x[:2], t) <= x[2], bounds=bounds), points, [1.7, 0.8]
    )
    at_x = sip(2, lambda x: x[0], UNIT)
    at_x.x[0].value, at_x.x[1].value = 1.7, 0.8
    with_values = [f if name != "a branch without a value" or t > 0.9 else lambda a, b, t: b**2 for t in points]
    values = [pyo.value(g(*at_x.x.values(), t)) for g, t in zip(with_values, points, strict=True)]
    assert outcome.x[0] == pytest.approx(max(values), rel=1e-6)
    assert outcome.multipliers[0] == pytest.approx(
        np.isclose(values, max(values)) / np.isclose(values, max(values)).sum(), abs=1e-4
    )


@pytest.mark.parametrize(
    "f", [lambda a, t: pyo.sinh(a + t), lambda a, t: a**2 + pyo.sin(a * t)], ids=["no cone", "not recognised"]
)
def test_what_has_no_cone_goes_to_a_nonlinear_solver(f):
    model = sip(
        2, lambda x: x[1], UNIT, lambda x, t: f(x[0], t) + abs(x[0] - 9 * t - 9) / 9 <= x[1], bounds={0: (1, 2)}
    )
    assert compiled(model, [0.5], [1.0]).status is Status.FAILED
    assert solve(model, convex=True).value == pytest.approx(pyo.value(f(1.0, 1.0)) + 17 / 9)


def test_a_sum_of_many_kinks_that_move_with_the_index_has_a_bound():
    """The worst t is an end. By symmetry each x[k] is then 1/2, and its term is (k + 1) / 2."""
    model = sip(11, lambda x: x[10], UNIT, lambda x, t: sum((k + 1) * abs(x[k] - t) for k in range(10)) <= x[10])
    result = solve(model)
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(27.5))


def test_a_worst_case_sum_of_squares_needs_no_nonlinear_solver(monkeypatch):
    """Each x[k] tracks k + u[k % 3], so it is best at k, and is then wrong by 1."""
    real, used = LazyBackend.solve, set()
    monkeypatch.setattr(LazyBackend, "solve", lambda self, *args: used.add(self.solver) or real(self, *args))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20))
    m.cost = WorstCaseObjective(
        Box([-1] * 3, [1] * 3), rule=lambda m, u: sum((m.x[k] - k - u[k % 3]) ** 2 for k in m.x)
    )
    result = solve(m)
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(20))
    assert used == {SolverName.COMPILED_CONES}


@pytest.mark.parametrize(
    "f", [lambda a, b: (abs(a) ** 3 + abs(b) ** 3) ** (1 / 3), lambda a, b: abs(-pyo.exp(a) - b**2)]
)
def test_epigraph_variables_keep_a_model_convex(f):
    m = sip(2, lambda x: f(x[0], x[1]), UNIT)
    m.far = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, t: minimum(m.x[0], m.x[1]) >= t)
    result = solve(m)
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(pyo.value(f(1.0, 1.0))))


@pytest.fixture
def programs(monkeypatch):
    """The number of rows in each compiled program that Clarabel is given."""
    real, rows = compiled_cones.solve_with_clarabel, []
    monkeypatch.setattr(
        compiled_cones, "solve_with_clarabel", lambda c, data: rows.append(len(data.sides)) or real(c, data)
    )
    return rows


def test_terms_without_the_index_have_one_copy_of_their_cones(programs):
    def f(x, t):
        return sum(pyo.exp(x[0] / k) for k in range(1, 21)) + norm([x[0], x[1]]) + t * x[1] <= x[2]

    model = sip(3, lambda x: x[2], UNIT, f, bounds={0: (0, 5), 1: (0, 5)})
    compiled(model, [1.0], [3, 4])
    outcome = compiled(model, np.linspace(0, 1, 30), [3, 4])
    assert programs[-1] == programs[0] + 29
    assert outcome.x[0] == pytest.approx(np.exp(3 / np.arange(1, 21)).sum() + 5 + 4)


def test_each_cut_gets_the_direction_of_a_shared_norm():
    model = sip(3, lambda x: x[2], UNIT, lambda x, t: norm([x[0], x[1]]) + t * x[1] <= x[2])
    assert compiled(model, [0, 0.5, 1], [3, 4]).directions == pytest.approx([0.6, 0.8] * 3, abs=1e-4)


def test_slack_cuts_with_many_cones_are_left_out_of_the_program(programs):
    """f is convex in t. The ends bind, and balance at 1/2, though the start is highest at one of them."""

    def f(x, t):
        return norm([(x[0] - t) / k for k in range(1, 41)]) <= x[1]

    problem = translate(sip(2, lambda x: x[1], UNIT, f)).problem
    context = Context(problem, Scales(problem, is_convex=True), Clock(), 1e-8)
    outcome = CompiledCones(context).solve([np.linspace(0, 1, 301)[:, None]], problem.start, problem.bounds)
    length = np.linalg.norm(1 / np.arange(1, 41))
    assert sorted(outcome.x) == pytest.approx([0.5, length / 2])
    assert outcome.multipliers[0] == pytest.approx([0.5, *[0] * 299, 0.5], abs=1e-4)
    assert outcome.directions[[0, -40]] == pytest.approx([1 / length, -1 / length], abs=1e-4)
    assert max(programs) < 301 * 40 / 5


@pytest.mark.parametrize("offset", [0, 1e9])
def test_a_high_power_that_is_tiny_at_the_start_is_solved_at_once(offset, programs):
    """The sum s of the variables is best where the slope of (s / 50)**8 is that of the gain, at s = 50."""
    model = sip(
        20, lambda x: offset + (sum(x) / 50) ** 8 - 8 / 50 * sum(x), UNIT, bounds=dict.fromkeys(range(20), (-4, 4))
    )
    problem = translate(model).problem
    context = Context(problem, Scales(problem, is_convex=True), Clock(), 1e-8)
    outcome = CompiledCones(context).solve([], problem.start, problem.bounds)
    assert outcome.x.sum() == pytest.approx(50, rel=1e-4)
    assert len(programs) == 1


def test_the_bound_at_kinks_needs_variables_only_for_those_that_are_tied():
    """At x = 3 and t = 1, only abs(x - 3 t) is at its kink."""
    model = sip(2, lambda x: x[1], UNIT, lambda x, t: sum(abs(x[0] - k * t) for k in range(1, 31)) <= x[1])
    problem = translate(model).problem
    x, cuts = np.array([3.0 * (v.name == "x[0]") for v in problem.variables]), [np.ones((1, 1))]
    leading = leading_branches(Scales(problem, is_convex=True), cuts, x)
    assert finite_problem(problem, cuts, leading, problem.bounds, x).size == 3


@pytest.mark.parametrize(
    ("errors", "steps"),
    [([1, 1e-3, *[1e-8] * 40], 17), ([1e-3] * 40, None), (0.9 ** np.arange(100, 200), None)],
    ids=["stalled", "far", "slow"],
)
def test_clarabel_is_stopped_when_a_near_answer_gains_nothing(errors, steps):
    with Clock().polled(bool, partial(_has_stalled, [])) as must_stop:
        replies = [must_stop(SimpleNamespace(gap_rel=error, res_primal=0, res_dual=0)) for error in errors]
    assert next((k for k, reply in enumerate(replies) if reply), None) == steps
