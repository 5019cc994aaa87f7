"""Newton's method on the optimality conditions, and what helps where it cannot."""

import numpy as np
import pytest
from helpers import sip, solve, values

from benchmarks.peers.remez import lowpass_by_remez
from benchmarks.problems import filters
from pyomo_sip import Box, models
from pyomo_sip.algorithms.state import SolverState
from pyomo_sip.lower_level.heuristic import line


def test_a_long_filter_is_polished_in_one_round():
    """Its system is large enough for the points to be eliminated."""
    model = filters.lowpass(321)
    result = solve(model)
    assert (result.termination_condition, result.feasibility, result.evaluations) == ("optimal", "proved", 2)
    assert result.value == pytest.approx(filters.ripple_of(filters.taps_of(model)), rel=1e-6)
    assert result.value <= filters.ripple_of(lowpass_by_remez(321, 64))


def test_the_peaks_that_newtons_method_has_found_are_not_refined_again(monkeypatch):
    counts, refine = [], line.refine_brackets
    monkeypatch.setattr(line, "refine_brackets", lambda *args: counts.append(len(args[3])) or refine(*args))
    result = solve(models.build("tfi2"))
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    assert counts[0] > 0 == counts[-1]


def test_a_point_that_stops_binding_is_released():
    """Without that, Newton's method fails until the exchange has dropped the point, two rounds later."""
    result = solve(filters.antenna(64))
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    assert result.evaluations <= 4


def test_a_tie_is_broken_towards_the_start():
    """No finite set of points fixes x[1], yet only 0 is feasible: x[1] * d <= d**2 for d of both signs."""
    model = sip(
        2, lambda x: -x[0], Box([-1, -1], [1, 1]), lambda x, u: x[0] + x[1] * (u[0] - u[1]) <= 3 + (u[0] - u[1]) ** 2
    )
    result = solve(model)
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    assert np.allclose(values(model), [3, 0], atol=1e-4)
    assert result.evaluations <= 4


def test_a_coefficient_that_newtons_method_cancels_is_exactly_zero(monkeypatch):
    """The fit's slope at 0 is c[1] alone, so that even -1e-27 violates it, and the search would have to go on."""
    searches, separate = [], SolverState.separate
    monkeypatch.setattr(SolverState, "separate", lambda *args, **more: searches.append(0) or separate(*args, **more))
    model = models.build("shape_fit")
    result = solve(model)
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    assert model.c[1].value == 0
    assert len(searches) == 2


def test_a_peak_with_a_tiny_multiplier_joins_newtons_system():
    """At this filter's last frequency, the interior point method leaves the binding cut a little slack."""
    result = solve(models.build("fir", 451, [(0, 0.2)], [(0.2 + 3.25 / 451, 0.5)], gap_limit=None))
    assert result.termination_condition == "optimal" and len(result.history) == 2
