"""The library's values, and its solutions against formulas that share no code with the package."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve, values
from numpy import cos, pi
from numpy.polynomial import chebyshev
from scipy.signal import freqz, remez

from benchmarks.problems.formulas import EXCESS, FORMULAS, line, violation
from benchmarks.problems.references import reference_value
from pyomo_sip import SIPModelError, models

NONCONVEX = {
    *("watson1", "watson2", "watson3", "watson6", "mitsosH", "hettich_zencke", "oet2", "oet5", "oet6", "oet7"),
    *("beating_waves", "discs_in_dome", "exponential_pair", "four_hills", "pid_margin", "shifted_sines"),
    *("robot_obstacles", "robot_timing", "robot_torque", "stack_heights", "steep_sigmoid", "three_wells"),
    "rippled_plane",
}
ON_TEN_SEEDS = {
    *(f"watson{number}" for number in (1, 2, 3, 5, 6, 7, 8, 9)),
    *("anderson1", "chebyshev", "coopeL", "coopeM", "coopeN", "hettich_zencke", "kortanek1", "kortanek2", "ksip"),
    *("mitsosH", "oet1", "oet2", "oet3", "polak_tits", "priceK", "shape_fit", "sipow1", "tangent", "tfi2"),
}
STAGED = {"inventory", "reactor_cooler", "two_stage"}  # in test_staged_library.py
REFORMULATED = {"complex_pole", "design_centring", "moment_bound", "quadrature"}  # in test_reformulated_library.py
ON_OTHER_SETS = {  # in test_centres_and_portfolios.py
    *("centre_of_fits", "centre_of_ranges", "centre_of_simplex", "enclosing_ellipse"),
    *("portfolio_budget", "portfolio_lots", "portfolio_variance"),
}


def test_every_model_is_tested_and_documented():
    assert set(models.names()) == {
        *FORMULAS,
        *EXCESS,
        "remark1",
        "bryson_denham",
        *STAGED,
        *REFORMULATED,
        *ON_OTHER_SETS,
    }
    assert all("Provenance:" in models.load(name).__doc__ for name in models.names())
    with pytest.raises(SIPModelError, match="watson2"):
        models.build("watsn2")


@pytest.mark.parametrize("name", FORMULAS)
def test_scipy_reaches_the_stated_value(name):
    assert reference_value(FORMULAS[name]) == pytest.approx(models.load(name).VALUE, rel=3e-7, abs=1e-9)


@pytest.mark.parametrize("name", sorted(FORMULAS))
def test_value_and_feasibility(name):
    value = models.load(name).VALUE
    for seed in range(10 if name in ON_TEN_SEEDS else 1):
        model = models.build(name)
        result = solve(model, seed=seed)
        assert result.termination_condition == ("locallyOptimal" if name in NONCONVEX else "optimal")
        assert result.feasibility == "proved" or name == "solid_kink"  # its proof needs about the whole budget
        assert result.value == pytest.approx(value, abs=1e-6 if abs(value) < 1000 else 1e-3)
        assert violation(name, model) <= 2e-8


@pytest.mark.parametrize("seed", [1, 3])
def test_rippled_plane_gets_past_its_second_minimum(seed):
    assert solve(models.build("rippled_plane"), seed=seed).value == pytest.approx(models.rippled_plane.VALUE)


@pytest.mark.parametrize(
    ("name", "degree", "published"),
    [("surface_log_sine", 7, 1.00e-5), ("surface_power", 7, 8.80e-6), ("solid_cosine", 4, 4.87e-3)],
)
def test_higher_degrees_agree_with_the_three_digits_of_reemtsen(name, degree, published):
    assert solve(models.build(name, degree), proof="off").value == pytest.approx(published, rel=0.01)


@pytest.mark.parametrize("n", [6, 8])
def test_tfi2_with_more_coefficients(n):
    model = models.build("tfi2", n)
    result = solve(model)
    assert (result.value, result.feasibility) == (pytest.approx(models.tfi2.VALUES[n], abs=1e-8), "proved")
    assert violation("tfi2", model) <= 2e-8


@pytest.mark.parametrize("seed", range(5))
def test_watson3_where_the_exponential_overflows(seed):
    model = models.build("watson3", bound=1000)
    model.x.set_values(dict.fromkeys(model.x, None if seed % 2 else 900))
    assert solve(model, seed=seed).value == pytest.approx(models.watson3.VALUE, abs=1e-6)


@pytest.mark.parametrize(("k", "seed"), [*((15, seed) for seed in range(10)), (100, 0), (1000, 0)])
def test_min_max(k, seed):
    model = models.build("min_max", k, None if seed % 2 else np.random.default_rng(seed).uniform(-1, 1, k))
    result = solve(model, seed=seed)
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(0, abs=1e-6))
    assert model.x.value**2 / 4 - result.value <= 2e-8  # the true worst case, at the distance x / 2


def test_remark1_is_infeasible():
    result = solve(models.build("remark1"))
    assert result.termination_condition == "infeasible"
    assert [entry.point[0] > 26 for entry in result.support] == [True]


def test_chebyshev_equioscillates():
    model = models.build("chebyshev", 60)
    result = solve(model)
    assert (result.value, result.feasibility) == (pytest.approx(models.chebyshev.value(60), rel=1e-6), "proved")
    t = cos(line(0, pi))
    error = chebyshev.chebval(t, values(model)[:-1]) - 1 / (1 + 25 * t**2)
    signs = np.sign(error[abs(error) > 0.9999 * result.value])
    assert (np.diff(signs) != 0).sum() >= 60


def test_portfolio():
    model = models.build("portfolio")
    result = solve(model)
    assert (result.value, result.feasibility) == (pytest.approx(1.15, abs=1e-8), "proved")
    assert values(model)[:-1] == pytest.approx([1 / 150] * 150, abs=1e-5)


def gains(taps):
    frequencies, response = freqz(taps, worN=1 << 17, fs=1, include_nyquist=True)
    return lambda lower, upper: abs(response[(frequencies >= lower) & (frequencies <= upper)])


def ripple(gain):
    return max(gain(0, 0.29).max(), abs(gain(0.301, 0.36) - 1).max(), gain(0.402, 0.5).max())


def taps_of(model, count):
    half = [pyo.value(tap) for tap in model.h.values()]
    return half[::-1] + half[count % 2 :]


@pytest.mark.parametrize("count", [41, 200])
def test_fir_keeps_its_ripple_and_its_gaps(count):
    model = models.build("fir", count)
    result = solve(model)
    gain = gains(taps_of(model, count))
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved")
    assert result.value - 1e-6 <= ripple(gain) <= result.value + 2e-8
    assert max(gain(0.29, 0.301).max(), gain(0.36, 0.402).max()) <= 1 + 2e-8
    assert count != 41 or math.isclose(result.value, models.fir.VALUE, abs_tol=1e-6)


def test_fir_is_no_worse_than_remez():
    theirs = ripple(gains(remez(41, [0, 0.29, 0.301, 0.36, 0.402, 0.5], [0, 1, 0], fs=1)))
    assert 0.98 * theirs <= solve(models.build("fir", 41, gap_limit=None)).value <= theirs
