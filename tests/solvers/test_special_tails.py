"""Special functions and splines where they are level, underflow or have no end. Expected values are SciPy's."""

import io
import math

import mpmath as mp
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.repn.plugins.nl_writer import NLWriter
from scipy import special as numeric
from scipy.interpolate import CubicSpline

from pyomo_sip import Box, Interval, SIPModelError, special, spline
from pyomo_sip.expressions.atoms.special.probability import MILLS
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.nodes import Graph
from tests.helpers import highest, sip, solve

LINE = Interval(-math.inf, math.inf)


def stock():
    return sip(1, lambda x: x[0], Box([90, 5], [110, 12]), lambda x, u: special.ndtr((x[0] - u[0]) / u[1]) >= 0.99)


@pytest.mark.parametrize("start", [0, 200, 1e4])
def test_a_start_in_a_level_tail(start):
    m = stock()
    m.x[0].value = start
    result = solve(m, starts=1)
    assert (result.termination_condition, result.feasibility) == ("locallyOptimal", "proved")
    assert result.value == pytest.approx(110 + 12 * numeric.ndtri(0.99), rel=1e-7)


@pytest.mark.parametrize(
    ("start", "rule", "value"),
    [
        (1, lambda x, t: special.erfc(t) <= x * pyo.exp(-(t**2)) / t, 1 / math.sqrt(math.pi)),
        (1, lambda x, t: special.ndtr(-t) <= x * pyo.exp(-(t**2) / 2) / t, 1 / math.sqrt(2 * math.pi)),
        (0, lambda x, t: special.erfc(t) <= x * pyo.exp(-(t**2) - t / 100), math.inf),
        (0, lambda x, t: special.j0(t) * t**0.5 <= x, math.sqrt(2 / math.pi)),
        (1, lambda x, t: t * special.sinc(t) <= x, 1 / math.pi),
    ],
)
def test_the_limit_at_infinity_decides(start, rule, value):
    result = solve(sip(1, lambda x: x[0], Interval(start, math.inf), lambda x, t: rule(x[0], t)))
    ending = ("infeasible", "violated") if value == math.inf else ("optimal", "proved")
    assert (result.termination_condition, result.feasibility) == ending
    assert result.value == pytest.approx(value, rel=1e-7)


CURVE = CubicSpline([0, 1, 2, 3, 4], [0, 2, 1, 1.5, 0])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda t: -special.j0(t), lambda t: -numeric.j0(t)),
        (special.j1, numeric.j1),
        (lambda t: -special.sinc(t), lambda t: -np.sinc(t)),
        (lambda t: spline(CURVE)(t) / (1 + t**4), lambda t: CURVE(t) / (1 + t**4)),
        (lambda t: -spline(CURVE)(t) * pyo.exp(-(t**2) / 9), lambda t: -CURVE(t) * np.exp(-(t**2) / 9)),
    ],
)
def test_the_maximum_on_the_whole_line(ours, theirs):
    result = solve(highest(LINE, ours))
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    assert result.value == pytest.approx(theirs(np.linspace(-20, 20, 400_001)).max(), rel=1e-7)


def test_the_nl_writer_refuses_a_function_by_name():
    m = stock()
    pyo.TransformationFactory("sip.sample").apply_to(m)
    with pytest.raises(SIPModelError, match="NL format lacks the function 'ndtr'"):
        NLWriter().write(m, io.StringIO())
    assert solve(m).value > 90


def test_the_factor_that_is_left_of_a_normal_tail_is_enclosed():
    graph, places = Graph(), np.geomspace(1e-3, 1e12, 300)[:, None]
    lower, upper = enclosure(graph, [graph.apply(MILLS, graph.coordinate(0))])((np.zeros(0),) * 2, (places, places))
    with mp.workdps(60):
        exact = [z * mp.exp(z * z) * mp.erfc(z) for z in map(mp.mpf, places[:, 0])]
    assert all(low <= value <= high for low, value, high in zip(lower[0], exact, upper[0], strict=True))
