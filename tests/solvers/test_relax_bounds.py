"""Guard bounds that the solution misses by a hair, and the option `relax_bounds`."""

import pyomo.environ as pyo
import pytest
from helpers import solve
from staged import plain

from pyomo_sip import Interval, check, robustify


def trace(is_robust):
    """The trace y is 1e-12 p / x, which is below its guard for every x."""
    x, y = {"bounds": (2, 3), "initialize": 2.5}, {"bounds": (1e-12, 1), "initialize": 1e-12}
    m = plain(lambda m: m.x, lambda m: m.x * m.y == 1e-12 * m.p, x=x, y=y)
    if is_robust:
        robustify(m, m.p, Interval(0.5, 1.5), decisions=m.x)
    return m


@pytest.mark.parametrize("is_robust", [False, True])
def test_the_failure_names_the_variable_and_the_option_cures_it(is_robust):
    m = trace(is_robust)
    failed = solve(m)
    assert failed.feasibility == "violated"
    assert "relax_bounds=1e-08" in failed.message and "'y' is 5e-13, beyond its bound of 1e-12" in failed.message
    assert solve(m, relax_bounds=1e-8).value == pytest.approx(2, rel=1e-12) and m.x.value >= 2
    assert (m.y.value, m.y.lb) == (pytest.approx(5e-13, rel=1e-6, abs=0), 1e-12)
    assert check(m, relax_bounds=1e-8, pointwise=True).feasibility == "proved"
    assert check(m, pointwise=True).feasibility == "violated"


def test_another_failure_does_not_mention_it():
    m = trace(False)
    m.low = pyo.Constraint(expr=m.x**2 <= 1)
    assert "relax_bounds" not in solve(m).message


def test_a_bound_is_passed_only_where_it_has_to_be():
    """The row needs z at -24, which is within half of its bound's size. Nothing needs x below 4."""
    m = plain(lambda m: m.x - m.z, lambda m: m.z <= -24, x={"bounds": (4, 9)}, z={"bounds": (-20, 0)})
    assert solve(m, relax_bounds=0.5).termination_condition == "optimal"
    assert (m.x.value, m.z.value) == (4, -24)


def test_the_bounds_of_an_integer_are_not_relaxed():
    m = plain(lambda m: m.n, lambda m: m.n <= 2, n={"bounds": (3, 9), "domain": pyo.Integers})
    assert solve(m, relax_bounds=0.5).termination_condition == "infeasible"
