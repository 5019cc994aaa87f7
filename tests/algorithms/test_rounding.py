"""A fixed-point design is never worse than the real design with its taps rounded."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve

from pyomo_sip import Interval, SemiInfiniteConstraint
from pyomo_sip.clock import OutOfTime
from pyomo_sip.relaxation.backends.mixed_integer import MixedIntegerBackend

COUNT, FULL, BANDS = 10, 128, [(0, 1, 1), (1.6, np.pi, 0)]


def lowpass(domain):
    m = pyo.ConcreteModel()
    m.h, m.error = pyo.Var(range(COUNT), within=domain, bounds=(-FULL, FULL)), pyo.Var()
    m.cost = pyo.Objective(expr=m.error)
    for i, (low, high, gain) in enumerate(BANDS):
        rule = lambda m, w, gain=gain: abs(sum(m.h[k] / FULL * pyo.cos(k * w) for k in m.h) - gain) <= m.error  # noqa: E731
        m.add_component(f"band{i}", SemiInfiniteConstraint(Interval(low, high), rule=rule))
    return m


def ripple(m):
    taps = np.round([tap.value for tap in m.h.values()]) / FULL
    waves = [(np.cos(np.outer(np.linspace(low, high, 20_001), range(COUNT))), gain) for low, high, gain in BANDS]
    return max(np.abs(cosines @ taps - gain).max() for cosines, gain in waves)


def test_time_runs_out_in_the_first_branch_and_bound(monkeypatch):
    def until_the_limit(*_):
        raise OutOfTime

    real, whole = lowpass(pyo.Reals), lowpass(pyo.Integers)
    relaxed = solve(real)
    monkeypatch.setattr(MixedIntegerBackend, "solve", until_the_limit)
    result = solve(whole)
    assert (result.termination_condition, result.feasibility) == ("maxTimeLimit", "proved")
    assert (result.lower_bound, result.value) == pytest.approx((relaxed.value, ripple(real)))
    assert result.value == pytest.approx(ripple(whole))


def test_the_taps_of_an_unfinished_search_get_their_true_error():
    real, whole = lowpass(pyo.Reals), lowpass(pyo.Integers)
    relaxed, result = solve(real), solve(whole, max_iterations=1)
    assert (result.termination_condition, result.feasibility) == ("maxIterations", "proved")
    assert relaxed.value < result.lower_bound < result.value == pytest.approx(ripple(whole))
    assert result.value < 0.9 * ripple(real)
