"""Ten times the size costs about ten times the work. The tests count work or memory, and never time."""

import math
import pickle
import tracemalloc

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import highest, sip, solve
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_sip import Box, Interval, Polytope, Region, SemiInfiniteConstraint, SIPModelError, Union
from pyomo_sip.clock import Clock
from pyomo_sip.lower_level.verified import recurrences
from pyomo_sip.lower_level.verified.discs import Discs
from pyomo_sip.lower_level.verified.hulls import Limits
from pyomo_sip.modeling.index_sets import DeclaredSet
from pyomo_sip.problem.scales import Scales
from pyomo_sip.relaxation.backends.dense import DenseBackend
from pyomo_sip.relaxation.value_function import ValueFunction
from pyomo_sip.sets.region import RegionGeometry


@pytest.fixture
def counted(monkeypatch):
    """Makes a function append `measure` of its arguments to a list after each call, and returns that list."""

    def count(owner, name, measure=lambda *_: 1):
        function, found = getattr(owner, name), []

        def counting(*args, **options):
            result = function(*args, **options)
            found.append(measure(*args))
            return result

        monkeypatch.setattr(owner, name, counting)
        return found

    return count


def proved(model):
    result = solve(model)
    assert result.feasibility == "proved"
    return result.value


def test_many_variables_under_a_smooth_kernel_need_few_cuts(counted):
    """The worst t is 0, so the answer is the squared distance from (1, ..., 1) to the half-space sum(x) <= n / 4."""
    n = 600
    cuts, dense = (
        counted(ValueFunction, "solve", lambda _, request: len(request.cuts[0])),
        counted(DenseBackend, "solve"),
    )
    model = sip(
        n,
        lambda x: sum((x[i] - 1) ** 2 for i in range(n)),
        Interval(0, 1),
        lambda x, t: sum(x[i] * pyo.exp(-t * i / n) for i in range(n)) <= n / 4,
    )
    assert proved(model) == pytest.approx(n * 0.75**2)
    assert max(cuts) < 50 and not dense


def test_variables_that_each_act_on_a_short_stretch_keep_their_cuts(counted):
    n, cuts = 100, counted(ValueFunction, "solve", lambda _, request: len(request.cuts[0]))
    model = sip(
        n,
        lambda x: sum((x[i] - 2) ** 2 for i in range(n)),
        Interval(0, n - 1),
        lambda x, t: sum(x[i] * pyo.exp(-50 * (t - i) ** 2) for i in range(n)) <= 1,
    )
    assert proved(model) == pytest.approx(n) and cuts[0] == 3 * n


def test_the_box_of_a_polytope_takes_a_few_pivots_for_each_side(counted):
    n, pivots = 120, counted(highspy.Highs, "run", lambda highs: highs.getInfo().simplex_iteration_count)
    simplex = Polytope(np.vstack([-np.eye(n), np.ones(n)]), [0] * n + [1])
    assert sum(pivots) < 10 * n
    assert proved(highest(simplex, lambda u: sum(i * u[i] for i in range(n)))) == pytest.approx(n - 1)


def tangent_planes(count, dim):
    """Random planes that touch the unit sphere."""
    normals = np.random.default_rng(0).standard_normal((count, dim))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True), np.ones(count)


@pytest.mark.parametrize("dim", [2, 3])
def test_more_rows_of_a_polytope_need_no_more_boxes_in_the_proof(dim, counted):
    """The value is compared with the best of many points on the boundary."""
    boxes, (normals, levels) = counted(Limits, "__call__", lambda _, x, ends: len(ends[0])), tangent_planes(600, dim)
    polytope = Polytope(normals, levels)
    tracemalloc.start()
    try:
        value = proved(highest(polytope, lambda u: u[0] * u[1]))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    directions = tangent_planes(5000, dim)[0]
    edge = directions / (directions @ normals.T).max(axis=1, keepdims=True)
    assert 0 <= value - (edge[:, 0] * edge[:, 1]).max() < 0.02
    assert sum(boxes) < 1500 and peak < 1e8


def euler(slope, y, h):
    return y + h * slope(y)


def runge_kutta(slope, y, h):
    a = slope(y)
    b = slope(y + h / 2 * a)
    c = slope(y + h / 2 * b)
    return y + h / 6 * (a + 2 * b + 2 * c + slope(y + h * c))


@pytest.mark.parametrize("method, steps", [(euler, 8), (euler, 32), (runge_kutta, 16)])
def test_steps_of_an_integrator_are_not_expanded(method, steps, counted):
    def population(rate):
        y = 0.1
        for _ in range(steps):
            y = method(lambda y: rate * y * (1 - y), y, 1 / steps)
        return y

    products = counted(recurrences, "_product")
    assert proved(highest(Interval(1, 2), population)) == pytest.approx(population(2))
    assert not products


def test_the_integers_of_an_expansion_do_not_grow_with_the_degree(counted):
    def legendre(t):
        s, before, last = (t - 0.4) / 0.3, 1, (t - 0.4) / 0.3
        for k in range(1, 60):
            before, last = last, ((2 * k + 1) * s * last - k * before) / (k + 1)
        return last

    bits = counted(recurrences, "_product", lambda *factors: max(factor.shift for factor in factors))
    assert proved(highest(Interval(0.1, 0.7), legendre)) == pytest.approx(1)
    assert max(bits) == recurrences._PRECISION


def test_a_deep_expression_is_not_enclosed_in_ever_smaller_batches(counted):
    def iterated(t):
        y = t
        for _ in range(1000):
            y = pyo.sin(y) + t / 1000
        return y

    passes = counted(Discs, "__call__")
    assert proved(highest(Interval(0, 1), iterated)) == pytest.approx(iterated(1))
    assert len(passes) < 12


def test_a_union_gathered_in_a_loop_checks_each_member_once(counted):
    printed, bands = counted(DeclaredSet, "__repr__"), Interval(0, 0.5)
    looks = counted(Union, "_common", lambda _, members: len(members))
    for k in range(1, 400):
        bands = Union(bands, Interval(k, k + 0.5))
    copied = pickle.loads(pickle.dumps(bands))
    assert proved(highest(copied, lambda t: t).clone()) == pytest.approx(399.5)
    assert sum(looks) < 2 * 400 and len(printed) < 100
    with pytest.raises(SIPModelError, match=r"dimensions differ: \[1, 2\]"):
        Union(bands, Box([0, 0], [1, 1]))


def test_a_region_cut_in_a_loop_is_one_region(counted):
    regions, quarter = counted(RegionGeometry, "__init__"), Box([0, 0], [1, 1])
    for angle in np.linspace(0, math.pi / 2, 401):
        quarter = Region(quarter, lambda u: [math.cos(angle) * u[0] + math.sin(angle) * u[1] <= 1])
    assert proved(highest(quarter, lambda u: u[0] * u[1]).clone()) == pytest.approx(0.5, abs=1e-5)
    assert len(regions) == 1


def test_a_set_stays_as_it_was_when_another_is_built_on_it():
    inner = Region(Interval(0, 9), lambda t: [t <= 5])
    pair = Union(inner, Interval(6, 7))
    built = [Region(inner, lambda t: [t <= 3]), Union(pair, Interval(8, 9)), Region(pair, lambda t: [t <= 4])]
    assert [proved(highest(own, lambda t: t)) for own in (*built, inner, pair)] == pytest.approx([3, 9, 4, 5, 7])


def test_an_accumulating_state_has_one_unit_and_takes_few_steps(counted):
    """The least integral of v**2 + u**2 with v' = u and v(0) = 1 is tanh(1). The limit on v has room."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.v, m.u, m.spent = (pyo.Var(m.t, initialize=0) for _ in range(3))
    m.dv, m.rate = DerivativeVar(m.v), DerivativeVar(m.spent)
    m.push = pyo.Constraint(m.t, rule=lambda m, t: m.dv[t] == m.u[t] if t else pyo.Constraint.Skip)
    m.pay = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == m.v[t] ** 2 + m.u[t] ** 2 if t else pyo.Constraint.Skip)
    m.v[0].fix(1)
    m.spent[0].fix(0)
    m.cost = pyo.Objective(expr=m.spent[1])
    m.slow = SemiInfiniteConstraint(m.t, rule=lambda m, t: m.v[t] <= 2)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=40, ncp=3)
    spreads = counted(Scales, "_estimate", lambda scales: scales.units.max() / scales.units.min())
    steps = counted(Clock, "has_time_for")
    assert proved(m) == pytest.approx(math.tanh(1))
    assert max(spreads) < 1e3 and len(steps) < 150
