"""Models whose size is a parameter, for measuring how time and memory grow."""

import functools
import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from pyomo_sip import Box, Interval, Polytope, Region, SemiInfiniteConstraint, Union, interp, maximum, models, norm
from pyomo_sip.ampl import convert_sipampl, read_sipampl


def shifted_min_max(k: int) -> Any:
    return models.build("min_max", k, np.random.default_rng(0).uniform(-1, 1, k))


def envelopes(count: int) -> Any:
    """For each of `count` waves, the lowest parabola above it. All have one curvature, which couples them."""
    m = pyo.ConcreteModel()
    m.level, m.slope, m.bend = pyo.Var(range(count)), pyo.Var(range(count)), pyo.Var()
    m.area = pyo.Objective(expr=sum(m.level[i] + m.slope[i] / 2 + m.bend / 3 for i in range(count)))
    m.above = SemiInfiniteConstraint(
        range(count),
        Interval(0, 1),
        rule=lambda m, i, t: m.level[i] + m.slope[i] * t + m.bend * t**2 >= pyo.sin((2 + 3 * i / count) * t),
    )
    return m


def wasserstein(days: int, order: float = 1) -> Any:
    """The portfolio of 10 assets with the least worst CVaR, over a Wasserstein ball round `days` of returns."""
    m, seen = pyo.ConcreteModel(), np.random.default_rng(0).normal(5e-4, np.linspace(0.01, 0.03, 10), (days, 10))
    m.share, m.worst = pyo.Var(range(10), bounds=(0, 1)), pyo.Var(range(days))
    m.level, m.price = pyo.Var(), pyo.Var(bounds=(0, None))
    m.whole = pyo.Constraint(expr=sum(m.share.values()) == 1)
    m.risk = pyo.Objective(expr=0.001 * m.price + sum(m.worst.values()) / days)

    def moved(m: Any, day: int, u: Any) -> Any:
        loss = m.level + 20 * maximum(-sum(m.share[j] * u[j] for j in m.share) - m.level, 0)
        return loss - m.price * norm(u - seen[day], order) <= m.worst[day]

    m.moved = SemiInfiniteConstraint(range(days), Box([-1] * 10, [1] * 10), rule=moved)
    return m


def jacobson_lele(elements: int) -> Any:
    """Jacobson and Lele's control problem. Its cost is a state, whose equation is not linear."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.x, m.v, m.spent, m.u = (pyo.Var(m.t, initialize=0) for _ in range(4))
    m.dx, m.dv, m.rate = DerivativeVar(m.x), DerivativeVar(m.v), DerivativeVar(m.spent)
    m.slow = SemiInfiniteConstraint(m.t, rule=lambda m, t: m.v[t] <= 8 * (t - 0.5) ** 2 - 0.5)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    later = list(m.t)[1:]
    m.move = pyo.Constraint(later, rule=lambda m, t: m.dx[t] == m.v[t])
    m.push = pyo.Constraint(later, rule=lambda m, t: m.dv[t] == m.u[t] - m.v[t])
    m.pay = pyo.Constraint(later, rule=lambda m, t: m.rate[t] == m.x[t] ** 2 + m.v[t] ** 2 + 0.005 * m.u[t] ** 2)
    for var, first in (m.x, 0), (m.v, -1), (m.spent, 0):
        var[0].fix(first)
    m.cost = pyo.Objective(expr=m.spent[1])
    return m


def projection(n: int) -> Any:
    """The point nearest to (1, ..., 1) under one constraint that has every variable."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(n))
    m.distance = pyo.Objective(expr=sum((m.x[i] - 1) ** 2 for i in m.x))
    m.limit = SemiInfiniteConstraint(
        Interval(0, 1), rule=lambda m, t: sum(m.x[i] * pyo.exp(-((t - i / n) ** 2)) for i in m.x) <= n / 4
    )
    return m


def equaliser(knots: int) -> Any:
    """A short filter that flattens a noisy table."""
    frequencies = np.linspace(0, 0.5, knots)
    measured = 1 + 0.3 * np.sin(20 * frequencies) + np.random.default_rng(0).uniform(-0.02, 0.02, knots)
    m = pyo.ConcreteModel()
    m.c, m.ripple = pyo.Var(range(16)), pyo.Var()
    m.cost = pyo.Objective(expr=m.ripple)

    def flat(m: Any, f: Any) -> Any:
        gain = sum(m.c[k] * pyo.cos(2 * math.pi * k * f) for k in m.c)
        return abs(interp(f, frequencies, measured) * gain - 1) <= m.ripple

    m.flat = SemiInfiniteConstraint(Interval(0, 0.5), rule=flat)
    return m


def _highest(over: Any, function: Callable[[Any], Any]) -> Any:
    m = pyo.ConcreteModel()
    m.level = pyo.Var()
    m.cost = pyo.Objective(expr=m.level)
    m.above = SemiInfiniteConstraint(over, rule=lambda m, u: m.level >= function(u))
    return m


def facets(count: int) -> Any:
    """A saddle over a polytope in three dimensions, whose rows are random tangent planes of the sphere."""
    normals = np.random.default_rng(0).standard_normal((count, 3))
    return _highest(Polytope(normals, np.linalg.norm(normals, axis=1)), lambda u: u[0] * u[1] + u[2] / 2)


def simplex(dim: int) -> Any:
    corner = Polytope(np.vstack([-np.eye(dim), np.ones(dim)]), [0] * dim + [1])
    return _highest(corner, lambda u: np.linspace(1, 2, dim) @ u)


def iterated_sine(depth: int) -> Any:
    def last(t: Any) -> Any:
        y = t
        for _ in range(depth):
            y = pyo.sin(y) + t / depth
        return y

    return _highest(Interval(0, 1), last)


def euler_steps(steps: int) -> Any:
    """Logistic growth at an uncertain rate: a polynomial whose degree doubles at each step."""

    def population(rate: Any) -> Any:
        y = 0.1
        for _ in range(steps):
            y = y + rate * y * (1 - y) / steps
        return y

    return _highest(Interval(1, 2), population)


def gathered_bands(count: int) -> Any:
    bands = functools.reduce(Union, (Interval(k, k + 0.5) for k in range(count)))  # type: ignore[arg-type]
    return _highest(bands, lambda t: t * pyo.sin(t))


def repeated_cuts(count: int) -> Any:
    quarter: Any = Box([0, 0], [1, 1])
    for angle in np.linspace(0, math.pi / 2, count):
        quarter = Region(quarter, lambda u: [math.cos(angle) * u[0] + math.sin(angle) * u[1] <= 1])
    return _highest(quarter, lambda u: u[0] * u[1])


def _through_file(read: Callable[[Path], Any], text: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.mod")
        path.write_text(text)
        return read(path)


def ampl_box(dim: int) -> Any:
    text = f"var x; var t {{1..{dim}}} in [0, 1]; minimize o: x; s.t. tc: x >= sum {{i in 1..{dim}}} t[i];"
    return _through_file(read_sipampl, text)


@functools.cache
def _ring_builder(nodes: int) -> Callable[[], Any]:
    text = f"""
        set N := 0..{nodes - 1}; set A := setof {{i in N}} (i, (i + 1) mod {nodes}); var f {{A}} >= 0; var t in [0, 1];
        minimize o: f[0, 1];
        s.t. tc: f[1, 2] >= t;
        s.t. balance {{n in N}}: sum {{(i, n) in A}} f[i, n] = sum {{(n, j) in A}} f[n, j];
    """
    module: dict[str, Any] = {}
    exec(_through_file(convert_sipampl, text), module)
    return module["build"]


def converted_ring(nodes: int) -> Any:
    """A flow round a ring, from a converted file's `build()`. Each size is converted only once."""
    return _ring_builder(nodes)()
