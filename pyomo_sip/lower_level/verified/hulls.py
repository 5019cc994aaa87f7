"""Branch and bound on polynomial models in the Bernstein basis. Its cost does not depend on the body's size.

`HullSearch` takes boxes with a polynomial model of f on each, and returns the boxes on which the claim is still open.

A convex function of polynomials is at most its largest value at their Bernstein control points. This bound's
overestimate shrinks with the square of a box's width. A single polynomial is also bounded through its quadratic part,
where the overestimate shrinks with the cube. So is a single norm, through the quadratic part of its square.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.intervals import EPSILON, Interval
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.lower_level.boxes import gathered, taken
from pyomo_sip.lower_level.verified.claim import Claim
from pyomo_sip.lower_level.verified.envelope import Envelope
from pyomo_sip.lower_level.verified.polynomials import Polynomials
from pyomo_sip.lower_level.verified.taylor import Jet, lagrangian_weights, quadratic_rise

# By dimension: the parts of a side, as powers of two so that the cuts are exact, and the boxes that may be looked at.
_PARTS = {1: 32, 2: 4, 3: 2}
_BOXES = {1: 5e5, 2: 3e4, 3: 1e4}
_BOXES_FOR_A_MODEL = 4000
_NUMBERS_FOR_A_BOX, _MOST_COST = 2000, 8.0  # with many limits, a box counts as several, up to this many
_COST_OF_EIGENVALUES = 4.0
_SMALLEST = 2.0**-48  # of a model's box
_NUMBERS_AT_ONCE = 1 << 20


class Limits:
    """The region's inequalities, each bounded below on a box by an affine function."""

    def __init__(self, graph: Graph, limits: list[Node], axes: list[int]) -> None:
        rows = zip(limits, partials(graph, limits, "u"), strict=True)
        outputs = [node for limit, row in rows for node in (limit, *(row.get(axis, graph.zero) for axis in axes))]
        self._enclosure, self._axes = enclosure(graph, outputs), axes
        self.size = len(outputs)
        """The number of enclosures that are computed for a box."""

    def __call__(self, x: Array, boxes: Interval) -> tuple[Array, Array, Array, Array]:
        """Return which boxes are outside the region, and which inequalities may change sign on each box.

        The last two results are the constants and slopes of the affine lower bounds, with each box scaled to [-1,
        1]**k.
        """
        (lower, upper), axes, count = boxes, self._axes, len(boxes[0])
        middles, reach = (lower + upper) / 2, (upper - lower).T[axes] / 2
        both = np.vstack([middles, lower]), np.vstack([middles, upper])
        least, most = (ends.reshape(-1, 1 + len(axes), 2 * count) for ends in self._enclosure((x, x), both))
        slopes = Jet.between(least[:, 1:, count:], most[:, 1:, count:])
        # The boxes are a few roundings wider than the cubes that they stand for.
        misfit = 16 * EPSILON * np.maximum(np.abs(lower), np.abs(upper)).T[axes]
        error = (slopes.radius * (reach + misfit) + np.abs(slopes.centre) * misfit).sum(axis=1)
        levels, limit_slopes = least[:, 0, :count] - error, slopes.centre * reach
        outside = (least[:, 0, count:] > 0) | (levels > np.abs(limit_slopes).sum(axis=1) * (1 + 8 * EPSILON))
        straddles = ~(most[:, 0, count:] <= 0) & np.isfinite(levels)
        return outside.any(axis=0), straddles, finite_or(levels, 0.0), finite_or(limit_slopes, 0.0)


@dataclass(frozen=True)
class _Cubes:
    """Sub-boxes of the models' boxes, all of one size. `corners` and `side` are fractions of the parent's sides."""

    polynomials: Polynomials
    parents: Array
    corners: Array
    side: float

    def taken(self, which: Array | slice) -> _Cubes:
        return _Cubes(self.polynomials.taken(which), self.parents[which], self.corners[:, which], self.side)

    def cut(self, parts: int) -> _Cubes:
        polynomials, (k, count), side = self.polynomials, self.corners.shape, self.side / parts
        for axis in range(k):
            polynomials = polynomials.cut(axis, parts)
        corners = self.corners[:, None] + side * _offsets(k, parts)
        return _Cubes(polynomials, self.parents[np.arange(count * parts**k) % count], corners.reshape(k, -1), side)


@cache
def _offsets(k: int, parts: int) -> Array:
    """Return the parts' positions, with the shape (coordinate, part, 1). The last coordinate varies slowest."""
    return np.indices((parts,) * k).reshape(k, -1, 1)[::-1]


@dataclass
class _CubeBounds:
    """The model's upper bound on each cube, and its value at the midpoint."""

    cubes: _Cubes
    upper_bounds: Array
    middles: Array
    """The values at the midpoints, accurate to within `tail`."""
    tail: Array
    spread: Callable[[Array], Array]

    @property
    def errors(self) -> Array:
        return self.spread(self.cubes.polynomials.errors)

    def is_open(self, claim: Claim) -> Array:
        return (~(self.upper_bounds + self.errors <= claim.threshold)).nonzero()[0]

    def lower_to(self, upper_bounds: Array) -> None:
        np.fmin(self.upper_bounds, upper_bounds, out=self.upper_bounds)

    def taken(self, which: Array) -> _CubeBounds:
        return _CubeBounds(
            self.cubes.taken(which), self.upper_bounds[which], self.middles[which], self.tail[which], self.spread
        )


class HullSearch:
    def __init__(
        self,
        claim: Claim,
        envelope: Envelope,
        limits: Limits | None,
        axes: list[int],
        to_points: Callable[[Array], Array],
    ) -> None:
        self._claim, self._limits, self._axes, self._to_points = claim, limits, axes, to_points
        self._top, self._spread, self._cone = envelope.top, envelope.spread, envelope.cone
        self._budget = claim.effort * _BOXES[len(axes)]
        self._numbers_for_limits = 4 * limits.size if limits else 0  # two ends, at a box's middle and over all of it
        self._cost = min(max(self._numbers_for_limits / _NUMBERS_FOR_A_BOX, 1.0), _MOST_COST)
        if envelope.spread is not envelope.top:
            self._cost = max(self._cost, _COST_OF_EIGENVALUES)

    def __call__(self, boxes: Interval, models: Polynomials) -> tuple[Interval, Array, Array, Array]:
        """Return the sub-boxes that the models' errors leave undecided, with those errors and their parents' numbers.

        The last result marks the given boxes on which the search gave up.
        """
        claim, k, count = self._claim, len(self._axes), len(boxes[0])
        self._budget += claim.effort * _BOXES_FOR_A_MODEL * min(count, 256)
        failed = np.asarray(~np.isfinite(models.errors).all(axis=0))
        negligible = claim.room / (64 * max(float(self._spread(np.ones(len(models.errors)))), 1.0))
        stack = [_Cubes(models, np.arange(count), np.zeros((k, count)), 1.0).taken(~failed)]
        undecided, errors, parents = [taken(boxes, slice(0))], [np.zeros(0)], [np.zeros(0, dtype=int)]
        while stack:
            claim.clock.check()
            cubes = stack.pop()
            if self._budget <= 0 or cubes.side < _SMALLEST or not len(cubes.parents):
                failed[cubes.parents] = True
                continue
            cubes = _Cubes(cubes.polynomials.trimmed(negligible), cubes.parents, cubes.corners, cubes.side)
            numbers = max(cubes.polynomials.coefficients.size, len(cubes.parents) * self._numbers_for_limits)
            if numbers * _PARTS[k] ** k > _NUMBERS_AT_ONCE and len(cubes.parents) > 1:
                half = len(cubes.parents) // 2
                stack += [cubes.taken(slice(half)), cubes.taken(slice(half, None))]
                continue
            cubes = cubes.cut(_PARTS[k])
            self._budget -= len(cubes.parents) * self._cost
            cubes, is_undecided = self._open(boxes, cubes)
            if is_undecided.any():
                unclear, cubes = cubes.taken(is_undecided), cubes.taken(~is_undecided)
                undecided.append(self._boxes(boxes, unclear))
                errors.append(self._spread(unclear.polynomials.errors))
                parents.append(unclear.parents)
            if len(cubes.parents):
                stack.append(cubes)
        owners = np.concatenate(parents)
        kept = ~failed[owners]
        return taken(gathered(undecided), kept), np.concatenate(errors)[kept], owners[kept], failed

    def _open(self, boxes: Interval, cubes: _Cubes) -> tuple[_Cubes, Array]:
        """Return the cubes on which the claim is open, and for each whether it needs a more accurate model."""
        claim, top, k = self._claim, self._top, len(self._axes)
        is_single = len(cubes.polynomials.errors) == 1 and top(-np.ones(1)) == -1
        if is_single and k == 1 and self._limits is None:
            value, slopes, curvatures, tail = cubes.polynomials.quadratic()
            state = _CubeBounds(cubes, value + quadratic_rise(slopes, curvatures) + tail, value, tail, self._spread)
        else:
            state = self._by_hulls(boxes, cubes, is_single)
        state = state.taken(state.is_open(claim))
        if not len(state.middles):
            return state.cubes, np.zeros(0, dtype=bool)
        suspects = state.middles - state.errors - state.tail > claim.threshold
        if suspects.any():
            lower, upper = self._boxes(boxes, state.cubes.taken(suspects))
            claim.examine(self._to_points((lower + upper) / 2), state.middles[suspects])
        # If the model exceeds the threshold where f itself does not, further splitting cannot help either.
        return state.cubes, (state.upper_bounds - state.middles <= state.errors / 4) | (
            suspects & (self._limits is None)
        )

    def _by_hulls(self, boxes: Interval, cubes: _Cubes, is_single: bool) -> _CubeBounds:
        claim, top, hull = self._claim, self._top, cubes.polynomials.hull()
        controls, tail = top(hull.controls), self._spread(hull.tail)
        state = _CubeBounds(cubes, controls.max(axis=0) + tail, top(hull.middles), tail, self._spread)
        is_open = state.is_open(claim)
        state, controls = state.taken(is_open), controls[:, is_open]
        if not len(is_open):
            return state
        level, weighted_slopes = np.zeros(len(is_open)), np.zeros(state.cubes.corners.shape)
        if self._limits is not None:
            # Lagrangian bound: on the region, f <= f - sum(weight * limit) for any weights >= 0. These weights nearly
            # cancel the gradient.
            outside, straddles, levels, limit_slopes = self._limits(claim.x, self._boxes(boxes, state.cubes))
            slopes = hull.places @ controls / np.square(hull.places).sum(axis=1)[:, None]
            weights = -lagrangian_weights(np.concatenate([slopes[None], limit_slopes]), levels, straddles)[1:]
            size = (weights * (np.abs(levels) + np.abs(limit_slopes).sum(axis=1))).sum(axis=0)
            level = (weights * levels).sum(axis=0) - 8 * len(levels) * EPSILON * size
            weighted_slopes = (weights[:, None] * limit_slopes).sum(axis=0)
            state.lower_to((controls - hull.places.T @ weighted_slopes).max(axis=0) - level + state.tail)
            state.upper_bounds[outside] = -np.inf
            state.middles -= np.maximum(level, 0.0)
        if is_single or self._cone:
            polynomials = state.cubes.polynomials
            value, slopes, curvatures, tail = polynomials.above(self._cone) if self._cone else polynomials.quadratic()
            state.lower_to(value - level + quadratic_rise(slopes - weighted_slopes, curvatures) + tail)
        return state

    def _boxes(self, boxes: Interval, cubes: _Cubes) -> Interval:
        """Boxes that hold the cubes."""
        (lower, upper), axes = taken(boxes, cubes.parents), self._axes
        first, last = lower[:, axes], upper[:, axes]
        margin = 4 * EPSILON * np.maximum(np.abs(first), np.abs(last))
        lower[:, axes] = np.maximum(first + (last - first) * cubes.corners.T - margin, first)
        upper[:, axes] = np.minimum(first + (last - first) * (cubes.corners.T + cubes.side) + margin, last)
        return lower, upper
