"""`pyo.ExternalFunction` with a Python callable. Expected values are closed forms."""

import json
import math
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_sip import (
    Ball,
    Box,
    Interval,
    Lattice,
    Points,
    Region,
    RelaxedProblem,
    SemiInfiniteConstraint,
    Simplex,
    SIPModelError,
    WorstCaseObjective,
    check,
    clock,
    robustify,
)


def solve(m, **options):
    return pyo.SolverFactory("sip_anneal").solve(m, **options).sip


def recorded(function):
    calls = []
    return lambda *arguments: calls.append(arguments) or function(*arguments), calls


def overshoot(x, t):
    return math.sin(3 * t) - x**3


def least_x(*callables, **keywords):
    """The least x with f(x, t) <= 0 on [0, 1]. For `overshoot` it is 1."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0.5, 4), initialize=3)
    m.cost = pyo.Objective(expr=m.x)
    m.f = pyo.ExternalFunction(*callables, **keywords)
    m.calm = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, t: m.f(m.x, t) <= 0)
    return m


def best_line(function):
    m = pyo.ConcreteModel()
    m.a, m.b, m.f = pyo.Var(), pyo.Var(), pyo.ExternalFunction(function)
    m.error = WorstCaseObjective(Interval(0, 1), rule=lambda m, t: abs(m.a + m.b * t - m.f(t)))
    return m


def test_of_the_index_alone_it_is_data_and_each_call_is_made_once():
    function, calls = recorded(math.sqrt)
    result = solve(best_line(function))
    assert (result.termination_condition, result.feasibility) == ("optimal", "searched")
    assert result.value == pytest.approx(1 / 8, rel=1e-7)
    assert json.loads(json.dumps(result.to_dict()))["black_box_calls"] == len(calls) == len(set(calls)) < 1000


@pytest.mark.parametrize("noise", [0, 1e-10, 1e-7])
def test_of_a_variable_it_takes_few_calls_within_the_bounds(noise):
    function, calls = recorded(lambda x, t: overshoot(x, t) + noise * math.sin(1e9 * (x + t)))
    result = solve(least_x(function))
    assert (result.termination_condition, result.feasibility) == ("locallyOptimal", "searched")
    assert result.value == pytest.approx(1, rel=1e-7)
    assert result.black_box_calls == len(calls) < 1000
    assert all(0.5 <= x <= 4 and 0 <= t <= 1 for x, t in calls)


@pytest.mark.parametrize("form", ["gradient", "hessian", "fgh", "fgh without a Hessian"])
def test_derivatives_that_are_given_are_used(form):
    gradient, gradients = recorded(lambda a, _: np.array([-3 * a[0] ** 2, 3 * math.cos(3 * a[1])]))
    hessian, hessians = recorded(lambda a, _: [-6 * a[0], 0, -9 * math.sin(3 * a[1])])

    def fgh(a, order, fixed):
        return overshoot(*a), gradient(a, fixed) if order else None, hessian(a, fixed) if order > 1 else None

    forms = {
        "gradient": {"function": overshoot, "gradient": gradient},
        "hessian": {"function": overshoot, "gradient": gradient, "hessian": hessian},
        "fgh": {"fgh": fgh},
        "fgh without a Hessian": {"fgh": lambda a, order, fixed: fgh(a, min(order, 1), fixed)},
    }
    result = solve(least_x(**forms[form]))
    assert (result.termination_condition, result.value) == ("locallyOptimal", pytest.approx(1, rel=1e-7))
    assert gradients and bool(hessians) == (form in ("hessian", "fgh"))


@pytest.mark.parametrize(
    ("points", "contains", "highest"),
    [
        (Box([1, 1], [2, 3]), lambda a, b: 1 <= a <= 2 and 1 <= b <= 3, 6),
        (Ball([2, 2], 1), lambda a, b: math.hypot(a - 2, b - 2) <= 1 + 1e-10, (2 + 0.5**0.5) ** 2),
        (Simplex(2), lambda a, b: min(a, b) >= 0 and a + b <= 1 + 1e-10, 1 / 4),
        (Region(Box([0, 0], [4, 4]), lambda u: u[0] + 2 * u[1] <= 4), lambda a, b: a + 2 * b <= 4 + 1e-9, 2),
        (Points([[1, 2], [3, 1]]), lambda *u: u in ((1, 2), (3, 1)), 3),
        (Lattice([1, 1], [3, 2]), lambda a, b: a % 1 == b % 1 == 0, 6),
    ],
)
def test_it_is_called_in_the_set_only_and_is_never_proved(points, contains, highest):
    function, calls = recorded(lambda x, a, b: a * b - x**2)
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0.1, None), initialize=1), pyo.ExternalFunction(function)
    m.cost = pyo.Objective(expr=m.x)
    m.above = SemiInfiniteConstraint(points, rule=lambda m, u: m.f(m.x, u[0], u[1]) <= 0)
    result = solve(m)
    assert result.value == pytest.approx(highest**0.5, rel=1e-7)
    assert result.feasibility == check(m).feasibility == check(m).constraints[0].feasibility == "searched"
    assert all(x >= 0.1 and contains(a, b) for x, a, b in calls)
    assert solve(m, proof="required").termination_condition == "error"


def test_it_is_not_called_beyond_a_set_that_moves():
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, 1), initialize=0.9), pyo.ExternalFunction(lambda t: math.sqrt(t) * math.sqrt(1 - t))
    m.cost = pyo.Objective(expr=m.x)
    m.low = SemiInfiniteConstraint(Interval(m.x, 1), rule=lambda m, t: m.f(t) <= 0.4)
    assert solve(m).value == pytest.approx(0.8)


def test_an_objective_and_an_ordinary_row_in_small_and_large_units():
    m = pyo.ConcreteModel()
    m.farads, m.ohms = pyo.Var(bounds=(1e-12, 1e-6), initialize=1e-8), pyo.Var(bounds=(10, 1e6), initialize=1e3)
    m.price, m.delay = pyo.ExternalFunction(lambda c, r: 1e9 * c + 1e-3 * r), pyo.ExternalFunction(np.multiply)
    m.cost = pyo.Objective(expr=m.price(m.farads, m.ohms))
    m.timing = pyo.Constraint(expr=m.delay(m.farads, m.ohms) == 4e-6)
    result = solve(m)
    assert (result.termination_condition, result.value) == ("locallyOptimal", pytest.approx(4, rel=1e-7))


def test_uncertain_params_and_states():
    m = pyo.ConcreteModel()
    m.x, m.level = pyo.Var(bounds=(0, 9), initialize=1), pyo.Var(bounds=(0, 10), initialize=1)
    m.p, m.f = pyo.Param(initialize=1, mutable=True), pyo.ExternalFunction(lambda s, x, p: s**3 + x - p - 9)
    m.cost = pyo.Objective(expr=m.x)
    m.balance, m.safe = pyo.Constraint(expr=m.f(m.level, m.x, m.p) == 0), pyo.Constraint(expr=m.level <= 2)
    robustify(m, m.p, Interval(0, 3), states=[m.level])
    result = solve(m)
    assert (result.value, result.feasibility) == (pytest.approx(4), "searched")


def test_recourse_is_kept_within_its_bounds():
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 4), initialize=0), pyo.Param(initialize=1, mutable=True)
    m.cost, m.f = pyo.Objective(expr=m.x), pyo.ExternalFunction(lambda y: math.sqrt(y) ** 2)
    m.enough, m.paid = pyo.Constraint(expr=m.f(2 * m.y) >= m.p), pyo.Constraint(expr=2 * m.y - m.p <= m.x - 1)
    robustify(m, m.p, Interval(1, 3), recourse=[m.y])
    assert solve(m).value == pytest.approx(1)


def test_a_large_lattice_is_searched_and_a_distant_answer_is_reached():
    m = pyo.ConcreteModel()
    m.x, m.f = pyo.Var(bounds=(0, None)), pyo.ExternalFunction(lambda x, a, b: 1e6 - (a - 700) ** 2 - (b - 31) ** 2 - x)
    m.cost = pyo.Objective(expr=m.x)
    m.above = SemiInfiniteConstraint(Lattice([0, 0], [2000, 2000]), rule=lambda m, u: m.f(m.x, *u) <= 0)
    result = solve(m)
    assert result.value == pytest.approx(1e6, rel=1e-9) and result.black_box_calls < 2000


def test_constant_arguments_arrive_as_they_were_given():
    m = pyo.ConcreteModel()
    m.x, m.row = pyo.Var(), pyo.Param(initialize=1, mutable=True)
    m.f = pyo.ExternalFunction(lambda name, table, i, j, t: getattr(math, name)(table[i][j] * t))
    m.cost = pyo.Objective(expr=m.x)
    table = np.array([[1.0, 2.0], [3.0, 4.0]])
    m.above = SemiInfiniteConstraint(
        Interval(0, 1), rule=lambda m, t: m.x >= m.f("exp", table, m.row, 0, t) + m.f("sqrt", table, 1, 1, m.row)
    )
    assert solve(m).value == pytest.approx(math.exp(3) + 2)


@pytest.mark.parametrize("with_hessian", [False, True])  # the second goes through CasADi
@pytest.mark.parametrize("failure", [ZeroDivisionError("stalled"), math.nan, math.inf, None, "1", 1j, [1, 2]])
def test_a_failure_names_the_constraint_and_the_point_and_leaves_the_model(failure, with_hessian):
    def function(x, t):
        if not 1.05 < x < 2.95:
            return overshoot(x, t)
        if isinstance(failure, Exception):
            raise failure
        return failure

    derivatives = (lambda a, _: [-3 * a[0] ** 2, 3 * math.cos(3 * a[1])], lambda a, _: [-6 * a[0], 0, 0])
    m = least_x(function, *derivatives[: 2 * with_hessian])
    with pytest.raises(
        SIPModelError, match=r"'calm' at the index point [\d.]+: the external function f\([\d.]+, "
    ) as e:
        solve(m, starts=1)
    assert m.x.value == 3 and (e.value.__cause__ is failure or not isinstance(failure, Exception))
    with pytest.raises(SIPModelError, match="'calm'"):
        RelaxedProblem(m, starts=1)([[0.5]])


@pytest.mark.parametrize("call", [5, 40, 150])
@pytest.mark.parametrize("ending", ["userInterrupt", "maxTimeLimit"])
def test_the_time_limit_and_ctrl_c_hold_between_calls(ending, call, monkeypatch):
    """Each call takes one second of a clock that otherwise stands still."""
    calls = []

    def function(x, t):
        calls.append(x)
        if len(calls) == call and ending == "userInterrupt":
            signal.raise_signal(signal.SIGINT)
        return overshoot(x, t)

    monkeypatch.setattr(clock, "perf_counter", lambda: len(calls))
    result = solve(least_x(function), time_limit=call if ending == "maxTimeLimit" else None)
    assert result.termination_condition == ending
    assert call <= result.black_box_calls == len(calls) <= 1.1 * call + 5


def test_chains_and_executors():
    function, calls = recorded(overshoot)
    with ThreadPoolExecutor(1) as threads:
        assert solve(least_x(function), chains=2, executor=threads).black_box_calls == len(calls)
    with ProcessPoolExecutor(1) as processes:
        result = solve(least_x(overshoot), chains=2, executor=processes)
        assert result.value == pytest.approx(1) and result.black_box_calls >= len(calls)
        with pytest.raises(SIPModelError, match="'f' cannot be sent to another process"):
            solve(least_x(function), chains=2, executor=processes)


def test_a_plot_shows_it():
    pytest.importorskip("matplotlib")
    from pyomo_sip import plot

    function, calls = recorded(overshoot)
    assert plot.constraint(least_x(function).calm).lines
    assert all(x == 3 and 0 <= t <= 1 for x, t in calls[-10:])


def test_what_cannot_take_it_is_refused_by_name():
    with pytest.raises(SIPModelError, match="'f' has no form for a subsolver"):
        solve(least_x(overshoot), subsolver="scip_direct")
    with pytest.raises(SIPModelError, match="'calm'.*'f' is in a compiled AMPL library"):
        solve(least_x(library="steam.so", function="enthalpy"))
    m = least_x(overshoot)
    m.far = SemiInfiniteConstraint(Interval(0, math.inf), rule=lambda m, t: m.f(m.x, t) <= 0)
    with pytest.raises(SIPModelError, match="'far'.*'f' depends on an unbounded index"):
        solve(m)
    m.far.deactivate()
    with pytest.raises(SIPModelError, match="'f' is not supported here"):
        m.shape = SemiInfiniteConstraint(Region(Interval(0, 1), lambda t: m.f(1, t) <= 0), rule=lambda m, t: m.x >= t)
        solve(m)
