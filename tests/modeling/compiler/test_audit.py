import dataclasses
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import UNIT, highest, polynomial, sip, solve, values
from pyomo.core.expr.numeric_expr import UnaryFunctionExpression

from pyomo_sip import Interval, WorstCaseObjective, models, robustify
from pyomo_sip.modeling.compiler.audit import disagreement
from pyomo_sip.modeling.compiler.translate import translate
from pyomo_sip.reformulations.base import SupportPoint
from pyomo_sip.solvers import solve as solving


def model():
    m = sip(2, lambda x: x[0] + x[1], UNIT, lambda x, t: x[0] >= t**2, lambda x, t: x[0] + x[1] >= t - 50)
    m.x[1].setub(15)
    m.row = pyo.Constraint(expr=(1, m.x[1], 9))
    return m


def changed(entries, position, **fields):
    entries[position] = dataclasses.replace(entries[position], **fields)


def shift(translation, name):
    """A relative error of 1e-7 in a semi-infinite constraint."""
    problem, [piece] = translation.problem, translation.sources[name].pieces
    piece.bodies[0] = problem.graph.scaled(1, piece.bodies[0], 1e-7 if name == "c0" else 1e-5)
    changed(problem.constraints, int(name[1]), body=piece.bodies[0])


@pytest.mark.parametrize(
    ("corrupt", "words"),
    [
        (lambda t: setattr(t.problem, "objective", t.problem.graph.scaled(2, t.problem.objective)), "Objective 'cost'"),
        (lambda t: changed(t.problem.rows, 0, lower=0.0), "Constraint 'row'"),
        (lambda t: changed(t.problem.rows, 0, upper=8.0), "Constraint 'row'"),
        (lambda t: changed(t.problem.rows, 0, lower=20.0, upper=30.0), "Constraint 'row'"),
        (lambda t: t.problem.rows.clear(), "Constraint 'row'"),
        (lambda t: t.problem.constraints.pop(), "'c1' is missing"),
        (lambda t: shift(t, "c0"), "Constraint 'c0' at 1 "),
        (lambda t: shift(t, "c1"), "Constraint 'c1' at "),
        (lambda t: changed(t.problem.variables, 0, lower=5.0), "bounds of variable 'x[0]'"),
    ],
)
def test_a_corrupted_translation_is_an_error(corrupt, words, monkeypatch):
    def corrupted(*arguments, **keywords):
        translation = translate(*arguments, **keywords)
        corrupt(translation)
        return translation

    monkeypatch.setattr(solving, "translate", corrupted)
    m = model()
    result = solve(m)
    assert result.termination_condition == "error" and words in result.message
    assert (result.lower_bound, result.upper_bound, result.feasibility) == (-math.inf, math.inf, "violated")
    assert values(m) == [None, None]


@pytest.mark.parametrize("function", [math.cos, lambda t: math.sqrt(-1 - t)])
def test_a_function_that_pyomo_evaluates_differently_fails_the_audit(function):
    result = solve(highest(UNIT, lambda t: UnaryFunctionExpression((t,), "sin", function)))
    assert result.termination_condition == "error"


def test_a_param_that_changes_during_the_solve_fails_the_audit():
    m = model()
    m.p, m.q = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=1, mutable=True)
    m.late = pyo.Constraint(expr=m.x[1] >= m.p * m.q)
    robustify(m, m.p, Interval(0, 2))
    assert solve(m, callback=lambda _: m.p.set_value(5)).value == pytest.approx(3)
    assert solve(m, callback=lambda _: m.q.set_value(5)).termination_condition == "error"


def test_a_path_constraint_is_audited_on_the_element_of_its_point():
    m = models.build("bryson_denham", 4)
    translation = translate(m)
    x = np.random.default_rng(0).normal(size=translation.problem.size)
    support = [SupportPoint("wall", np.array([0.6]), 1.0)]
    assert disagreement(translation, x, support) is None
    pieces = translation.sources["wall"].pieces
    pieces[2].bodies = pieces[1].bodies
    assert "'wall' at 0.6" in disagreement(translation, x, support)


def at(m, x, *points):
    return disagreement(translate(m), np.array(x, float), [SupportPoint("c0", np.array([t]), 1.0) for t in points])


def test_powers_of_calendar_years_cancel_badly_and_pass():
    x = np.polynomial.Polynomial.fromroots(np.linspace(1990, 2020, 6)).coef
    rules = [
        lambda x, t: polynomial(x, t) / 3 <= 0.1,
        lambda x, t: pyo.sin(polynomial(x, t) / 7) + abs(polynomial(x, t / 3 * 3)) <= 0.1,
    ]
    for rule in rules:
        assert at(sip(7, sum, Interval(1990, 2020), rule), x, *np.linspace(1990, 2020, 50)) is None


@pytest.mark.parametrize(
    ("function", "point"),
    [
        (lambda t: t / (1 + t), math.inf),
        (lambda t: 1 / (1 + pyo.exp(t)), 1e4),
        (lambda t: pyo.sqrt(0.3 - 3 * t), 0.1),
        (lambda t: pyo.Expr_if(t <= 0, 0, t * pyo.log(t)), 0.0),
        (lambda t: t / t, 0.0),
    ],
)
def test_values_at_jumps_and_at_the_edge_of_a_domain_pass(function, point):
    assert at(highest(UNIT, function), [1], point) is None


def test_single_precision_data_and_an_infinite_limit_pass():
    m = model()
    m.p = pyo.Param(initialize=1, mutable=True)
    m.single = pyo.Constraint(expr=np.float32(0.3) * m.x[1] + np.float32(0.1) * m.p >= np.float32(0.7))
    assert solve(m).value == pytest.approx(3)
    m.single.set_value(m.x[1] >= m.p)
    m.p = math.inf
    assert solve(m).termination_condition == "infeasible"


def test_an_expression_deeper_than_the_stack_is_audited():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))

    def nested(m, t):
        result = t + m.x
        for _ in range(1500):
            result = abs(result)
        return result

    m.goal = WorstCaseObjective(UNIT, rule=nested)
    assert disagreement(translate(m), np.array([0.5, 2.0]), []) is None
