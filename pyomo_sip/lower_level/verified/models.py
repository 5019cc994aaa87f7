"""Chebyshev models: on each box, the interpolant of f at Chebyshev points, with a rigorous bound on its error.

`Models.reduce` takes a claim and boxes, and returns the parts of them on which the models could not prove it.

Suppose that f is analytic, and within M of a constant, on the Bernstein ellipse of a side with parameter rho. Then the
interpolant of degree n is within 4 M rho**-n / (rho - 1) of f. Cancellation in a long sum is captured by the
interpolated values. Overestimation enters only M, where many orders of magnitude cost only a few more nodes.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.atoms.matrices import SPECTRAL
from pyomo_sip.expressions.balls import WIDE_EPSILON
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.intervals import EPSILON, Interval
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.lower_level.boxes import gathered, split_evenly, taken
from pyomo_sip.lower_level.contents import has_any
from pyomo_sip.lower_level.verified.angles import Angles
from pyomo_sip.lower_level.verified.claim import Claim
from pyomo_sip.lower_level.verified.definedness import Definedness
from pyomo_sip.lower_level.verified.discs import Disc, discs
from pyomo_sip.lower_level.verified.envelope import Envelope
from pyomo_sip.lower_level.verified.hulls import HullSearch, Limits
from pyomo_sip.lower_level.verified.polynomials import LEBESGUE, MOST_NODES, Polynomials, chebyshev_points

MOST_AXES = 3
# By dimension: nodes on a side; and where there may be a singularity, the parts of a side and the rounds of cuts.
_NODES = {1: MOST_NODES, 2: 24, 3: 14}
_CUTS = {1: (16, 2), 2: (4, 3), 3: (2, 2)}
_RADII = np.array([2.0, 4.0, 10.0, 1e2, 1e5])  # of the discs tried, in half-sides; each holds an ellipse
_RHOS = (_RADII + np.sqrt(_RADII**2 - 1)) * (1 - 1e-12)
_MOST_LEVELS, _MOST_PARTS = 12, 64
_GENERATIONS = 8  # times that new models are fitted on the boxes where the last were too inaccurate
_NARROWEST = 1e-11  # of its coordinates: a narrower box holds too few doubles for the nodes, and suits intervals
_WORK = 2e8  # node evaluations
_OVERHEAD = 50  # the fixed cost of a point, in node evaluations
_POINTS_FOR_A_DISC = 10
_DOUBTFUL_WORK = 3e4  # node evaluations
_BOXES_FOR_TWO_PASSES = 48  # with so many, it pays to find the open ones first, and to make only those complex
_POINTS_FOR_A_NODE = 50  # a longer sum may have more points, since it may have more peaks
_SHALLOW = 20  # steps of a tape. Nodes that only add depth bring no more points
# Give up if each box leaves this many pieces, which hold this fraction of the volume.
_MANY_PIECES, _LITTLE_GAINED = 200, 0.1
_VALUES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class _Survey:
    """Boxes on which f is analytic, with what is needed to fit a model on each."""

    boxes: Interval
    sizes: Array
    """(part, axis, radius, box): the M of each disc."""
    rounding: Array
    """(part, box), in units of the machine epsilon."""
    counts: Array
    """(axis, box): the nodes needed."""
    parent_errors: Array
    """The error of the model that each box comes from."""

    def taken(self, which: Array | slice) -> _Survey:
        rest = (array[..., which] for array in (self.sizes, self.rounding, self.counts, self.parent_errors))
        return _Survey(taken(self.boxes, which), *rest)


class Models:
    def __init__(self, graph: Graph, body: Node, limits: list[Node], axes: list[int], weighted: bool) -> None:
        self._graph = graph
        self._angles, self._axes = Angles(graph, [body, *limits], axes), axes
        body, *limits = self._angles.functions
        self._body, self._definedness = body, Definedness(graph, body, axes)
        self._envelope = Envelope(graph, body, weighted)
        # Intervals bound an eigenvalue only to first order, so they are no help at a peak.
        self._rounds = _MOST_LEVELS if has_any(graph, body, *SPECTRAL) else _CUTS[len(axes)][1]
        self._limits = Limits(graph, limits, axes) if limits else None
        self._tape, self._discs = tape(graph, self._envelope.parts), discs(graph, self._envelope.parts)

    def suits(self, x: Array, boxes: Interval) -> bool:
        """Whether the factors that multiply norms are nonnegative on a sample.

        If not, the bounds are valid but loose.
        """
        if not self._envelope.factors:
            return True
        lower, upper = self._angles.forth(boxes)
        points = (lower + np.linspace(0, 1, 17)[:, None, None] * (upper - lower)).reshape(-1, lower.shape[1])
        return not (tape(self._graph, self._envelope.factors)(x, points) < 0).any()

    def reduce(self, claim: Claim, boxes: Interval) -> Interval:
        """The parts of the boxes on which the claim is still open."""
        pending = self._angles.forth(boxes)
        if np.isnan(pending[0]).any() or self._angles.definedness.doubts(claim.x, boxes).any():
            return boxes
        search = HullSearch(claim, self._envelope, self._limits, self._axes, self._angles.points)
        breadth = self._tape.size * _SHALLOW / max(self._tape.steps, _SHALLOW)
        budget = claim.effort * max(_WORK / (self._tape.size + _OVERHEAD), _POINTS_FOR_A_NODE * breadth)
        left: list[Interval] = []
        parent_errors = np.full(len(boxes[0]), np.inf)
        with np.errstate(all="ignore"):
            for _ in range(_GENERATIONS):
                if not len(parent_errors):
                    break
                survey = self._survey(claim, pending, parent_errors, budget, left)
                pending, parent_errors = taken(pending, slice(0)), parent_errors[:0]
                if survey is None:
                    break
                nodes = math.prod(survey.counts.max(axis=1).tolist())
                budget -= nodes * len(survey.parent_errors)
                step = max(_VALUES_AT_ONCE // (nodes * len(survey.rounding)), 1)
                for first in range(0, len(survey.parent_errors), step):
                    batch = survey.taken(slice(first, first + step))
                    undecided, errors, parents, failed = search(batch.boxes, self._fit(claim, batch))
                    if not (len(errors) or failed.any()):
                        continue
                    is_wide = undecided[1] - undecided[0] > _NARROWEST * np.abs(undecided[0])
                    may_improve = (errors < batch.parent_errors[parents] / 4) & is_wide.any(axis=1)
                    left += [taken(batch.boxes, failed), taken(undecided, ~may_improve)]
                    pending = gathered([pending, taken(undecided, may_improve)])
                    parent_errors = np.append(parent_errors, errors[may_improve])
        lower, upper = self._angles.back(gathered([*left, pending]))
        if not len(lower):
            return lower, upper
        volumes = [np.prod((ends[1] - ends[0])[:, self._axes], axis=1).sum() for ends in ((lower, upper), boxes)]
        if len(lower) > _MANY_PIECES * len(boxes[0]) and volumes[0] > _LITTLE_GAINED * volumes[1]:
            return boxes
        least, most = boxes[0].min(axis=0), boxes[1].max(axis=0)
        return np.clip(finite_or(lower, -np.inf), least, most), np.clip(finite_or(upper, np.inf), least, most)

    def _survey(
        self, claim: Claim, boxes: Interval, parent_errors: Array, budget: float, left: list[Interval]
    ) -> _Survey | None:
        """Split the boxes until a polynomial is accurate enough on each. Boxes where that fails are added to `left`."""
        k, spread = len(self._axes), self._envelope.spread
        ready: list[_Survey] = []
        for level in range(_MOST_LEVELS):
            budget -= len(parent_errors) * (1 + k * len(_RADII)) * _POINTS_FOR_A_DISC
            if budget < 0:
                break
            real, sizes = self._measure(claim, boxes)
            wanted = np.maximum(claim.room / (16 * LEBESGUE ** (k - 1)), WIDE_EPSILON * real.error)
            wanted = (wanted / max(spread(np.ones(len(wanted))), 1.0))[:, None, None]
            degrees = np.log(4 * sizes / ((_RHOS[:, None] - 1) * wanted) + 1) / np.log(_RHOS[:, None])
            counts = np.maximum(np.ceil(finite_or(degrees, np.inf).min(axis=2).max(axis=0)) + 1, 2)
            is_smooth = np.isfinite(real.radius + real.error).all(axis=0)
            is_open = self._is_open(claim, real)
            if not is_smooth.all():  # at a kink, plain intervals may still settle it
                kinked = taken(boxes, ~is_smooth)
                _, upper_bounds = enclosure(self._graph, [self._body])((claim.x, claim.x), kinked)
                is_open[~is_smooth] &= ~(upper_bounds[0] <= claim.threshold) | self._definedness.doubts(claim.x, kinked)
            fits = is_open & is_smooth & (counts <= _NODES[k]).all(axis=0)
            cost = counts[:, fits].prod(axis=0).sum()
            if cost > budget:
                break
            if not ready and fits.all():
                return _Survey(boxes, sizes, real.error, counts.astype(int), parent_errors)
            if fits.any():
                budget -= cost
                ready.append(_Survey(boxes, sizes, real.error, counts, parent_errors).taken(fits))
            if k > 1:  # closing in on a singular curve would take ever more boxes
                is_smooth &= ~np.isnan(sizes[:, :, 0]).any(axis=(0, 1))
            # While most boxes seem singular, it is more likely that they are too wide to tell.
            is_early = level < self._rounds or (
                is_smooth.mean() < 0.5 and len(parent_errors) * self._tape.size < _DOUBTFUL_WORK
            )
            is_cut = is_open & ~fits & (is_smooth | is_early)
            left.append(taken(boxes, is_open & ~fits & ~is_cut))
            if not is_cut.any():
                boxes = taken(boxes, is_cut)
                break
            parts = self._parts(sizes[..., is_cut], counts[:, is_cut])
            boxes, parent_errors = taken(boxes, is_cut), parent_errors[is_cut]
            if len(parent_errors) * math.prod(parts) * _POINTS_FOR_A_DISC > budget:
                break
            boxes, parent_errors = split_evenly(boxes, self._axes, parts), np.tile(parent_errors, math.prod(parts))
        left.append(boxes)
        if not ready:
            return None
        sizes, rounding, counts, parent_errors = (
            np.concatenate([getattr(survey, name) for survey in ready], axis=-1)
            for name in ("sizes", "rounding", "counts", "parent_errors")
        )
        return _Survey(gathered([survey.boxes for survey in ready]), sizes, rounding, counts.astype(int), parent_errors)

    def _is_open(self, claim: Claim, real: Disc) -> Array:
        """Whether the parts' enclosures on each box leave the claim open."""
        top, spread = self._envelope.top, self._envelope.spread
        return ~(top(real.centre) + spread(real.radius + 8 * EPSILON * np.abs(real.centre)) <= claim.threshold)

    def _parts(self, sizes: Array, counts: Array) -> list[int]:
        """Return the number of parts for each side, from a frequency estimated by the growth of M between two discs."""
        k = len(self._axes)
        phases = np.log(sizes[:, :, 1] / sizes[:, :, 0]) / (_RADII[1] - _RADII[0])
        phases = np.where(sizes[:, :, 0] > 0, phases, np.where(sizes[:, :, 0] == 0, 0.0, np.nan)).max(axis=0)
        parts = np.where(np.isfinite(phases), np.clip(np.ceil(5 * phases / _NODES[k]), 2, _MOST_PARTS), _CUTS[k][0])
        return [int(most) for most in np.where(counts > _NODES[k], parts, 1).max(axis=1, initial=1)]

    def _measure(self, claim: Claim, boxes: Interval) -> tuple[Disc, Array]:
        """Return the enclosures of the parts on each box, and their M with one coordinate at a time complex.

        M may be NaN on a box whose enclosures settle the claim.
        """
        lower, upper = boxes
        k, (count, dim) = len(self._axes), lower.shape
        middles, size, width = (lower + upper) / 2, np.maximum(np.abs(lower), np.abs(upper)), upper - lower
        stretch = np.ones((1 + k * len(_RADII), 1, dim))
        for i, axis in enumerate(self._axes):
            stretch[1 + i * len(_RADII) : 1 + (i + 1) * len(_RADII), 0, axis] = _RADII
        # The nodes are rounded, which counts as an error in the coordinates.
        errors = np.where(width > 0, size + 8 * width, 0.0)
        radii = (stretch * (width / 2) + EPSILON * errors * stretch).reshape(-1, dim)
        points = Disc(np.concatenate([middles] * len(stretch)), radii, np.concatenate([errors] * len(stretch)))
        if count < _BOXES_FOR_TWO_PASSES or count * self._tape.size < _DOUBTFUL_WORK:
            result = self._discs(claim.x, points, np.arange(len(radii)) < count, claim.clock)
            real, sizes = Disc(*(part[:, :count] for part in result)), result.radius[:, count:]
        else:
            real = self._discs(claim.x, Disc(*(part[:count] for part in points)), np.ones(count, bool), claim.clock)
            needed = np.flatnonzero(np.tile(self._is_open(claim, real), k * len(_RADII)))
            sizes = np.full((len(real.radius), len(radii) - count), np.nan)
            points = Disc(*(part[count + needed] for part in points))
            sizes[:, needed] = self._discs(claim.x, points, np.zeros(len(needed), bool), claim.clock).radius
        return real, sizes.reshape(-1, k, len(_RADII), count)

    def _fit(self, claim: Claim, survey: _Survey) -> Polynomials:
        (lower, upper), k, counts = survey.boxes, len(self._axes), survey.counts.max(axis=1)
        rounding = survey.rounding * LEBESGUE**k
        needs_long_double = EPSILON * self._envelope.spread(rounding).max() > claim.room / 2
        dtype = np.longdouble if needs_long_double else float
        points = np.empty((*counts, *lower.shape), dtype=dtype)
        points[:] = lower
        for i, axis in enumerate(self._axes):
            shares = chebyshev_points(int(counts[i]), dtype).reshape(-1, *[1] * (k - i))
            first, last = lower[:, axis].astype(dtype), upper[:, axis].astype(dtype)
            points[..., axis] = np.minimum(first + (last - first) * shares, last)
        values = self._evaluate(claim, points.reshape(-1, lower.shape[1]))
        epsilon = max(float(np.finfo(values.dtype).eps), WIDE_EPSILON)
        decay = 4 * _RHOS ** (1.0 - counts[:, None]) / (_RHOS - 1)
        truncation = finite_or(survey.sizes * decay[..., None], np.inf).min(axis=2).sum(axis=1) * LEBESGUE ** (k - 1)
        return Polynomials.through(values.reshape(-1, *counts, len(lower)), truncation + epsilon * rounding)

    def _evaluate(self, claim: Claim, points: Array) -> Array:
        step, parts = max(4 * _VALUES_AT_ONCE // self._tape.size, 64), []
        for first in range(0, len(points), step):
            claim.clock.check()
            parts.append(self._tape(claim.x, points[first : first + step]))
        return np.hstack(parts)
