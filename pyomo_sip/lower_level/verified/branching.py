"""Interval branch and bound (Moore and Skelboe's algorithm), on a batch of boxes at a time.

It takes a `Claim` that f(x, .) <= threshold, and boxes. It proves the claim on them, raises `Refuted` with a violating
point, or ends undecided. The boxes with the highest bounds are split first, so a peak that no sample would hit is found
even if the budget is too small for a proof.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.derivatives import gradient_and_hessian, partials
from pyomo_sip.expressions.enclosure import Enclosure, enclosure
from pyomo_sip.expressions.implicit.nonlinear import nonlinear_in
from pyomo_sip.expressions.intervals import EPSILON, Interval
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.lower_level.base import LocalMaximizers, ProofOutcome
from pyomo_sip.lower_level.boxes import domain_slack, relative_widths, subdivide, taken, with_middles
from pyomo_sip.lower_level.verified.claim import Claim, Refuted
from pyomo_sip.lower_level.verified.definedness import Definedness
from pyomo_sip.lower_level.verified.influence import influences
from pyomo_sip.lower_level.verified.taylor import Jet, lagrangian_weights, upper_bound

_SECOND_ORDER_UP_TO, _FIRST_ORDER_UP_TO = 4, 30  # dimensions
_BUDGETS = (4e7, 4e7, 1e7, 6e6, 4e6, 1e6)  # node evaluations, by dimension; the last serves all higher ones
_FEWEST_BOXES = (1, 20_000, 4000, 2000, 1000, 200)  # so many even for a long sum, which may have many peaks
_MANY, _LEAST_SHARE = 200, 1 / 16  # with more steps or limits there are fewer of those boxes, down to this share
_NODES_FOR_A_STEP = 256  # node evaluations that cost as much as the calls of NumPy in one step
_SMALL_BATCH, _LARGE_BATCH = 128, 4096
_BETWEEN_LOOKS = 1 << 20  # node evaluations between two looks at the clock
_SEARCH_SHARE = 0.05
_HIGHEST = 512
_MOST_KEPT = 1 << 24  # coordinates of the open boxes, which bounds the memory at any effort


class BranchAndBound:
    def __init__(self, claim: Claim, bounds: Bounds) -> None:
        self._claim, self._bounds = claim, bounds
        tier = min(len(bounds.axes), len(_BUDGETS) - 1)
        size, steps = bounds.size, bounds.enclosure.steps
        fewest = _FEWEST_BOXES[tier] * max(_MANY / max(steps, len(bounds.limits), _MANY), _LEAST_SHARE)
        self._budget = claim.effort * max(_BUDGETS[tier] / (2 * size), fewest)
        self._batch = min(max(max(_BETWEEN_LOOKS, _NODES_FOR_A_STEP * steps) // size, 32), _LARGE_BATCH)
        self.is_proved = True
        """Whether the claim holds on all boxes that were exhausted."""

    def left_open(self, boxes: Interval) -> LocalMaximizers | None:
        """Process the boxes until none is left. If the budget ends first, return the highest ones' middles."""
        claim, bounds, (lower, upper) = self._claim, self._bounds, boxes
        region = claim.subproblem.region
        span = np.append(region.width, np.zeros(lower.shape[1] - region.dim))
        priority, weights = np.full(len(lower), np.inf), influences(claim.subproblem, claim.x, len(span))
        while len(lower):
            claim.clock.check()
            order = np.argsort(-priority, kind="stable")
            if self._budget <= 0 or lower.size > _MOST_KEPT:
                top = order[:_HIGHEST]
                return LocalMaximizers((lower[top] + upper[top])[:, : region.dim] / 2, priority[top])
            now, later = order[: self._batch // 4], order[self._batch // 4 :]
            target = min(max(_SMALL_BATCH, 4 * len(now)), int(self._budget), self._batch)
            boxes = subdivide((lower[now], upper[now]), span / weights, target)
            self._budget -= len(boxes[0])
            boxes, middles = with_middles(boxes, region)

            was_tiny = relative_widths(boxes, span).max(axis=1) == 0
            is_point = (boxes[0] == boxes[1]).all(axis=1) & region.is_finite
            boxes, upper_bounds, (middle_lower, middle_upper) = bounds(
                claim.x, boxes, middles, domain_slack(boxes, span)
            )
            thresholds = claim.thresholds((middle_lower, middle_upper))
            if (is_final := was_tiny & ~(upper_bounds <= thresholds) & (region.count > 1)).any():
                # Whole numbers fall exactly on the jumps of f, where no enclosure is tight. So f is evaluated there, as
                # it is on a set that is listed.
                middle_lower[is_final] = claim.subproblem.values(claim.x, middles[is_final, : region.dim])
                upper_bounds = np.minimum(upper_bounds, np.where(is_final & is_point, middle_lower, np.inf))
            is_open = ~(upper_bounds <= thresholds)
            claim.examine(middles[is_open], middle_lower[is_open])
            if (
                self.is_proved
                and not (bounds.limits or region.is_finite)
                and (middle_upper > thresholds)[is_open].any()
            ):
                # Even the enclosure at a single point exceeds the threshold. No proof is possible, so continue only to
                # search for a violation.
                self.is_proved, self._budget = False, self._budget * _SEARCH_SHARE
            stuck = is_open & was_tiny
            if stuck.any():
                self._look_for_poles(taken(boxes, stuck & np.isnan(upper_bounds)))
                self.is_proved = False
            keep = is_open & ~stuck
            lower, upper = np.vstack([lower[later], boxes[0][keep]]), np.vstack([upper[later], boxes[1][keep]])
            priority = np.append(priority[later], finite_or(upper_bounds[keep], np.inf))
        return None

    def _look_for_poles(self, boxes: Interval) -> None:
        """Raise `Refuted` if a box holds a pole.

        This uses the original body, since the closure of a piece may hold a point that an Expr_if guards.
        """
        claim, subproblem = self._claim, self._claim.subproblem
        lower, upper = (ends[:, : subproblem.region.dim] for ends in boxes)
        middles = (lower + upper) / 2
        # A nonlinear state has no enclosure where its Jacobian is singular, although it may exist there.
        roots = [subproblem.body, *nonlinear_in(subproblem.graph, [subproblem.body])]
        is_undefined = np.isnan(enclosure(subproblem.graph, roots)((claim.x, claim.x), (lower, upper), np.inf)[1])
        poles = middles[is_undefined[0] & ~is_undefined[1:].any(axis=0) & subproblem.holds(middles)]
        if len(poles):
            raise Refuted(ProofOutcome.POLE, poles[:1])


class Bounds:
    """Bounds on the body over the part of each box that lies in the region."""

    def __init__(self, graph: Graph, body: Node, limits: list[Node], axes: list[int]) -> None:
        self.limits, self.axes = limits, axes
        outputs = []
        for function in (body, *limits):
            outputs.append(function)
            if len(self.axes) <= _SECOND_ORDER_UP_TO:
                outputs += gradient_and_hessian(graph, function, self.axes)
            elif len(self.axes) <= _FIRST_ORDER_UP_TO:
                outputs += [partials(graph, [function], "u")[0].get(axis, graph.zero) for axis in self.axes]
        self.enclosure: Enclosure = enclosure(graph, outputs)
        self.size = max(self.enclosure.size, len(outputs))
        """The work for a box, in node evaluations."""
        self._definedness = Definedness(graph, body, axes)

    def __call__(self, x: Array, boxes: Interval, middles: Array, slack: Array) -> tuple[Interval, Array, Interval]:
        """Return the contracted boxes, upper bounds on f over them, and f's enclosures at their `middles`."""
        lower, upper = boxes
        count, k = len(lower), len(self.axes)
        both = (np.vstack([middles, lower]), np.vstack([middles, upper]))
        least, most = (
            ends.reshape(1 + len(self.limits), -1, 2 * count)
            for ends in self.enclosure((x, x), both, np.tile(slack, 2))
        )
        # NaN keeps a box open, and has f evaluated at its middle. A middle without a value rules out a proof.
        at_point, in_box = self._definedness.doubts(x, both).reshape(2, count)
        upper_bounds, middle_lower = np.where(in_box, np.nan, [most[0, 0, count:], least[0, 0, :count]])
        middle_upper = np.where(at_point, np.inf, most[0, 0, :count])
        outside = (least[1:, 0, count:] > 0).any(axis=0)
        if least.shape[1] > 1:
            with np.errstate(all="ignore"):
                jets = Jet.between(least, most)
                at_middle, over_box = jets[..., :count], jets[..., count:]
                reach = np.maximum(middles - lower, upper - middles).T[self.axes] * (1 + 2 * EPSILON)
                better = upper_bound(at_middle[0], over_box[0], reach)
                straddled = ~(most[1:, 0, count:] <= 0)
                if straddled.any():
                    # Lagrangian bound: on the region, f <= f - sum(weight * limit) for any weights >= 0. These weights
                    # nearly cancel the gradient.
                    usable = straddled & np.isfinite(most[1:, 0, count:])
                    weights = lagrangian_weights(
                        at_middle.centre[:, 1 : 1 + k] * reach, at_middle.centre[1:, 0], usable
                    )
                    better = np.fmin(
                        better, upper_bound(at_middle.combined(weights), over_box.combined(weights), reach)
                    )
            upper_bounds = np.where(better < upper_bounds, better, upper_bounds)

            # Where f is monotone in a coordinate, its maximum is on a face.
            free = ~straddled.any(axis=0) & ~np.isnan(upper_bounds)
            rises, falls = (least[0, 1 : 1 + k, count:] > 0) & free, (most[0, 1 : 1 + k, count:] < 0) & free
            lower[:, self.axes] = np.where(rises.T, upper[:, self.axes], lower[:, self.axes])
            upper[:, self.axes] = np.where(falls.T, lower[:, self.axes], upper[:, self.axes])
        return (lower, upper), np.where(outside, -np.inf, upper_bounds), (middle_lower, middle_upper)
