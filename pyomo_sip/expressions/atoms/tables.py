"""Records of the piecewise polynomials: interpolated tables, and splines. A node's data is its `Piecewise`.

A record states one degree of smoothness, so there is one for each. Direction and curvature are read from the pieces
that the argument can reach.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms.record import NONNEGATIVE, REALS, Atom, Continuity, Facts, GrowthRule
from pyomo_sip.expressions.balls import gap
from pyomo_sip.expressions.intervals import EPSILON
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.piecewise import Piecewise, differentiated, horner
from pyomo_sip.expressions.piecewise_batch import PiecewiseBatch

SPLINES = ("spline with jumps", "spline with kinks", "spline")
"""The operator for each `Piecewise.smoothness`."""
PIECEWISE = ("interp", *SPLINES)
EXTENT = "spline with extrapolate=False"
"""It is 0, and undefined for a negative argument. Added to a spline, it ends that spline's domain."""

_ROUNDINGS = 16 * EPSILON  # of a piece's terms
_COLLINEAR = 1e-12  # of the values' range: points that are this near to a straight line count as on it


def _slope(graph: Graph, a: Node, node: Node, _: int) -> Node:
    function = graph.data[node]
    derivative = graph.cached(("derivative", function), function.derivative)
    return graph.apply(SPLINES[derivative.smoothness], a, data=derivative)


def _reached(function: Piecewise, lower: float, upper: float) -> slice:
    """The pieces that hold more than an end of the range. That is enough for a function without jumps."""
    first = int(function.knots.searchsorted(lower, "right"))
    return slice(first, max(int(function.knots.searchsorted(upper)), first) + 1)


def lines_of(graph: Graph, node: Node, lower: float, upper: float) -> list[Node]:
    """The pieces that a node has in this range of its argument, or none if some piece is curved."""
    function, (a,) = graph.data[node], graph.args[node]
    pieces = _reached(function, lower, upper)
    values, slopes, *higher = function.coefficients[:, pieces].tolist()
    lines = [] if np.any(higher) else zip(values, slopes, function.origins[pieces].tolist(), strict=True)
    return [graph.scaled(slope, graph.scaled(1, a, -origin), value) for value, slope, origin in lines]


def _common_sign(values: Array, noise: Array | float) -> set[int]:
    return {sign for sign in (1, -1) if (sign * values >= -noise).all()}


def _signs_inside(function: Piecewise, order: int, lower: float, upper: float) -> set[int]:
    """The signs that a derivative keeps in all the pieces, by its coefficients in the Bernstein basis of each."""
    pieces, coefficients = _reached(function, lower, upper), function.coefficients
    for _ in range(order):
        coefficients = differentiated(coefficients)
    coefficients, origins, degree = coefficients[:, pieces], function.origins[pieces], len(coefficients) - 1
    if not coefficients[1:].any():
        return _common_sign(coefficients[0], 0.0)
    ends = np.concatenate([[lower], origins[1:], [upper]])
    first, width = ends[:-1] - origins, np.diff(ends)
    noise, scaled = _ROUNDINGS * horner(np.abs(coefficients), width), []
    for j in range(degree + 1):
        scaled.append(horner(coefficients, first) * width**j / math.perm(degree, j))
        coefficients = differentiated(coefficients)
    bernstein = np.array([sum(math.comb(i, j) * scaled[j] for j in range(i + 1)) for i in range(degree + 1)])
    return _common_sign(bernstein, noise) if np.isfinite(bernstein + noise).all() else set()


def _signs_at_knots(function: Piecewise, lower: float, upper: float) -> set[int]:
    """The signs that the jumps of the slope keep. Those of the wrong sign may lift a tangent only by rounding error."""
    pieces = _reached(function, lower, upper)
    slopes = np.append(0.0, function.steps(1)[0][pieces.start : pieces.stop - 1].cumsum())
    widths = np.diff(np.concatenate([[lower], function.origins[pieces][1:], [upper]]))
    values = function.coefficients[0, pieces.start : pieces.stop + 1]

    def lift(rising: Array) -> float:
        disorder = np.maximum.accumulate(rising) - np.minimum.accumulate(rising[::-1])[::-1]
        return float(disorder[disorder > 0] @ widths[disorder > 0])

    allowed = _COLLINEAR * np.ptp(values) + 4 * EPSILON * np.abs(values).max()
    return {sign for sign in (1, -1) if lift(sign * slopes) <= allowed}


@np.errstate(all="ignore")
def _shape(facts: Facts, node: Node, order: int) -> int:
    """The direction (`order` 1) or the curvature (2)."""
    function, (lower, upper) = facts.graph.data[node], facts.range(facts.graph.args[node][0])
    if function.jumps[(function.knots > lower) & (function.knots <= upper)].any():
        return 0
    signs = _signs_inside(function, order, lower, upper)
    return max(signs & _signs_at_knots(function, lower, upper) if order == 2 else signs, default=0)


def _growth(e: Any, a: Any, function: Piecewise) -> Any:
    """The spline of the argument clipped to the outer pieces' origins, plus what those pieces add beyond them."""
    first, last = function.origins[[0, -1]].tolist()

    def inner(g: Graph, value: Node) -> Node:
        clipped = g.maximum([g.minimum([value, g.constant(last)]), g.constant(first)])
        return g.apply(SPLINES[function.smoothness], clipped, data=function)

    parts = []
    for side, origin, piece in ((-1, first, 0), (1, last, -1)):
        beyond = e.ramp(e.sum((side, a), offset=-side * origin))
        value, *others = function.coefficients[:, piece].tolist()
        parts += [(c * side**j, e.power(beyond, j)) for j, c in enumerate(others, 1) if c]
        if e.sign(beyond) > 0:
            return e.sum(*parts, offset=value)
    return e.sum(*parts, (1, e.bounded(inner, a)))


def _record(continuity: Continuity, **parts: Any) -> Atom:
    return Atom(
        value=lambda a, batch: batch.values(a),
        domain=REALS,
        prepare=PiecewiseBatch,
        slope=_slope,
        continuity=continuity,
        to_kink=None if continuity is Continuity.SMOOTH else lambda a, batch: batch.to_knot(a)[0],
        direction=lambda facts, node, _: _shape(facts, node, 1),
        curvature=lambda facts, node, _: _shape(facts, node, 2),
        enclosure=lambda a, batch: batch.enclosure(a),
        disc=lambda is_real, a, batch: batch.disc(is_real, a),
        **parts,
    )


ATOMS = {
    "interp": _record(Continuity.KINKS, growth=GrowthRule.SATURATING),
    "spline": _record(Continuity.SMOOTH, growth=_growth),
    "spline with kinks": _record(Continuity.KINKS, growth=_growth),
    "spline with jumps": _record(Continuity.JUMPS, growth=_growth),
    EXTENT: Atom(
        value=lambda a: 0 * np.sqrt(np.minimum(a, 1.0)),
        domain=NONNEGATIVE,
        slope=lambda g, a, y, _: y,
        continuity=Continuity.SMOOTH,
        range=(0.0, 0.0),
        ulps=0,
        enclosure=lambda a: (0 * np.sign(a[0]),) * 2,
        slope_bound=lambda c, r: 0 * gap(c, r),
    ),
}
