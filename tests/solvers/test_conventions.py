"""What Pyomo's users expect of any solver: Suffixes, keywords, and the objective's value."""

import json
import math
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from helpers import UNIT, highest, solve
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError

from pyomo_sip import Ball, Interval, SemiInfiniteConstraint, WorstCaseObjective, robustify
from pyomo_sip.algorithms.report import Report
from pyomo_sip.certificates.evidence import Evidence, PrimalEvidence, Stop
from pyomo_sip.solvers import solve as solving

FORMS = {
    "at least": lambda x, y, b: x + y >= b,
    "at most": lambda x, y, b: -x - y <= -b,
    "variables on both sides": lambda x, y, b: x >= b - y,
    "equality": lambda x, y, b: x + y == b,
    "equality, turned": lambda x, y, b: b == x + y,
    "equality of variables": lambda x, y, b: b - y == x,
    "range, below": lambda x, y, b: (b, x + y, 9),
    "range, above": lambda x, y, b: (-9, -x - y, -b),
    "range without a lower limit": lambda x, y, b: (-math.inf, -x - y, -b),
    "range of no width": lambda x, y, b: (b, x + y, b),
}


def importing(sense=1):
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(1, 5))
    m.b = pyo.Param(initialize=3, mutable=True)
    m.cost = pyo.Objective(expr=sense * (3 * m.x + m.y + 2 * m.z), sense=sense)
    m.dual, m.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def imported(m):
    return [m.dual[m.row], m.rc[m.x], m.rc[m.y], m.rc[m.z]]


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("form", FORMS)
def test_duals_and_reduced_costs_are_those_of_highs(form, sense):
    m = importing(sense)
    m.row = pyo.Constraint(expr=FORMS[form](m.x, m.y, m.b))
    pyo.SolverFactory("highs").solve(m)
    expected = imported(m)
    m.dual[m.row] = 77
    solve(m)
    assert imported(m) == pytest.approx(expected, abs=1e-6) and abs(expected[0]) == 3
    if "equality" not in form and "no width" not in form:
        m.del_component(m.row)
        m.row = SemiInfiniteConstraint(UNIT, rule=lambda m, t: FORMS[form](m.x, m.y, 3 - (t - 0.4) ** 2))
        solve(m)
        assert imported(m) == pytest.approx(expected, abs=1e-6)


def test_the_dual_of_a_semi_infinite_constraint_is_the_sum_over_its_points():
    """The best line above t**2 touches it at both ends, and lifting t**2 lifts its mean as much."""
    m = importing()
    m.cost.expr = m.x + m.z / 2
    m.x.setlb(None), m.z.setlb(None)
    m.row = SemiInfiniteConstraint(UNIT, rule=lambda m, t: m.x + m.z * t >= t**2)
    m.ball = SemiInfiniteConstraint(Ball([0, 0], 1), rule=lambda m, u: m.y >= u[0] / 2)
    m.cost.expr += 4 * m.y
    assert len([point for point in solve(m).support if point.constraint == "row"]) == 2
    assert (m.dual[m.row], m.dual[m.ball]) == pytest.approx((1, 4), abs=1e-6)


def test_duals_of_a_robustified_model_come_back_from_its_scaled_copy():
    m = importing()
    m.row = pyo.Constraint(expr=m.x + m.y >= m.b)
    robustify(m, m.b, Interval(1, 4))
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.row, 10), (m.y, 100)])
    scaling = pyo.TransformationFactory("core.scale_model")
    scaled = scaling.create_using(m)
    solve(scaled)
    scaling.propagate_solution(scaled, m)
    assert imported(m) == pytest.approx([3, 0, -2, 2], abs=1e-6)


def test_suffixes_with_recourse():
    m = importing()
    m.later = pyo.Var()
    m.follow, m.row = pyo.Constraint(expr=m.later == m.b), pyo.Constraint(expr=m.x + m.y >= m.later)
    robustify(m, m.b, Interval(1, 4), recourse=[m.later])
    solve(m)
    assert [abs(m.dual[m.row]), *imported(m)[1:]] == pytest.approx([3, 0, -2, 2], abs=1e-6)


def test_suffixes_are_never_stale(caplog):
    m = importing()
    m.row = pyo.Constraint(expr=m.x + m.y >= m.b)
    solve(m)
    m.b = 99
    assert solve(m).termination_condition == "infeasible" and not m.dual and not m.rc
    m.b, m.x.domain, m.dual[m.row] = 3, pyo.Integers, 77
    assert solve(m).value == pytest.approx(9) and not m.dual and "'dual' is left empty" in caplog.text


def test_suffixes_when_loading_later():
    m = importing()
    m.row = pyo.Constraint(expr=m.x + m.y >= m.b)
    results = pyo.SolverFactory("sip_anneal").solve(m, load_solutions=False)
    assert not m.dual
    m.solutions.load_from(results)
    assert imported(m) == pytest.approx([3, 0, -2, 2], abs=1e-6)
    loader = NewFactory("sip_anneal").solve(m, load_solutions=False).solution_loader
    assert (loader.get_duals()[m.row], loader.get_reduced_costs([m.y])[m.y]) == pytest.approx((3, -2), abs=1e-6)
    m.del_component(m.dual)
    results = pyo.SolverFactory("sip_anneal").solve(m, load_solutions=False, suffixes=["dual"])
    assert results.solution(0).constraint["c0"]["Dual"] == pytest.approx(3)


@pytest.mark.parametrize("factory", [pyo.SolverFactory, NewFactory])
def test_standard_keywords(factory, tmp_path, capsys):
    m, log = highest(UNIT, lambda t: t), tmp_path / "solve.log"
    keywords = {"solnfile": str(tmp_path / "x.sol"), "suffixes": ["dual"], "keepfiles": True, "report_timing": False}
    assert factory("sip_anneal").solve(m, logfile=log, **keywords).sip.value == pytest.approx(1)
    assert "EXIT: Optimal" in log.read_text() and capsys.readouterr().out == ""
    m.x[0].setub(0)
    with pytest.raises(NoOptimalSolutionError):
        factory("sip_anneal").solve(m, raise_exception_on_nonoptimal_result=True)


@pytest.mark.parametrize(("sense", "expected"), [(pyo.minimize, 2.25), (pyo.maximize, -1)])
def test_the_value_of_a_worst_case(sense, expected):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.goal = WorstCaseObjective([0, 1], Interval(0, 2), rule=lambda m, i, t: i + t * (m.x - t) + 1, sense=sense)
    assert pyo.value(m.goal, exception=False) is None
    with pytest.raises(ValueError, match="'x' has no value"):
        m.goal()
    m.x = 1
    assert pyo.value(m.goal) == pytest.approx(expected) and m.x.value == 1


def test_the_value_of_an_uncertain_objective_that_was_added_later():
    m = importing()
    m.row = pyo.Constraint(expr=m.x >= m.b)
    robustify(m, m.b, Interval(1, 4))
    m.cost.deactivate()
    m.goals = pyo.ObjectiveList()
    m.goals.add(m.b * m.x)
    assert solve(m).value == pytest.approx(16) == pyo.value(m.goals[1])


def test_pyomo_solve_reports_the_variables_of_a_worst_case(tmp_path):
    (tmp_path / "centre.py").write_text(
        "import pyomo.environ as pyo\nfrom pyomo_sip import Interval, WorstCaseObjective\n"
        "model = pyo.ConcreteModel()\nmodel.x = pyo.Var()\n"
        "model.goal = WorstCaseObjective(Interval(1, 5), rule=lambda m, t: abs(m.x - t))\n"
    )
    arguments = ["solve", "centre.py", "--solver=sip_anneal", "--results-format=json"]
    program = f"import pyomo_sip, pyomo.scripting.pyomo_main as p; p.main({arguments})"
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, capture_output=True)
    solution = json.loads((tmp_path / "results.json").read_text())["Solution"][1]
    assert (solution["Variable"]["x"]["Value"], solution["Objective"]["goal"]["Value"]) == pytest.approx((3, 2))


@pytest.mark.parametrize("proof", ["auto", "off"])
def test_an_answer_that_is_only_searched_is_warned_of(proof, monkeypatch, caplog):
    def searched(*arguments):
        return Report(Evidence(Stop.TIME, point=PrimalEvidence(1.0, "searched"), unproved=("c0",)))

    monkeypatch.setattr(solving, "solve_stated", searched)
    solve(highest(UNIT, lambda t: t), proof=proof)
    warnings = [record.getMessage() for record in caplog.records if record.name == "pyomo_sip"]
    assert ["not proved, for 'c0'" in text for text in warnings] == [True] * (proof == "auto")
