"""optimum="global". Most solves here begin with a poor incumbent, so that SCIP has to find the optimum itself."""

import io
import json
import math
import signal
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import UNIT, above_tan, printed, sip, solve
from pyomo.contrib.solver.common.factory import SolverFactory
from scipy.optimize import minimize_scalar

from benchmarks.problems import nonconvex
from pyomo_sip import Ball, Interval, Region, SemiInfiniteConstraint, SIPModelError, minimum, models
from pyomo_sip.algorithms.global_bound import loop
from pyomo_sip.algorithms.refinement.loop import solve_and_refine
from pyomo_sip.algorithms.report import Report
from pyomo_sip.certificates.evidence import Evidence, Stop
from pyomo_sip.cli import main
from pyomo_sip.relaxation.spatial.model import Finding, SpatialModel


@pytest.fixture(autouse=True)
def one_start(monkeypatch):
    def from_the_start(stated, options, *listeners):
        return solve_and_refine(stated, replace(options, warmstart=True), *listeners)

    monkeypatch.setattr(loop, "solve_stated", from_the_start)


def assert_certified(model, value, gap=1e-4, **options):
    result = solve(model, optimum="global", gap=gap, **options)
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    slack = 1e-6 * abs(value) + 1e-9 * (not value)
    assert result.lower_bound - slack <= value <= result.upper_bound + slack
    assert result.upper_bound - result.lower_bound <= gap * abs(value) + 100 * slack * (not value)
    return result


def two_wells(unit=1.0, weight=1.0, origin=0.0, reach=5.0):
    """The start is in a broad well. The worst case over a drift is least in a narrow one, near 3."""

    def height(z):
        return -1 / (1 + (z + 2) ** 2) - 2 / (1 + 400 * (z - 3) ** 2)

    m = sip(
        2,
        lambda x: x[1],
        Interval(-0.01, 0.01),
        lambda x, t: weight * height(x[0] / unit - origin + t) <= x[1],
        bounds={0: (unit * (origin - reach), unit * (origin + reach))},
    )
    m.x[0].value = unit * (origin - 2)
    best = minimize_scalar(lambda z: max(height(z - 0.01), height(z + 0.01)), bracket=(2.9, 3, 3.1), tol=1e-12)
    return m, weight * best.fun


def program(make):
    own = make(nonconvex.IN_PYOMO)
    return nonconvex.build(own), own.value


@pytest.mark.parametrize(
    "units",
    [{}, {"unit": 1e-9, "weight": 1e9}, {"unit": 1e8, "weight": 1e-8}, {"origin": 1e5}, {"reach": 1e4}],
    ids=["plain", "small x", "large x", "far from 0", "wide bounds"],
)
def test_the_narrow_well_is_found_in_any_units(units):
    assert_certified(*two_wells(**units))


@pytest.mark.parametrize(
    "make",
    [nonconvex.chebyshev_nodes, nonconvex.cover_square_by_two, nonconvex.moving_cubic],
    ids=["min-max with abs", "a minimum", "a Region that moves"],
)
def test_a_known_optimum_is_certified(make):
    assert_certified(*program(make))


def test_a_ball_that_moves():
    """A disc fits where x is outside (-1, 1), and the right side is the wider."""
    m = sip(2, lambda x: -x[1], UNIT, bounds={0: (-2, 3), 1: (0, 5)})
    m.x[0].value = -1.5
    m.fits = SemiInfiniteConstraint(
        Ball([m.x[0]], m.x[1]), rule=lambda m, u: (u[0] ** 2 - 1) * (u[0] + 2) * (u[0] - 3) <= 0
    )
    assert_certified(m, -1.0)


def test_integers_and_a_maximised_objective():
    m = sip(2, lambda x: x[1], UNIT, lambda x, t: x[1] <= pyo.sin(x[0] + t / 10), bounds={0: (0, 40)}, integer=[0])
    m.cost.sense = pyo.maximize
    values = [min(math.sin(n), math.sin(n + 0.1)) for n in range(41)]
    result = assert_certified(m, max(values))
    assert m.x[0].value == np.argmax(values)
    assert all(row.lower_bound <= max(values) + 1e-6 <= row.upper_bound + 2e-6 for row in result.progress)


def test_a_minimum_in_the_objective_and_in_an_ordinary_constraint():
    m = sip(1, lambda x: minimum(abs(x[0] + 2) + 1, 9 * abs(x[0] - 3) + 0.1), UNIT, bounds={0: (-9, 9)})
    m.either = pyo.Constraint(expr=minimum(m.x[0] - 2.9, 3.05 - m.x[0]) <= 0)
    m.x[0].value = -2
    assert_certified(m, 0.55)


def test_an_equality_and_a_half_line():
    """The equality makes x[1] the square of x[0], and the decay keeps x[0] above -1 / 2."""
    m = sip(2, lambda x: -x[1], UNIT, lambda x, t: t * x[1] == t * x[0] ** 2, bounds={0: (-3, 1)})
    m.decay = SemiInfiniteConstraint(Interval(0, math.inf), rule=lambda m, t: -m.x[0] * pyo.exp(-t) <= 0.5)
    m.x[0].value = -0.4
    assert_certified(m, -1.0)


def test_bounds_are_derived_from_the_incumbent():
    m = sip(1, lambda x: (x[0] ** 2 - 4) ** 2 + 1, UNIT, lambda x, t: t * x[0] >= -1)
    m.x[0].value = -0.9
    assert_certified(m, 1.0)


def test_an_optimum_of_zero():
    assert_certified(
        sip(1, lambda x: (x[0] ** 2 - 4) ** 2, UNIT, lambda x, t: t * x[0] >= -1, bounds={0: (-3, 3)}), 0.0
    )


def test_a_tiny_rate_is_not_taken_for_zero():
    """The narrow well doubles the rate, but either value is within SCIP's gap for a value of 0."""

    def rate(x):
        return -pyo.exp(-9000 / x[0]) * (1 - x[1] ** 2 + pyo.exp(-(((x[1] - 0.3) / 1e-4) ** 2)))

    result = solve(
        sip(2, rate, UNIT, lambda x, t: t * x[0] <= 400, bounds={0: (300, 2000), 1: (0, 1)}), optimum="global"
    )
    assert result.termination_condition == "feasible"
    assert result.lower_bound <= -1.91 * math.exp(-22.5) <= result.upper_bound


@pytest.mark.parametrize(
    "size, rate, power, at", [(2.0**20, 20, 1, 0.731), (7e6, 19, 1, 0.731), (5.5e8, 10.76, 2, 0.93)]
)
def test_the_bound_holds_where_a_factor_is_too_small_for_scip(size, rate, power, at):
    def leak(x, t):
        shape = 1.5 + (x[1] - 0.2) ** 2 - pyo.exp(-(((x[1] - at) / 1e-4) ** 2))
        return size * pyo.exp(-rate * x[0] ** power * (1 + t)) * shape <= x[2]

    result = solve(sip(3, lambda x: x[2], UNIT, leak, bounds={0: (0, 1), 1: (0, 1)}), optimum="global")
    assert result.lower_bound <= size * math.exp(-rate) * (0.5 + (at - 0.2) ** 2)


def test_an_optimum_at_which_the_slope_is_infinite():
    def cost(x, t):
        return x[0] ** 0.3 + 1.5 * (x[0] - 0.7) ** 2 - (t - 0.3) ** 2 <= x[1]

    m = sip(2, lambda x: x[1], UNIT, cost, bounds={0: (0, 1)})
    m.x[0].value = 0.5
    assert_certified(m, 1.5 * 0.7**2)


def test_a_term_that_scip_lacks_at_one_point():
    """t**x has no logarithm at t = 0. The constraint is x <= 2, and the least value is at x = pi / 2."""
    m = sip(1, lambda x: pyo.sin(3 * x[0]) + 2, UNIT, lambda x, t: t**2 <= t ** x[0] + 1e-9, bounds={0: (0.1, 9)})
    assert_certified(m, 1.0)


@pytest.mark.parametrize("sigmoid", [pyo.tanh, lambda a: 2 / (1 + pyo.exp(-2 * a)) - 1], ids=["tanh", "logistic"])
@pytest.mark.parametrize("side", [1, -1])
def test_the_flat_ends_of_a_steep_sigmoid_are_not_lost_to_overflow(sigmoid, side):
    def cost(x):
        return (x[0] ** 2 - 4) ** 2 * x[0] ** 2 + 2 - sigmoid(100 * x[0]) * side

    m = sip(1, cost, UNIT, lambda x, t: t * x[0] <= 9, bounds={0: (-3, 3)})
    m.x[0].value = -2 * side
    assert_certified(m, 1.0)


def test_an_infeasible_model_is_shown_to_be_so():
    m = sip(1, lambda x: x[0], UNIT, lambda x, t: pyo.sin(7 * x[0] + 4 * t) >= 0, bounds={0: (0, 9)})
    result = solve(m, optimum="global", starts=1)
    assert result.termination_condition == "infeasible" and "SCIP" in result.message


def test_infeasibility_is_not_taken_on_trust_where_free_variables_may_cancel(monkeypatch):
    """Only coefficients of 1e10 satisfy this, which is beyond SCIP."""
    monkeypatch.setattr(loop, "solve_stated", lambda *_: Report(Evidence(Stop.GAVE_UP)))
    m = sip(
        3, lambda x: pyo.sin(x[2]), UNIT, lambda x, t: abs(x[0] + x[1] * (1 + 1e-10 * t) - t) <= 0.1, bounds={2: (0, 9)}
    )
    assert solve(m, optimum="global").termination_condition != "infeasible"


def test_a_convex_model_needs_no_branch_and_bound(monkeypatch):
    monkeypatch.setattr(loop, "SpatialModel", None)
    result = solve(above_tan(), optimum="global")
    assert (result.termination_condition, result.progress) == ("optimal", ())


def test_a_wider_gap_takes_fewer_nodes():
    fine, coarse = (assert_certified(*program(nonconvex.slalom), gap=gap) for gap in (1e-5, 0.5))
    assert coarse.progress[-1].nodes < fine.progress[-1].nodes


def test_the_log_and_the_result_show_the_bounds_closing():
    log, (model, value) = io.StringIO(), two_wells()
    result = assert_certified(model, value, tee=log)
    lower, upper, *_ = np.transpose(result.progress)
    assert (lower[1:] >= lower[:-1]).all() and (upper[1:] <= upper[:-1]).all() and upper[0] > upper[-1]
    assert "lower bound" in log.getvalue() and f"{result.lower_bound:.9e}" in log.getvalue()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["progress"][-1]["lower_bound"] == lower[-1]


def test_the_other_interface_and_the_command(capsys):
    results = SolverFactory("sip_anneal").solve(models.build("watson2"), optimum="global")
    assert results.objective_bound == pytest.approx(models.watson2.VALUE, rel=1e-4)
    assert main(["solve", "watson2", "--optimum", "global", "--gap", "1e-3", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["termination_condition"] == "optimal"


def test_a_local_answer_names_the_option():
    assert 'optimum="global"' in solve(models.build("watson2")).message


def test_ctrl_c_in_the_tree_leaves_the_best_x_and_true_bounds(monkeypatch):
    raise_bound = loop._Loop._raise_bound

    def interrupting(self, earlier, bound, nodes):
        raise_bound(self, earlier, bound, nodes)
        if nodes == 20 and not self._clock.was_interrupted:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(loop._Loop, "_raise_bound", interrupting)
    model, value = program(nonconvex.sparse_array)
    result = solve(model, optimum="global")
    assert (result.termination_condition, result.feasibility) == ("userInterrupt", "proved")
    assert (
        -math.inf
        < result.lower_bound
        < value
        <= result.upper_bound + 1e-7
        == pytest.approx(pyo.value(model.cost), 1e-5)
    )


def test_the_nodes_are_limited():
    model, value = program(nonconvex.thinned_array)
    result = solve(model, optimum="global", max_iterations=1)
    assert result.termination_condition == "maxIterations" and result.lower_bound < value
    assert result.progress[-1].nodes <= 100


def test_a_bound_that_a_feasible_x_refutes_is_not_reported(monkeypatch):
    model, value = two_wells()
    findings = iter([Finding(value / 2 - 0.1, np.array([value, 3.0]), 1), Finding(-math.inf, None, 1)])
    monkeypatch.setattr(SpatialModel, "search", lambda *_: next(findings))
    result = solve(model, optimum="global")
    assert (result.termination_condition, result.lower_bound, result.progress) == ("feasible", -math.inf, ())
    assert result.value == pytest.approx(value)


def test_a_search_that_excludes_the_incumbent_gives_no_bound(monkeypatch):
    impose = SpatialModel._impose
    monkeypatch.setattr(SpatialModel, "_impose", lambda s, f, *at: impose(s, s._problem.graph.scaled(1, f, 5.0), *at))
    result = solve(two_wells()[0], optimum="global")
    assert (result.termination_condition, result.lower_bound) == ("feasible", -math.inf)


def waves(function, bounds=(-3, 3)):
    return sip(1, lambda x: pyo.sin(3 * x[0]), UNIT, lambda x, t: function(x[0], t) <= 2, bounds={0: bounds})


def with_a_black_box():
    simulator = pyo.ExternalFunction(lambda x, t: math.cos(x * t))
    m = waves(simulator)
    m.simulator = simulator
    return m


def undefined_outside():
    m = sip(1, lambda x: pyo.sin(9 * x[0]), UNIT, bounds={0: (0, 1)})
    m.c0 = SemiInfiniteConstraint(
        Region(UNIT, lambda t: [t**3 <= m.x[0]]), rule=lambda m, t: pyo.sqrt(m.x[0] - t**3) <= 2
    )
    return m


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: waves(lambda x, t: pyo.cos(x * t), (0, None)), r"'x\[0\]'.* no upper bound"),
        (lambda: waves(lambda x, t: pyo.cos(x * t), (-1e12, 3)), r"'x\[0\]'.* lower bound of -1e\+12 is too far"),
        (lambda: waves(lambda x, t: pyo.atan(x * t)), "'c0'.* 'atan'"),
        (with_a_black_box, "'c0'.* 'black box'"),
        (lambda: waves(lambda x, t: pyo.Expr_if(x <= t, x, t)), "'c0'.* condition"),
        (lambda: waves(lambda x, t: -pyo.exp(40 * x * t)), r"'c0'.* exp grows.* 'x\[0\]' closer bounds"),
        (undefined_outside, "'c0'.* sqrt may be undefined outside"),
        (lambda: models.build("reactor_cooler"), "state"),
    ],
    ids=["no bound", "a far bound", "a function", "a black box", "a condition", "overflow", "a domain", "a state"],
)
def test_what_cannot_be_bounded_is_refused_by_name(build, words):
    model = build()
    before = printed(model)
    with pytest.raises(SIPModelError, match=words):
        solve(model, optimum="global")
    assert printed(model) == before


@pytest.mark.parametrize("options", [{"optimum": "best"}, {"gap": 0}, {"optimum": "global", "kernel": "gaussian"}])
def test_bad_options_are_refused(options):
    with pytest.raises(ValueError, match="optimum|gap"):
        solve(above_tan(), **options)
