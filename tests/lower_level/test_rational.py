"""Frequency responses of high order, which only exact arithmetic proves. NumPy's complex numbers give the peaks."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from pyomo_sip import Complex, Interval
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.nodes import Graph
from pyomo_sip.lower_level.base import LowerLevelProblem
from pyomo_sip.lower_level.verified.claim import Claim, Refuted
from pyomo_sip.lower_level.verified.rational import is_proved_exactly
from pyomo_sip.sets.box import BoxGeometry
from tests.helpers import highest, solve


@pytest.mark.parametrize(("pairs", "decades", "unit"), [(20, 2, 1.0), (12, 4, 1.0), (10, 1, 1e8)])
def test_a_sensitivity_peak_is_proved_on_the_half_line(pairs, decades, unit):
    rng = np.random.default_rng(0)
    poles, zeros = (
        unit * 10 ** rng.uniform(-decades, decades, (2, pairs)) * np.exp(1j * rng.uniform(1.6, 2.6, (2, pairs)))
    )
    grid = unit * np.geomspace(1e-6, 1e6, 20_001)

    def loop(s):
        return [math.prod((s - complex(r)) * (s - complex(r).conjugate()) for r in roots) for roots in (zeros, poles)]

    def sensitivity(s):
        above, below = loop(s)
        return abs(below / (below + gain * above))

    gain = float(0.8 / np.abs(np.divide(*loop(1j * grid))).max())
    top = sensitivity(1j * grid).argmax()
    peak = -minimize_scalar(lambda w: -sensitivity(1j * w), bounds=grid[[top - 1, top + 1]], options={"xatol": 0}).fun
    result = solve(highest(Interval(0, math.inf), lambda w: sensitivity(Complex(0, w))))
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    assert result.value == pytest.approx(peak, rel=1e-7)


def test_a_product_of_many_quotients_in_large_units():
    """The factors of an all-pass filter have the modulus 1, so the low-pass at the end decides."""
    poles = (1e6 * np.geomspace(0.1, 10, 30)).tolist()

    def gain(s):
        return abs(math.prod((s - pole) / (s + pole) for pole in poles) * 2e6 / (s + 1e6))

    result = solve(highest(Interval(0, math.inf), lambda w: gain(Complex(0, w))))
    assert (result.feasibility, result.value) == ("proved", pytest.approx(2))


def is_proved(sign, limit, damping):
    """That sign * (1 / |damping + i (u - 0.3)| - limit) <= 0 on [0, 1]. The modulus is from 1 / 0.7 to 1 / damping."""
    graph = Graph()
    modulus = graph.norm([graph.constant(damping), graph.scaled(1, graph.coordinate(0), -0.3)])
    body = graph.scaled(sign, graph.power(modulus, -1), -sign * limit)
    subproblem = LowerLevelProblem(graph, body, BoxGeometry(np.zeros(1), np.ones(1)))
    return is_proved_exactly(Claim(subproblem, np.zeros(0), 0.0, 0.0, 1.0, Clock()), body, 0)


@pytest.mark.parametrize(("sign", "limit"), [(1, 2.0**20), (-1, 1 / math.hypot(0.7, 2.0**-20))])
def test_a_limit_is_proved_only_if_it_holds_at_the_narrowest_peak(sign, limit):
    assert is_proved(sign, limit * (1 + sign * 1e-12), 2.0**-20)
    with pytest.raises(Refuted):
        is_proved(sign, limit * (1 - sign * 1e-12), 2.0**-20)


def test_nothing_is_proved_across_a_pole():
    assert not is_proved(-1, 1.0, 0.0)
