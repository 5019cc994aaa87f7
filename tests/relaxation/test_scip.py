"""SCIP takes the nonlinear integer problems that our own tree does not finish."""

import math
import signal

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from helpers import UNIT, sip, solve

from pyomo_sip import maximum, norm
from pyomo_sip.clock import Clock, OutOfTime
from pyomo_sip.modeling.compiler.translate import translate
from pyomo_sip.relaxation import backend_chain
from pyomo_sip.relaxation.backends import scip
from pyomo_sip.relaxation.backends.scip_expressions import NotInScip, to_scip

BODIES = {
    **{
        name: lambda x, t, name=name: getattr(pyo, name)(x[0] * t + x[1] / 4)
        for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asinh", "atanh")
    },
    "acosh": lambda x, t: pyo.acosh(x[1] + t),
    "quotient": lambda x, t: x[0] / (x[1] + t),
    "powers": lambda x, t: x[0] ** 3 - t * (x[0] - x[1]) ** 2 + x[1] ** (1 + t) + (1 + t) ** x[0],
    "kinks": lambda x, t: abs(x[0] - t) - 2 * norm([x[0], t * x[1]]) - maximum(x[0], x[1] * t, t),
    "branches": lambda x, t: pyo.Expr_if(t <= 0.5, x[0] * x[1], x[1] * pyo.log(t - 0.5)),
}


def exported(function, points):
    problem = translate(sip(2, sum, UNIT, lambda x, t: function(x, t) <= 0)).problem
    model = pyscipopt.Model()
    model.hideOutput()
    x = [model.addVar(lb=value, ub=value) for value in (0.3, 1.7)]
    (constraint,) = problem.constraints
    bodies = list(to_scip(problem.graph, constraint.body, x, np.full(len(points), -3.0), points))
    return model, bodies, problem.values(constraint, np.array([0.3, 1.7]), points)


@pytest.mark.parametrize("name", BODIES)
def test_scip_gives_an_exported_function_the_same_values(name):
    model, bodies, expected = exported(BODIES[name], np.array([[0.25], [0.75]]))
    results = [model.addVar(lb=None) for _ in bodies]
    for body, result in zip(bodies, results, strict=True):
        model.addCons(body - result == 0)
    model.optimize()
    assert [model.getVal(result) for result in results] == pytest.approx(-3 * expected, abs=1e-6)


def test_a_function_that_scip_lacks_is_named():
    with pytest.raises(NotInScip, match="atan"):
        exported(lambda x, t: pyo.atan(x[0] * t), np.ones((1, 1)))


def parity(n, price):
    """At most n / 2 of n binaries may be 1. For odd n, branching alone needs exponentially many nodes to see that."""
    return sip(
        n + 1,
        lambda x: price(x[-1], x[0]) - sum(x[:-1]),
        UNIT,
        lambda x, t: 2 * t * sum(x[:-1]) <= n,
        bounds=dict.fromkeys(range(n + 1), (0, 1)),
        integer=range(n),
    )


@pytest.mark.parametrize(
    ("price", "ending"),
    [
        (lambda y, x: y * (1 + x), "locallyOptimal"),
        (lambda y, x: pyo.exp(y) - 1, "optimal"),
        (lambda y, x: y**2, "optimal"),
    ],
    ids=["nonconvex", "convex", "quadratic"],
)
def test_scip_solves_a_large_integer_problem_without_output(price, ending, capfd):
    result = solve(parity(21, price))
    assert (result.termination_condition, result.value) == (ending, pytest.approx(-10))
    assert capfd.readouterr() == ("", "")


def test_our_tree_goes_on_where_scip_lacks_a_function(monkeypatch):
    monkeypatch.setattr(backend_chain, "_SMALL_NONCONVEX_TREE", 1)
    result = solve(parity(5, lambda y, x: pyo.atan(y)), starts=1)
    assert (result.termination_condition, result.value) == ("locallyOptimal", pytest.approx(-2))


def market_split():
    """Cornuéjols and Dawande's problem, which takes SCIP hours."""
    model = scip.pyscipopt.Model()
    model.hideOutput()
    model.setParams(scip._PARAMETERS)
    x = [model.addVar(vtype="B") for _ in range(50)]
    for row in np.random.default_rng(0).integers(0, 100, (6, 50)).tolist():
        model.addCons(pyscipopt.quicksum(a * own for a, own in zip(row, x, strict=True)) == sum(row) // 2)
    return model


def test_scip_obeys_the_time_limit():
    with pytest.raises(OutOfTime):
        scip.optimize(market_split(), Clock(0.2))


def test_ctrl_c_inside_scip_reaches_python():
    class Key(pyscipopt.Eventhdlr):
        """Presses Ctrl-C from inside the solve."""

        def eventinit(self):
            self.model.catchEvent(pyscipopt.SCIP_EVENTTYPE.NODESOLVED, self)

        def eventexec(self, event):
            signal.raise_signal(signal.SIGINT)

    def note(*_):
        clock.was_interrupted = True

    model, clock = market_split(), Clock(math.inf)
    model.includeEventhdlr(Key(), "key", "")
    before = signal.signal(signal.SIGINT, note)
    try:
        with pytest.raises(KeyboardInterrupt):
            scip.optimize(model, clock)
    finally:
        signal.signal(signal.SIGINT, before)
