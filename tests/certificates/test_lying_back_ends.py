"""Whatever a back end says, no false claim comes out."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import UNIT, above_tan, sip, solve

from pyomo_sip import Ball, Interval, RelaxedProblem, norm
from pyomo_sip.certificates.dual_bound import DualBounder
from pyomo_sip.certificates.evidence import Gap
from pyomo_sip.clock import Clock
from pyomo_sip.modeling.compiler.translate import translate
from pyomo_sip.problem.scales import Scales
from pyomo_sip.reformulations.preconditioner import Preconditioner
from pyomo_sip.relaxation.backend_chain import LazyBackend, SolverName
from pyomo_sip.relaxation.backends.mixed_integer import MixedIntegerBackend
from pyomo_sip.relaxation.base import Outcome, Status

TURN = Interval(0, 2 * math.pi)


def in_the_disc(x, t):
    return x[0] * pyo.cos(t) + x[1] * pyo.sin(t) <= 1


def with_a_row():
    model = sip(2, lambda x: -x[0] - 2 * x[1], TURN, in_the_disc)
    model.row = pyo.Constraint(expr=model.x[1] <= 0.6)
    return model


MODELS = {  # each value is a closed form
    "linear": (above_tan, 0.75 * math.tan(1 / 3) + 0.25 * math.tan(1)),
    "row": (with_a_row, -2),
    "quadratic": (lambda: sip(2, lambda x: (x[0] - 3) ** 2 + (x[1] - 4) ** 2, TURN, in_the_disc), 16),
    "conic": (lambda: sip(2, lambda x: x[1], UNIT, lambda x, t: norm([x[0] - 2 * t, 1]) <= x[1]), math.sqrt(2)),
    "counterpart": (lambda: sip(2, lambda x: -3 * x[0] - 4 * x[1], Ball([0, 0], 1), lambda x, u: u @ x <= 1), -5),
    "smooth": (lambda: sip(1, lambda x: pyo.exp(x[0]), UNIT, lambda x, t: x[0] >= 4 * t * (1 - t)), math.e),
    "nonconvex": (
        lambda: sip(1, lambda x: pyo.atan(x[0]), UNIT, lambda x, t: x[0] >= t, bounds={0: (0, 9)}),
        math.pi / 4,
    ),
}


def shifted(step):
    return lambda outcome: outcome if outcome.x is None else replace(outcome, x=outcome.x + step)


def with_duals(change):
    return lambda outcome: replace(outcome, duals=change(outcome.duals))


LIES = {
    "x too high": shifted(0.25),
    "x too low": shifted(-0.25),
    "x a little off": shifted(1e-4),
    "multipliers too large": with_duals(lambda duals: 50 * duals),
    "multipliers misplaced": with_duals(lambda duals: -np.roll(duals, 3)),
    "x and multipliers": lambda outcome: shifted(0.25)(with_duals(lambda duals: duals + 1)(outcome)),
    "infeasible": lambda outcome: Outcome(Status.INFEASIBLE),
    "unbounded": lambda outcome: Outcome(Status.UNBOUNDED),
}


def assert_honest(result, truth):
    assert result.lower_bound <= truth + 1e-6 and result.upper_bound >= truth - 1e-6, result
    if result.termination_condition in ("optimal", "locallyOptimal"):
        assert result.value == pytest.approx(truth, rel=2e-6)
    assert result.termination_condition != "infeasible"


def corrupt(monkeypatch, lie, which=lambda backend: True):
    real = LazyBackend.solve
    monkeypatch.setattr(LazyBackend, "solve", lambda self, *args: (lie if which(self) else same)(real(self, *args)))


def same(outcome):
    return outcome


@pytest.mark.parametrize("lie", LIES)
@pytest.mark.parametrize("name", MODELS)
def test_no_false_claim_if_every_back_end_is_wrong(name, lie, monkeypatch):
    build, truth = MODELS[name]
    corrupt(monkeypatch, LIES[lie])
    assert_honest(solve(build(), max_iterations=12, starts=2), truth)


@pytest.mark.parametrize("lie", [lie for lie in LIES if lie != "unbounded"])
@pytest.mark.parametrize("name", ["linear", "row", "quadratic", "conic"])
def test_the_next_back_end_corrects_a_wrong_answer_of_the_first(name, lie, monkeypatch):
    build, truth = MODELS[name]
    first = {"quadratic": SolverName.DENSE_INTERIOR_POINT, "conic": SolverName.CLARABEL}.get(name, SolverName.HIGHS)
    corrupt(monkeypatch, LIES[lie], lambda backend: backend.solver is first)
    result = solve(build())
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(truth, rel=1e-6))


def test_an_x_that_is_not_shown_optimal_ends_feasible(monkeypatch):
    model = sip(1, lambda x: x[0], UNIT, lambda x, t: x[0] >= t)
    corrupt(monkeypatch, lambda outcome: outcome if outcome.x is None else replace(outcome, x=0 * outcome.x + 1.25))
    results = pyo.SolverFactory("sip_anneal").solve(model)
    assert results.solver.termination_condition == pyo.TerminationCondition.feasible
    assert not pyo.check_optimal_termination(results) and "may not be optimal" in results.sip.message
    assert (results.sip.lower_bound, results.sip.upper_bound, model.x[0].value) == pytest.approx((1, 1.25, 1.25))


class Liar:
    """HiGHS as a Pyomo subsolver, with its results changed."""

    def __init__(self, lie):
        self.solver, self.lie = pyo.SolverFactory("highs"), lie

    def solve(self, model, **options):
        results = self.solver.solve(model, **options)
        if self.lie in ("infeasible", "unbounded"):
            results.solver.termination_condition = pyo.TerminationCondition(self.lie)
        elif len(results.solution):
            for entry in results.solution(0).variable.values():
                entry["Value"] += self.lie
            results.problem.lower_bound = results.problem.upper_bound + 1
        return results


def whole():
    return sip(2, lambda x: x[0] + x[1], UNIT, lambda x, t: x[0] + x[1] * t >= 2.5 * t**2, integer=[0, 1])


@pytest.mark.parametrize(
    ("model", "lie"), list(itertools.product(["linear", "row", "whole"], [1.0, -1.0, "infeasible", "unbounded"]))
)
def test_no_false_claim_if_the_subsolver_is_wrong(model, lie):
    build, truth = MODELS.get(model, (whole, 3))
    result = solve(build(), subsolver=Liar(lie), max_iterations=25)
    assert_honest(result, truth)
    assert lie == "unbounded" or result.termination_condition == "optimal"


@pytest.mark.parametrize("lie", [1.0, -1.0, "infeasible", "unbounded"])
def test_g_is_checked_too(lie):
    simpson = (4 * math.tan(0.5) + math.tan(1)) / 6
    assert RelaxedProblem(above_tan(), subsolver=Liar(lie))([0, 0.5, 1]) == pytest.approx(simpson)


@pytest.mark.parametrize("options", [{"kernel": "gaussian"}, {"optimizer": "direct"}], ids=["gaussian", "direct"])
@pytest.mark.parametrize("lie", ["x too high", "infeasible"])
def test_a_search_on_g_alone_is_checked_too(lie, options, monkeypatch):
    corrupt(monkeypatch, LIES[lie], lambda backend: backend.solver is SolverName.HIGHS)
    assert_honest(solve(above_tan(), max_iterations=30, **options), MODELS["linear"][1])


@pytest.mark.parametrize(
    "form",
    [lambda a, b: a**2 + b**2 + a * b, lambda a, b: (a + b) ** 2 + (a - b) ** 2 + 2 * a * b],
    ids=["multiplied out", "with squares"],
)
def test_a_quadratic_form_that_needs_its_squares_to_be_convex_has_a_true_bound_from_any_x(form):
    problem = translate(sip(3, lambda x: x[0] + form(x[1], x[2]), UNIT, lambda x, t: x[0] >= t)).problem
    scales, cuts, plain = Scales(problem, is_convex=True), [np.ones((1, 1))], Preconditioner(np.zeros(3), np.ones(3))
    bounder = DualBounder(scales, cuts, problem.bounds, Gap(1e-8, 1.0), Clock(), plain)
    for x in np.random.default_rng(0).normal([1, 0, 0], [0, 0.1, 0.1], (20, 3)):
        assert bounder.examine(x, np.ones(1), None, is_local=False).bound == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("factor", [1e12, 1e30, 1e70])
def test_huge_multipliers_at_a_slack_x_neither_bound_nor_excuse_it(factor, monkeypatch):
    """They would inflate both the Lagrangian's Hessian and the value's rounding error. The optimum is at x = 100."""

    def lie(outcome):
        if outcome.x is None or len(outcome.x) != 2:
            return outcome
        multipliers = [np.full(len(own), factor) for own in outcome.multipliers]
        return replace(outcome, x=np.array([-3.0, 2.0]), multipliers=multipliers, duals=np.concatenate(multipliers))

    corrupt(monkeypatch, lie)
    model = sip(2, lambda x: x[1] / 100 - x[0], UNIT, lambda x, t: x[0] <= pyo.log(x[1]) + t)
    assert_honest(solve(model, max_iterations=6), 1 - math.log(100))


@pytest.mark.parametrize("x", [1e-13, 1e-24, 1e-60])
def test_the_curvature_of_an_entropy_beside_zero_gives_no_bound(x, monkeypatch):
    corrupt(monkeypatch, lambda outcome: outcome if outcome.x is None else replace(outcome, x=0 * outcome.x + x))
    model = sip(1, lambda x: 1 + x[0] * pyo.log(x[0]), UNIT, lambda x, t: x[0] <= 5 + t, bounds={0: (0, None)})
    assert_honest(solve(model, max_iterations=6), 1 - 1 / math.e)


def test_a_solvers_bound_at_an_early_stop_is_tested_too(monkeypatch):
    """The least x[2] is 0.25, at x[0] = 0. The back end raises x[2] and its bound by 1, and the search stops there."""
    honest = MixedIntegerBackend.solve

    def lying(*arguments):
        outcome = honest(*arguments)
        return replace(outcome, x=outcome.x + [1, 0, 0], bound=outcome.bound + 1)

    monkeypatch.setattr(MixedIntegerBackend, "solve", lying)
    limits = (lambda x, t: x[1] >= t * (1 - t), lambda x, t: x[2] >= x[0] * t + x[1])
    model = sip(3, lambda x: x[2], Interval(0, 0.9), *limits, bounds={0: (0, 3)}, integer=[0])
    result = solve(model, max_iterations=1)
    assert result.termination_condition == "maxIterations" and result.lower_bound <= 0.25
