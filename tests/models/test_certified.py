"""The library's models that say that their global optimum is certified."""

import pytest
from helpers import solve

from benchmarks.problems.nonconvex import CERTIFIED
from pyomo_sip import models

SLOW = {"discs_in_dome", "shifted_sines", "two_stage", "watson1"}  # the benchmark's part `global` runs these too


@pytest.mark.parametrize("name", sorted({*CERTIFIED} - SLOW))
def test_the_bounds_meet_at_the_reference_value(name):
    result, value = solve(models.build(name), optimum="global"), models.load(name).VALUE
    assert (result.termination_condition, result.feasibility) == ("optimal", "proved") and result.progress
    assert result.lower_bound - 1e-6 * abs(value) <= value <= result.upper_bound + 1e-6 * abs(value)
