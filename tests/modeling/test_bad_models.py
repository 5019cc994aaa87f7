import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import UNIT, above_tan, highest, printed, solve
from scipy import special

from pyomo_sip import (
    Ball,
    Box,
    Ellipsoid,
    Interval,
    Points,
    Polytope,
    Region,
    SemiInfiniteConstraint,
    Simplex,
    SIPModelError,
    Union,
)

BAD_SETS = [
    (lambda: Interval(1, 0), "empty.*Swap"),
    (lambda: Interval(0, math.nan), "NaN"),
    (lambda: Interval(math.inf, math.inf), "empty"),
    (lambda: Interval(None, 1), "NaN or None"),
    (lambda: Box([0, 0], [1]), "dimensions differ"),
    (lambda: Box([], []), "empty"),
    (lambda: Box(0, 1), "sequence"),
    (lambda: Ball([0, 0], -1), "empty"),
    (lambda: Ball([0, 0], 1, 3), "norm"),
    (lambda: Ellipsoid([0, 0], np.eye(3)), "dimensions differ"),
    (lambda: Ellipsoid([0, 0], [[1, 0], [0, -1]]), "positive definite"),
    (lambda: Simplex(0), "empty"),
    (lambda: Simplex(2.5), "not a whole number"),
    (lambda: Interval(-1e308, 1e308), "math.inf"),
    (lambda: Ball([0, 0], 1e308), "largest float"),
    (lambda: Region(UNIT, lambda m, t: [t <= 0.5]), "Region.*no model"),
    (lambda: Region(UNIT, lambda t: [0.2 <= t <= 0.5]), "pyo.inequality"),
    (lambda: Polytope([[1, 0], [0, 1]], [1, 1]), "not bounded"),
    (lambda: Polytope([[1], [-1]], [0, -1]), "empty"),
    (lambda: Polytope([[1], [-1]], [0]), "dimensions differ"),
    (lambda: Points([]), "empty"),
    (lambda: Points([0, math.nan]), "NaN"),
    (lambda: Union(UNIT, Box([0, 0], [1, 1])), "dimensions differ"),
    (lambda: Union(), "empty"),
    (lambda: Region(UNIT, lambda t: [t**2 >= 4]), "empty"),
    (lambda: Region(UNIT, lambda t: [t]), "inequalities"),
    (lambda: pyo.Reals, "Use Interval"),
    (lambda: [1, 2], "no infinite set"),
]


@pytest.mark.parametrize(("make", "words"), BAD_SETS)
def test_a_bad_set_is_refused_with_its_remedy(make, words):
    m = above_tan()
    with pytest.raises(SIPModelError, match=words):
        m.bad = SemiInfiniteConstraint(make(), rule=lambda m, u: m.x[0] >= 0)
        solve(m)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (lambda m, t: m.x[0] >= math.sin(t), "`math`.*pyo.sin"),
        (lambda m, t: m.x[0] >= float(t), "`math`"),
        (lambda m, t: m.x[0] >= (t if t > 0.5 else 0), "Expr_if"),
        (lambda m, t: m.x[0] >= max(t, 0.5), "maximum"),
        (lambda m, t: 0 <= m.x[0] - t <= 1, r"chains two.*\(lower, body, upper\)"),
        (lambda m, t: m.x[0] >= t and m.x[1] <= 1, "Expr_if"),
        (lambda m, t: m.x[0] >= (1 if 0 <= 1 <= 2 and t <= 0.5 else 0), "Expr_if"),
        (lambda m, t: (2, m.x[0] - t, 1), "lower limit exceeds"),
        (lambda m, t: pyo.inequality(2, m.x[0] - t, 1), "lower limit exceeds"),
        (lambda m, t: m.x[0] >= t ^ 2, r"Write \*\*"),
        (lambda m, t: m.x[0] ^ 2 >= t, r"Write \*\*"),
        (lambda m, t: m.x[0] >= t % 0.3, "pyo.floor"),
        (lambda m, t: m.x[0] >= 2 * (t >= 0.5), "comparison as a number"),
        (lambda m, t: m.x[0] >= special.airy(t)[0], "SciPy"),
        (lambda m, t: m.x[0] >= np.arctan2(t, 1), "NumPy"),
        (lambda m, t: m.x[0] >= pyo.sin(np.array([t, t])), "a vector"),
        (lambda m, t: m.x * t >= 1, "whole indexed Var"),
        (lambda m, t: m.x[0].value >= t, "the Var itself"),
        (lambda m, t: (m.x[0] >= t, m.x[1] >= t), "several relations"),
        (lambda t: t <= 1, "the model first"),
        (lambda t, m: m.x[0] >= t, "the model first"),
        (lambda m, t: m.x[0] >= pyo.value(t), "pyo.value"),
        (lambda m, t: m.x[0] >= t[0], "dimension"),
        (lambda m, t: m.x[0] >= [1, 2][t], "key"),
        (lambda m, t: m.x[0] > t, "strict"),
        (lambda m, t: m.x[0] - t, "Return an inequality"),
        (lambda m, t: None, "Return an inequality"),
    ],
)
def test_bad_rules_leave_the_model_as_it_was(rule, words):
    m = above_tan()
    before = printed(m)
    with pytest.raises(SIPModelError, match=f"'bad'.*({words})"):
        m.bad = SemiInfiniteConstraint(UNIT, rule=rule)
    assert printed(m) == before


def add(m, **components):
    for name, component in components.items():
        m.add_component(name, component)


def over(region, rule=lambda m, t: m.x[0] >= t):
    return SemiInfiniteConstraint(region, rule=rule)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda m: m.cost.deactivate(), "no active objective"),
        (lambda m: add(m, more=pyo.Objective(expr=m.x[0])), "2 active objectives.*'more'"),
        (lambda m: add(m, bad=over(UNIT, lambda m, t: m.x[0] >= m.p * t)), "'bad'.*Param 'p' has no value"),
        (lambda m: add(m, bad=over(Interval(0, m.p))), "'bad'.*Param 'p' has no value"),
        (lambda m: add(m, bad=over(Interval(0, -m.one))), "'bad'.*empty"),
        (lambda m: add(m, bad=over(UNIT, lambda m, t: m.x[0] >= t / (m.one - 1))), "'bad'.*undefined"),
        (lambda m: add(m, bad=over(UNIT, lambda m, t: m.x[0] >= m.outside(t))), "'bad'.*external function"),
        (lambda m: add(m, bad=over(UNIT, lambda m, t: m.x[t] >= 0)), "'bad'.*ContinuousSet"),
        (lambda m: m.x[1].fix(None), "fixed variable 'x.1.' has no value"),
        (lambda m: add(m, s=pyo.SOSConstraint(var=m.x, sos=1)), "SOSConstraint 's' is not supported"),
    ],
)
def test_a_fault_found_at_the_solve_names_its_component(spoil, words):
    m = above_tan()
    m.p, m.one = pyo.Param(mutable=True), pyo.Param(mutable=True, initialize=1)
    m.outside = pyo.ExternalFunction(library="outside.so", function="erf")
    spoil(m)
    before = printed(m)
    with pytest.raises(SIPModelError, match=words):
        solve(m)
    assert printed(m) == before


def test_anything_but_a_concrete_model_is_refused():
    with pytest.raises(SIPModelError, match="create_instance"):
        solve(pyo.AbstractModel())
    with pytest.raises(SIPModelError, match="ConcreteModel"):
        solve("model.py")


@pytest.mark.parametrize(
    ("rule", "error"), [(lambda m, t: m.power >= t, AttributeError), (lambda m, t: divmod(1), TypeError)]
)
def test_an_error_that_is_not_about_symbols_stays_as_it_is(rule, error):
    with pytest.raises(error):
        above_tan().bad = SemiInfiniteConstraint(UNIT, rule=rule)


def test_a_whole_float_is_a_dimension():
    assert solve(highest(Simplex(3.0), lambda u: u @ [2, 7, 4])).value == pytest.approx(7)


def test_an_unknown_column_of_the_history_gets_the_known_ones():
    with pytest.raises(ValueError, match="'violations'.*violation, accepted"):
        solve(above_tan()).history.column("violations")
