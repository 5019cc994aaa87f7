"""Records of the error function, the normal and logistic distribution functions, and their inverses."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms.record import (
    CONCAVE_THEN_CONVEX,
    CONVEX_THEN_CONCAVE,
    FALLING,
    NONNEGATIVE,
    REALS,
    RISING,
    Domain,
    Facts,
)
from pyomo_sip.expressions.atoms.special.accuracy import Computed, pi, scipy
from pyomo_sip.expressions.balls import gap
from pyomo_sip.expressions.intervals import Interval
from pyomo_sip.expressions.nodes import Graph, Node

_LAST_TAIL = 40.0  # beyond it the tails have underflowed
_TAIL_FROM, _FRACTIONS = 2.5, 32  # both forms of erfc then have 12 digits
_LEVEL_FROM = 1e10
_TAILS = {"erf": (1.0, -1.0, (-1.0, 1.0)), "erfc": (1.0, 1.0, (2.0, 0.0)), "ndtr": (0.5, -0.5, (0.0, 1.0))}
"""Each is its limit on that side, plus or minus weight * erfc(sqrt(rate) * |a|). This has rate, weight and limits."""
MILLS = "z erfcx(z)"
"""A multiple of Mills' ratio, which rises to 1 / sqrt(pi). It is used only on unbounded sets."""


def _size_of_tail(a: Array, y: Array) -> Array:
    """A tail has the factor exp(-a**2), which magnifies the rounding of the square."""
    return y * (1 + np.minimum(a, _LAST_TAIL) ** 2 / 4)


_ERFC, _NDTR = (Computed.by_scipy(name, size=_size_of_tail) for name in ("erfc", "ndtr"))


def _enclose_tail(function: Computed, a: Interval, most: float) -> Interval:
    lower, upper = function.at_ends(a)
    return np.maximum(lower, 0.0), np.minimum(upper, most)


def _bell(graph: Graph, a: Node, rate: float, multiple: float, power: int) -> Node:
    """exp(rate * a**2) * sqrt(multiple * pi)**power."""
    factor = graph.power(graph.apply("sqrt", graph.scaled(multiple, pi(graph))), power)
    return graph.product(factor, graph.apply("exp", graph.scaled(rate, graph.power(a, 2))))


def _largest_bell(centre: Array, radius: Array, height: Array) -> Array:
    """A bound on |exp(-z**2)|, which is exp(Im(z)**2 - Re(z)**2)."""
    return np.exp(height**2 - np.maximum(np.abs(centre) - radius, 0.0) ** 2)


def _steepest_erf(centre: Array, radius: Array, height: Array) -> Array:
    return 2 / math.sqrt(math.pi) * _largest_bell(centre, radius, height)


def _steepest_ndtri(to_end: Array, radius: Array) -> Array:
    """The series round 1 / 2 has no negative coefficient, so the slope is largest at the point nearest to an end."""
    return math.sqrt(2 * math.pi) * np.exp(scipy("ndtri", gap(to_end, radius)) ** 2 / 2)


def _steepest_expit(centre: Array, radius: Array, height: Array) -> Array:
    """The slope is 1 / (2 cosh(z / 2))**2, and |cosh z| is at least |sinh Re z| and |cos Im z|."""
    least = np.fmax(np.sinh(gap(np.abs(centre), radius) / 2), np.sin(gap(0 * centre + np.pi, height) / 2))
    return (2 * least) ** -2.0


def _curvature_of_ndtri(facts: Facts, node: Node, _: int) -> int:
    lower, upper = facts.range(facts.graph.args[node][0])
    return 1 if lower >= 0.5 else -(upper <= 0.5)


def _growth_of_tail(name: str, e: Any, a: Any) -> Any:
    """erfc(z) is exp(-z**2) / z times a factor with a limit. With that apart, nothing underflows."""
    if not (sign := e.fixed_sign(a)):
        return e.bounded(lambda g, value: g.apply(name, value), a)
    rate, weight, (left, right) = _TAILS[name]
    z = e.sum((sign * math.sqrt(rate), a))
    factor = e.product(e.power(z, -1), e.bounded(lambda g, value: g.apply(MILLS, value), z))
    tail = e.product(e.exp(e.sum((-rate, e.power(a, 2)))), factor)
    return e.sum((sign * weight, tail), offset=right if sign > 0 else left)


def _mills(z: Array) -> Array:
    z = np.where(z >= 0, np.minimum(z, _LEVEL_FROM), np.nan)
    return z * scipy("erfcx", z)


def _slope_of_mills(g: Graph, z: Node, y: Node, _: int) -> Node:
    excess = g.difference(y, g.power(g.apply("sqrt", pi(g)), -1))
    return g.linear([(1, g.product(y, g.power(z, -1))), (2, g.product(z, excess))])


def _erfc_in_casadi(ca: Any, a: Any) -> Any:
    """In the tail 1 - erf has no digits left, and Laplace's continued fraction converges (DLMF 7.9.1)."""
    z = fraction = ca.fmax(a, _TAIL_FROM)
    for k in range(_FRACTIONS, 0, -1):
        fraction = z + k / 2 / fraction
    return ca.if_else(a > _TAIL_FROM, ca.exp(-z * z) / (math.sqrt(math.pi) * fraction), 1 - ca.erf(a))


def _expit_in_casadi(ca: Any, a: Any) -> Any:
    shift = ca.if_else(a < 0, a, 0)  # so that no exponential overflows
    return ca.exp(shift) / (ca.exp(shift) + ca.exp(shift - a))


ATOMS = {
    "erf": Computed.by_scipy("erf").record(
        domain=REALS,
        slope=lambda g, a, y, _: _bell(g, a, -1, 0.25, -1),
        range=(-1.0, 1.0),
        direction=RISING,
        curvature=CONVEX_THEN_CONCAVE,
        steepest=_steepest_erf,
        exact={0: 0},
        is_dimensionless=True,
        growth=partial(_growth_of_tail, "erf"),
        casadi="OP_ERF",
    ),
    MILLS: Computed(_mills).record(domain=NONNEGATIVE, slope=_slope_of_mills, range=(0.0, 1.0), direction=RISING),
    "erfc": _ERFC.record(
        domain=REALS,
        slope=lambda g, a, y, _: g.scaled(-1, _bell(g, a, -1, 0.25, -1)),
        range=(0.0, 2.0),
        direction=FALLING,
        curvature=CONCAVE_THEN_CONVEX,
        is_log_concave=True,
        enclosure=lambda a: _enclose_tail(_ERFC, a, 2.0),
        steepest=_steepest_erf,
        exact={0: 1},
        is_dimensionless=True,
        growth=partial(_growth_of_tail, "erfc"),
        casadi=_erfc_in_casadi,
    ),
    "erfinv": Computed.by_scipy("erfinv").record(
        domain=Domain(-1.0, 1.0, is_open=True),
        slope=lambda g, a, y, _: _bell(g, y, 1, 0.25, 1),
        direction=RISING,
        curvature=CONCAVE_THEN_CONVEX,
        steepest=lambda c, r, _: _steepest_ndtri((1 - np.abs(c)) / 2, r / 2) / math.sqrt(8),
        exact={0: 0},
        is_dimensionless=True,
        casadi="OP_ERFINV",
    ),
    "ndtr": _NDTR.record(
        domain=REALS,
        slope=lambda g, a, y, _: _bell(g, a, -0.5, 2, -1),
        range=(0.0, 1.0),
        direction=RISING,
        curvature=CONVEX_THEN_CONCAVE,
        is_log_concave=True,
        enclosure=lambda a: _enclose_tail(_NDTR, a, 1.0),
        steepest=lambda c, r, h: _largest_bell(*(v / math.sqrt(2) for v in (c, r, h))) / math.sqrt(2 * math.pi),
        is_dimensionless=True,
        growth=partial(_growth_of_tail, "ndtr"),
        casadi=lambda ca, a: _erfc_in_casadi(ca, -a / math.sqrt(2)) / 2,
    ),
    "ndtri": Computed.by_scipy("ndtri").record(
        domain=Domain(0.0, 1.0, is_open=True),
        slope=lambda g, a, y, _: _bell(g, y, 0.5, 2, 1),
        direction=RISING,
        curvature=_curvature_of_ndtri,
        steepest=lambda c, r, _: _steepest_ndtri(np.minimum(c, 1 - c), r),
        exact={0.5: 0},
        is_dimensionless=True,
    ),
    "expit": Computed.by_scipy("expit").record(
        domain=REALS,
        slope=lambda g, a, y, _: g.product(y, g.apply("expit", g.scaled(-1, a))),
        range=(0.0, 1.0),
        direction=RISING,
        curvature=CONVEX_THEN_CONCAVE,
        is_log_concave=True,
        steepest=_steepest_expit,
        is_dimensionless=True,
        growth=lambda e, a: e.power(e.sum((1, e.exp(e.sum((-1, a)))), offset=1), -1),
        pyomo=lambda pyo, a: 1 / (1 + pyo.exp(-a)),
        casadi=_expit_in_casadi,
        scip=lambda f, a: 1 / (1 + f.exp(-a)),
    ),
}
