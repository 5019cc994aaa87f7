"""Minimax fits by quotients. The values are closed forms, or are checked by the alternation theorem."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import UNIT, polynomial, sip, solve, values

from pyomo_sip import Box, Interval, Points, SemiInfiniteConstraint, WorstCaseObjective


def fit(function, over, degrees, form="range", least=None, is_normalised=True):
    m = pyo.ConcreteModel()
    m.p, m.q = pyo.Var(range(degrees[0] + 1), initialize=0), pyo.Var(range(degrees[1] + 1), initialize=0)
    if is_normalised:
        m.q[0].fix(1)

    def error(t):
        p, q = polynomial(m.p.values(), t), polynomial(m.q.values(), t)
        return p / (q * function(pyo, t)) - 1 if form == "relative" else p / q - function(pyo, t)

    if form == "range":
        m.e = pyo.Var()
        m.cost = pyo.Objective(expr=m.e)
        m.fit = SemiInfiniteConstraint(over, rule=lambda m, t: (-m.e, error(t), m.e))
    else:
        m.fit = WorstCaseObjective(over, rule=lambda m, t: abs(error(t)))
    if least is not None:
        m.no_pole = SemiInfiniteConstraint(over, rule=lambda m, t: polynomial(m.q.values(), t) >= least)
    return m


def exp(module, t):
    return module.exp(t)


@pytest.mark.parametrize(
    "function, ends, degrees, options",
    [
        (exp, (-1, 1), (3, 3), {"form": "abs"}),
        (exp, (0, 5), (2, 2), {"form": "relative", "least": 1e-3}),
        (exp, (-1, 1), (2, 1), {"least": 1, "is_normalised": False}),
        (lambda module, t: module.sqrt(t), (0, 1), (3, 3), {"least": 1e-3}),
        (lambda module, t: 1e6 * module.exp(-t / 300), (200, 900), (2, 2), {}),
        (lambda module, t: module.exp(t) / (t - 0.5), (1, 2), (2, 1), {}),
    ],
    ids=["abs", "relative", "no fixed coefficient", "poles near the set", "large units", "a negative denominator"],
)
def test_the_error_alternates_and_is_shown_to_be_least(function, ends, degrees, options):
    m = fit(function, Interval(*ends), degrees, **options)
    result = solve(m)
    t = ends[0] + (ends[1] - ends[0]) * np.sin(np.linspace(0, np.pi / 2, 100_001)) ** 2
    p, q = (polynomial([v.value for v in var.values()], t) for var in (m.p, m.q))
    error = (p / q - function(np, t)) / (function(np, t) if options.get("form") == "relative" else 1)
    peaks = [np.abs(part).max() for part in np.split(error, np.flatnonzero(np.diff(error > 0)) + 1)]
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    assert peaks == pytest.approx([result.value] * (sum(degrees) + 2), rel=1e-5)
    assert result.value * (1 - 1e-6) <= result.lower_bound <= max(peaks)
    assert len(result.history) <= 15
    assert sum(entry.multiplier for entry in result.support) == pytest.approx(1, rel=1e-3)
    assert options.get("least", 0) * (1 - 1e-7) <= np.abs(q).min() < 1e3


@pytest.mark.parametrize("form", ["range", "abs"])
@pytest.mark.parametrize("half", [1e-1, 1e-3])
def test_an_exact_fit_ends_at_the_bound_0(half, form):
    m = fit(lambda module, t: t / (half + t), UNIT, (1, 1), form)
    result = solve(m)
    assert (result.termination_condition, result.lower_bound) == ("optimal", 0)
    assert [m.p[1].value, m.q[1].value] == pytest.approx([1 / half, 1 / half])


def test_exp_on_the_half_line():
    """Cody, Meinardus and Varga's value for two quadratics."""
    result = solve(fit(lambda module, t: module.exp(-t), Interval(0, math.inf), (2, 2)))
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(7.35867e-3, rel=1e-5))


@pytest.mark.parametrize("has_no_pole, best", [(False, 1 / 3), (True, 1)])
def test_the_denominator_may_change_its_sign_between_bands(has_no_pole, best):
    """A constant over a line fits the sign of t on 1 <= |t| <= 2. With a pole at 0, 4 / (3 t) is the best."""
    m = sip(4, lambda x: x[3], Interval(-2, 2), *[lambda x, t: x[1] + x[2] * t >= 1] * has_no_pole)
    m.x[1].value = 1
    for name, sign in (("below", -1), ("above", 1)):
        rule = lambda m, t, sign=sign: abs(m.x[0] / (m.x[1] + m.x[2] * t) - sign) <= m.x[3]  # noqa: E731
        m.add_component(name, SemiInfiniteConstraint(Interval(*sorted([sign, 2 * sign])), rule=rule))
    result = solve(m)
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(best))


@pytest.mark.parametrize("least, word", [(0.01, "optimal"), (None, "locallyOptimal")])
def test_on_separate_points_only_a_constraint_gives_the_sign(least, word):
    result = solve(fit(exp, Points([0, 0.5, 1]), (0, 1), least=least))
    assert result.termination_condition == word
    assert (result.lower_bound > 0) == (least is not None)


def test_a_bound_that_binds_has_its_multiplier():
    """1 / (1 + x t) falls from 1 to at best 1 / 3, and the target falls to 0."""
    m = sip(2, lambda x: x[1], UNIT, lambda x, t: abs(1 / (1 + x[0] * t) - (1 - t)) <= x[1], bounds={0: (0, 2)})
    m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert solve(m).termination_condition == "optimal"
    assert (values(m), m.rc[m.x[0]]) == (pytest.approx([2, 1 / 3]), pytest.approx(-1 / 9, rel=1e-5))


def test_a_limit_leaves_a_feasible_x():
    result = solve(fit(exp, UNIT, (2, 2)), max_iterations=1)
    assert (result.termination_condition, result.feasibility, len(result.history)) == ("maxIterations", "proved", 1)
    assert result.lower_bound <= 4.4727e-6 <= result.value


@pytest.mark.parametrize("options", [{"strict": True}, {"optimum": "global"}])
def test_options_keep_the_bound(options):
    result = solve(fit(exp, UNIT, (1, 1)), **options)
    assert (result.termination_condition, result.max_violation < 1e-12) == ("optimal", True)
    assert result.value == pytest.approx(solve(fit(exp, UNIT, (1, 1))).value, rel=1e-5)


def test_the_sets_may_differ_in_dimension():
    m = sip(3, lambda x: x[2], Box([0, 0], [1, 1]), lambda x, u: abs(x[0] / (1 + x[1] * u[0]) - u[1]) <= x[2])
    m.other = SemiInfiniteConstraint(Box([0] * 3, [1] * 3), rule=lambda m, u: m.x[0] * u[0] * u[1] * u[2] <= 10)
    assert solve(m).value == pytest.approx(0.5)
