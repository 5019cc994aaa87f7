"""The verified proof that f(x, .) <= threshold on the whole index set.

`Prover.certify` takes x and the threshold, and returns a `ProofResult`. It removes removable singularities, splits the
body at its breakpoints, tries Chebyshev models on each piece, and applies interval branch and bound to what remains.
If the work budget ends first, the boxes with the highest bounds start local ascents, which may still refute the claim.
Last, a rational function of one coordinate is tried in exact arithmetic.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.atoms.external import black_box_nodes
from pyomo_sip.expressions.enclosure import has_enclosures
from pyomo_sip.expressions.intervals import Interval
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.lower_level.base import LocalMaximizers, LowerLevelProblem, ProofOutcome, ProofResult, Query
from pyomo_sip.lower_level.congruence import balanced
from pyomo_sip.lower_level.contents import axes_of
from pyomo_sip.lower_level.flat import without_flat_terms
from pyomo_sip.lower_level.knots import split_at_knots, tables_in
from pyomo_sip.lower_level.pieces import Pieces
from pyomo_sip.lower_level.removable import guarded_places, without_singularity
from pyomo_sip.lower_level.verified.branching import Bounds, BranchAndBound
from pyomo_sip.lower_level.verified.claim import Claim, Refuted
from pyomo_sip.lower_level.verified.definedness import cancelled_factors
from pyomo_sip.lower_level.verified.discs import has_discs
from pyomo_sip.lower_level.verified.models import MOST_AXES, Models
from pyomo_sip.lower_level.verified.rational import is_proved_exactly
from pyomo_sip.lower_level.verified.recurrences import stabilised
from pyomo_sip.sets.box import BoxGeometry
from pyomo_sip.tolerances import CLOUDED, EPSILON

_NUMBERS_AT_ONCE = 1 << 22
_KNOTS_FOR_A_BUDGET = 2000  # each piece of a table needs work of its own
_BRIEF = 1e-3  # an effort that allows a few batches of boxes


class Prover:
    """The base class that gives each heuristic search its `certify` method."""

    def __init__(self, subproblem: LowerLevelProblem) -> None:
        self.subproblem = subproblem
        self._plans: dict[Node, _Plan] = {}

    def certify(self, query: Query, found: LocalMaximizers, threshold: float, effort: float) -> ProofResult:
        graph, bodies = self.subproblem.graph, [self.subproblem.body]
        if not has_enclosures(graph, bodies) or black_box_nodes(graph, bodies):
            return ProofResult(ProofOutcome.UNDECIDED)
        if scaled := balanced(graph, self.subproblem.body, threshold, query.x, found.points):
            own = LowerLevelProblem(graph, scaled[0], self.subproblem.region)
            peaks = LocalMaximizers.ranked(found.points, own.values(query.x, found.points))
            proof = Prover(own)._attempt(replace(query, size=0.0), peaks, 0.0, effort)
            if proof.outcome is ProofOutcome.PROVED:
                return proof
        return self._attempt(query, found, threshold, effort)

    def _attempt(self, query: Query, found: LocalMaximizers, threshold: float, effort: float) -> ProofResult:
        body = self._enclosable(query.x)
        if body not in self._plans:
            self._plans = {body: _Plan(self.subproblem, body)}
        room = threshold - found.maximum if found.maximum < threshold else 0.0
        room = min(room, abs(threshold) or room)
        effort *= 1 + self._plans[body].knots / _KNOTS_FOR_A_BUDGET
        claim = Claim(self.subproblem, query.x, threshold, room, effort, query.clock, CLOUDED * query.size)
        try:
            # Where f only touches a threshold of 0, models need many rounds, and intervals often need one.
            plan, is_sharp = self._plans[body], threshold < EPSILON * query.size
            if is_sharp and plan.attempt(replace(claim, effort=_BRIEF), with_models=False)[0]:
                return ProofResult(ProofOutcome.PROVED)
            is_proved, highest = plan.attempt(claim)
            if highest is not None:
                peaks = self.peaks_in_boxes(query, highest)
                claim.examine(peaks, self.subproblem.values(query.x, peaks))
            if not is_proved and isinstance(self.subproblem.region, BoxGeometry) and len(plan.axes) == 1:
                is_proved = is_proved_exactly(claim, body, plan.axes[0])
            return ProofResult(ProofOutcome.PROVED if is_proved else ProofOutcome.UNDECIDED)
        except Refuted as refuted:
            return refuted.result

    def peaks_in_boxes(self, query: Query, highest: LocalMaximizers) -> Array:
        """The points that a local ascent reaches from the boxes with the `highest` bounds. Here there is none."""
        return highest.points[:1]

    def _enclosable(self, x: Array) -> Node:
        graph, body, region = self.subproblem.graph, self.subproblem.body, self.subproblem.region
        places = guarded_places(graph, body, region)
        if not places or not np.isfinite(x).all():
            return body
        values = {graph.variable(j): graph.constant(x[j]) for j in graph.leaves([body], "x")}
        # A product with the constant 0 would be dropped. One with 0 ** 2 stays, and so its domain is checked.
        values |= {zero: graph.power(graph.zero, 2) for zero, _ in cancelled_factors(graph, body, x)}
        body = substitute(graph, [body], values)[0]
        for axis, place in places:
            body = without_singularity(graph, body, region, axis, place)
            body = without_flat_terms(graph, body, region, axis, place)
        return body


class _Plan:
    """The parts of a proof that do not depend on x, built once for a body."""

    def __init__(self, subproblem: LowerLevelProblem, body: Node) -> None:
        graph, region = subproblem.graph, subproblem.region
        # Discrete coordinates are fixed in each box of a set that is listed, and otherwise they are split too.
        self._subproblem, is_split = subproblem, region.movable if region.is_listable else region.width > 0
        used = {*axes_of(graph, body), *graph.leaves(subproblem.limits, "u")}
        self.axes = [axis for axis in sorted(used) if is_split[axis]]
        self._is_unused = np.ones(region.dim, dtype=bool)
        self._is_unused[self.axes] = False
        self._is_modelled = region.is_listable and 0 < len(self.axes) <= MOST_AXES and has_discs(graph, body)
        self._pieces = Pieces(graph, stabilised(graph, body, region), region, kinks=len(self.axes) == 1)
        self.knots = sum(len(f.knots) for functions in tables_in(graph, body).values() for f in functions)
        self._known_models: dict[bool, Models] = {}

    def _models(self, weighted: bool) -> Models:
        if weighted not in self._known_models:
            graph, limits = self._subproblem.graph, self._subproblem.limits
            self._known_models[weighted] = Models(graph, self._pieces.smooth, limits, self.axes, weighted)
        return self._known_models[weighted]

    @cached_property
    def _bounds(self) -> Bounds:
        return Bounds(self._subproblem.graph, self._pieces.body, self._subproblem.limits, self.axes)

    def attempt(self, claim: Claim, with_models: bool = True) -> tuple[bool, LocalMaximizers | None]:
        """Whether the claim is proved; and if the work budget ended first, the highest boxes that are left."""
        intervals: BranchAndBound | None = None
        step = max(_NUMBERS_AT_ONCE // self._pieces.numbers_for_a_box, 1)
        region = self._subproblem.region
        for lower, upper in region.cover() if region.is_listable else [(region.lower[None], region.upper[None])]:
            upper = np.where(self._is_unused, lower, upper)
            for first in range(0, len(lower), step):
                boxes = self._open(claim, (lower[first : first + step], upper[first : first + step]), with_models)
                if len(boxes[0]):
                    intervals = intervals or BranchAndBound(claim, self._bounds)
                    if (highest := intervals.left_open(boxes)) is not None:
                        return False, highest
        return intervals is None or intervals.is_proved, None

    def _open(self, claim: Claim, boxes: Interval, with_models: bool) -> Interval:
        boxes = self._pieces.of(boxes)
        if boxes[0].shape[1] > self._subproblem.region.dim:
            # At a breakpoint, a comparison in floating point may differ from the exact one, so evaluate f there too.
            middles = ((boxes[0] + boxes[1]) / 2)[:, : self._subproblem.region.dim]
            claim.examine(middles, self._subproblem.values(claim.x, middles))
        boxes = split_at_knots(self._subproblem, self.axes, claim.x, boxes)
        if not (with_models and self._is_modelled and len(boxes[0])):
            return boxes
        return self._models(self._models(True).suits(claim.x, boxes)).reduce(claim, boxes)
