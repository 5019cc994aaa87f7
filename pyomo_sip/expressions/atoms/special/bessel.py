"""Records of the Bessel functions J and I, and of sinc, which is a spherical Bessel function.

The derivative of each order is a combination of its two neighbours. So the orders that users do not name are a family,
whose nodes have the order as data.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions import intervals
from pyomo_sip.expressions.atoms.record import (
    CONCAVE_THEN_CONVEX,
    CONVEX,
    FALLING_THEN_RISING,
    REALS,
    RISING,
    Atom,
)
from pyomo_sip.expressions.atoms.special.accuracy import Computed, orders, pi, scipy
from pyomo_sip.expressions.balls import SAFELY
from pyomo_sip.expressions.intervals import Interval, outward
from pyomo_sip.expressions.nodes import Graph, Node

_NAMED = {"jv": ("j0", "j1"), "iv": ("i0", "i1"), "spherical_jn": ("sinc",)}
_AMPLITUDES = {"j0": math.sqrt(2 / math.pi) * (1 + 1e-12), "j1": 0.8251}  # bounds on sqrt(a) |J(a)|
_FARTHEST, _OVERFLOWED = 1e300, 1e3  # at infinite arguments SciPy gives NaN


def _member(graph: Graph, family: str, order: int, a: Node) -> Node:
    named = _NAMED[family]
    return graph.apply(named[order], a) if order < len(named) else graph.apply(family, a, data=order)


def _slope(graph: Graph, family: str, order: int, a: Node) -> Node:
    """DLMF 10.6.1, 10.29.1 and 10.51.1."""
    above, sign = _member(graph, family, order + 1, a), 1 if family == "iv" else -1
    below = _member(graph, family, order - 1, a) if order else graph.zero
    if family == "spherical_jn":
        factor = graph.product(pi(graph), graph.power(graph.constant(2 * order + 1), -1))
        return graph.product(factor, graph.linear([(order, below), (-order - 1, above)]))
    return graph.linear([(0.5, below), (0.5 * sign, above)]) if order else graph.scaled(sign, above)


def _wave(function: Computed, frequency: float, **parts: Any) -> Atom:
    """The record of a mean of sinusoids, none faster than `frequency` (DLMF 10.9.2 and 10.54.2).

    So derivative k is at most frequency**k on the real line, and the second bounds the distance from a chord.
    """

    def enclose(a: Interval, *order: Array) -> Interval:
        lower, upper = function.at_ends((np.maximum(a[0], -_FARTHEST), np.minimum(a[1], _FARTHEST)), *order)
        sag = SAFELY * (frequency * (a[1] - a[0])) ** 2 / 8
        lower, upper = outward(lower - sag, upper + sag)
        return np.maximum(lower, -1.0), np.minimum(upper, 1.0)

    return function.record(
        domain=REALS,
        range=(-1.0, 1.0),
        enclosure=enclose,
        steepest=lambda c, r, height: frequency * np.exp(frequency * height),
        is_dimensionless=True,
        **parts,
    )


def _size_of_j(a: Array, _: Array, n: Array | int) -> Array:
    """Far out, the phase is rounded. Near 0, the error is relative."""
    return np.minimum(a, 1.0) ** n * np.sqrt(1 + a)


def _growth_of_j(name: str, e: Any, a: Any) -> Any:
    """A wave over sqrt(|a|). Clipping the wave to its amplitude changes no value, and gives it an enclosure far out."""

    def wave(g: Graph, value: Node) -> Node:
        most = _AMPLITUDES[name]
        undamped = g.product(g.apply("sqrt", g.scaled(sign, value)), g.apply(name, value))
        return g.maximum([g.minimum([undamped, g.constant(most)]), g.constant(-most)])

    sign = e.sign(a)
    return e.product(e.power(e.sum((sign, a)), -0.5), e.wave(wave, a, is_sinusoid=False)) if sign else None


def _growth_of_sinc(e: Any, a: Any) -> Any:
    angle = e.sum((math.pi, a))
    sine = e.wave(lambda g, value: g.apply("sin", value), angle, is_sinusoid=True)
    return e.product(e.power(angle, -1), sine) if e.sign(a) else None


def _of_one(a: Array, *_: Array) -> Array:
    return np.ones_like(a)


def _clipped(a: Array) -> Array:
    return np.clip(a, -_OVERFLOWED, _OVERFLOWED)


_IV = Computed(lambda a, n: scipy("iv", n, _clipped(a)), lambda a, y, n: y * (1 + _clipped(a)))


def _enclose_iv(a: Interval, n: Array) -> Interval:
    """An odd order rises, and an even one rises with |a|."""
    lower, upper = np.where(n % 2 == 1, a, intervals.absolute(a))
    return _IV.at_ends((lower, upper), n)


def _steepest_i(centre: Array, radius: Array, _: Array) -> Array:
    """By DLMF 10.32.3."""
    return np.exp(np.abs(centre) + radius)


ATOMS = {
    "sinc": _wave(
        Computed(np.sinc, _of_one),
        math.pi,
        slope=lambda g, a, y, _: _slope(g, "spherical_jn", 0, a),
        exact={0: 1},
        growth=_growth_of_sinc,
    ),
    # Its argument is multiplied by pi, as that of sinc is.
    "spherical_jn": _wave(
        Computed(lambda a, n: np.sign(a) ** n * scipy("spherical_jn", n, np.pi * np.abs(a) + 1 / _FARTHEST), _of_one),
        math.pi,
        prepare=orders,
        slope=lambda g, a, y, _: _slope(g, "spherical_jn", g.data[y], a),
        exact={0: 0},
    ),
    "j0": _wave(
        Computed.by_scipy("j0", size=lambda a, y: _size_of_j(a, y, 0)),
        1.0,
        slope=lambda g, a, y, _: _slope(g, "jv", 0, a),
        growth=partial(_growth_of_j, "j0"),
        exact={0: 1},
    ),
    "j1": _wave(
        Computed.by_scipy("j1", size=lambda a, y: _size_of_j(a, y, 1)),
        1.0,
        slope=lambda g, a, y, _: _slope(g, "jv", 1, a),
        growth=partial(_growth_of_j, "j1"),
        exact={0: 0},
    ),
    "jv": _wave(
        Computed(lambda a, n: scipy("jv", n, a), _size_of_j),
        1.0,
        prepare=orders,
        slope=lambda g, a, y, _: _slope(g, "jv", g.data[y], a),
        exact={0: 0},
    ),
    "i0": Computed(lambda a: scipy("i0", _clipped(a))).record(
        domain=REALS,
        slope=lambda g, a, y, _: _slope(g, "iv", 0, a),
        range=(1.0, math.inf),
        direction=FALLING_THEN_RISING,
        curvature=CONVEX,
        steepest=_steepest_i,
        exact={0: 1},
        is_dimensionless=True,
    ),
    "i1": Computed(lambda a: scipy("i1", _clipped(a))).record(
        domain=REALS,
        slope=lambda g, a, y, _: _slope(g, "iv", 1, a),
        direction=RISING,
        curvature=CONCAVE_THEN_CONVEX,
        steepest=_steepest_i,
        exact={0: 0},
        is_dimensionless=True,
    ),
    "iv": _IV.record(
        domain=REALS,
        prepare=orders,
        slope=lambda g, a, y, _: _slope(g, "iv", g.data[y], a),
        enclosure=_enclose_iv,
        exact={0: 0},
    ),
}
