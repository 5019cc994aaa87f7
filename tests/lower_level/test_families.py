"""Constraints of one form, as one batch. The references are closed forms, or each constraint on a fine grid."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import UNIT, sip, solve

from pyomo_sip import Interval, SemiInfiniteConstraint, check
from pyomo_sip.algorithms.exchange import newton
from pyomo_sip.algorithms.separation import SeparationOracle
from pyomo_sip.lower_level.heuristic.line import LineSearch

COUNT = 12


def levels_above(curve, over=lambda i: UNIT):
    m = sip(COUNT, sum, UNIT)
    for i in range(COUNT):
        m.add_component(f"c{i}", SemiInfiniteConstraint(over(i), rule=lambda m, t: curve(i, t) <= m.x[i]))
    return m


def calls(monkeypatch, owner, name):
    function, made = getattr(owner, name), []
    monkeypatch.setattr(owner, name, lambda *args, **options: made.append(1) or function(*args, **options))
    return made


def test_members_of_any_size_and_interval_need_no_search_or_proof_of_their_own(monkeypatch):
    searches, proofs = calls(monkeypatch, LineSearch, "peaks"), calls(monkeypatch, LineSearch, "certify")
    heights = 10.0 ** np.linspace(-6, 6, COUNT)
    model = levels_above(lambda i, t: heights[i] * pyo.sin((i + 2) * t), lambda i: Interval(0, 3 / (i + 2)))
    model.cost.expr = sum(model.x[i] / heights[i] for i in range(COUNT))
    result = solve(model)
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    assert [model.x[i].value for i in range(COUNT)] == pytest.approx(heights, rel=1e-7, abs=0)
    assert len(searches) <= len(result.history) + 1 and len(proofs) <= 1


@pytest.mark.parametrize("width", [1e-2, 1e-5])
@pytest.mark.parametrize("spiked", [1, COUNT - 1])
def test_a_narrow_peak_of_one_member_is_found(spiked, width):
    def curve(i, t):
        return (3 if i == spiked else 0.5) * pyo.exp(-(((t - 0.123) / (width if i == spiked else 0.3)) ** 2))

    model = levels_above(curve)
    model.x.set_values(dict.fromkeys(range(COUNT), 1))
    found = check(model)
    assert (found.feasibility, found.constraint) == ("violated", f"c{spiked}")
    assert solve(model).value == pytest.approx(3 + (COUNT - 1) / 2)


def test_a_member_without_a_value_somewhere_is_not_proved():
    model = levels_above(lambda i, t: 0)
    model.wells = SemiInfiniteConstraint(
        range(COUNT), UNIT, rule=lambda m, i, t: pyo.sqrt((t - 0.123) ** 2 + m.x[i] - 1) <= 5
    )
    model.x.set_values({i: 1 - 1e-10 if i == 5 else 2 for i in range(COUNT)})
    assert [row.constraint for row in check(model).constraints if row.feasibility != "proved"] == ["wells[5]"]


@pytest.mark.parametrize("weight, value", [(0, 140.0100), (0.05, 172.2131)])
def test_many_constraints_take_few_searches_and_no_dense_system(weight, value, monkeypatch):
    """The values are from cvxpy, on a grid."""

    def parabolas(count):
        m = pyo.ConcreteModel()
        m.level, m.slope, m.bend = pyo.Var(range(count)), pyo.Var(range(count)), pyo.Var()
        m.area = pyo.Objective(
            expr=sum(m.level[i] + m.slope[i] / 2 + m.bend / 3 + weight * m.slope[i] ** 2 for i in range(count))
        )
        m.above = SemiInfiniteConstraint(
            range(count),
            UNIT,
            rule=lambda m, i, t: m.level[i] + m.slope[i] * t + m.bend * t**2 >= pyo.sin((2 + 3 * i / count) * t),
        )
        return m

    searches, dense = calls(monkeypatch, SeparationOracle, "separate"), calls(monkeypatch, newton, "_solve")
    result = solve(parabolas(200))
    assert result.feasibility == "proved" and result.value == pytest.approx(value, abs=1e-3)
    assert len(searches) <= 7 and not dense
