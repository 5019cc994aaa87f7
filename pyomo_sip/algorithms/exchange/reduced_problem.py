"""The reduced problem (Hettich), whose constraints are the local maxima of f(x, .) as functions of x.

In go an x and points near its peaks. Out comes a `LocalModel`, with their values and gradients from
`lower_level/tracking.py`, or the check of the reduced problem's KKT conditions, which are those of the SIP. Integers
keep their values.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pyomo_sip.algorithms.exchange.moving_kinks import has_moving_branches, is_on_a_kink_in_x
from pyomo_sip.algorithms.separation_result import SeparationResult
from pyomo_sip.algorithms.state import Iterate, SolverState
from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.certificates.dual_bound import DualBounder
from pyomo_sip.certificates.evidence import DualBound
from pyomo_sip.certificates.feasibility import rounding_widths
from pyomo_sip.certificates.multiplier_refinement import least_norm
from pyomo_sip.expressions.algebra import terms
from pyomo_sip.expressions.atoms.external import black_boxes
from pyomo_sip.expressions.nodes import Graph
from pyomo_sip.lower_level.tracking import Peak, PeakTracker
from pyomo_sip.problem.linearization import Affine, Bounds, Cuts, Linearization, linearize
from pyomo_sip.problem.matrices import dense
from pyomo_sip.problem.problem import SemiInfinite
from pyomo_sip.problem.spreading import joined
from pyomo_sip.relaxation.base import solved
from pyomo_sip.relaxation.solution import Solution
from pyomo_sip.tolerances import EPSILON, ROUNDING

Peaks: TypeAlias = list[tuple[int, Peak]]
"""Each with the number of its constraint."""

_FEWEST, _MOST, _SAMPLED_NODES = 30, 2000, 200_000  # points of each set's sample, and the work of evaluating them all
_ON_THE_WAY = np.array([0, 1, 2, 4, 8, 12, 16, 20, 24, 28, 32]) / 32  # of a step
_CLEARLY = 0.05  # of the change that a function's slopes allow along a step
_NEAR = 0.1  # of a constraint's size: a peak with more room is not looked for
_SPARE_PEAKS = 3  # for each constraint, beyond one for each variable
_SAME_PEAK = 1e-5  # of the set's width
_HIDDEN = 1e-4  # of the Lagrangian's terms
_INSIDE = 1e-11  # of a constraint's terms: more than the error that the descent leaves


@dataclass(frozen=True)
class LocalModel:
    """The objective and the constraints at x. The rows' finite limits and the sample come first, and the peaks last."""

    x: Array
    peaks: Peaks
    objective: float
    gradient: Array
    values: Array
    """Each must be <= 0."""
    slopes: Array
    noise: Array
    """The rounding error of each value."""

    @property
    def is_defined(self) -> bool:
        return bool(np.isfinite(self.objective + self.gradient.sum() + self.values.sum()))


def _conditional(graph: Graph, constraint: SemiInfinite) -> PeakTracker | None:
    """min(g, e1, e2, ...) <= 0 says that g <= 0 where no e is negative. That is how a moving Region was stated."""
    parts, offset = terms(graph, constraint.body)
    if offset or [(graph.ops[node], weight) for node, weight in parts.items()] != [("maximum", -1.0)]:
        return None
    first, *limits = graph.args[next(iter(parts))]
    return PeakTracker(graph, graph.scaled(-1.0, first), constraint.region, limits)


class ReducedProblem:
    """If it `is_conditional`, a moving Region's peaks are those of the stated constraint within the limits."""

    def __init__(self, state: SolverState, is_conditional: bool = False) -> None:
        self._state, self._context, self._problem = state, state.relaxation.context, state.problem
        graph, constraints = state.problem.graph, state.problem.constraints
        own = [_conditional(graph, c) if is_conditional else None for c in constraints]
        self._trackers = [one or PeakTracker(graph, c.body, c.region) for one, c in zip(own, constraints, strict=True)]
        self.is_conditional = any(own)

    @cached_property
    def _sample(self) -> Cuts:
        """Points that warn of a peak before it has formed, however narrow it is."""
        subproblems, rng = self._state.oracle.subproblems, np.random.default_rng(0)
        count = min(max(_SAMPLED_NODES // sum((own.tape.size for own in subproblems), 1), _FEWEST), _MOST)
        count = 1 if black_boxes(self._problem.graph) else count
        pairs = zip(self._problem.constraints, subproblems, strict=True)
        return [own.decades.sample(rng, count)[: 0 if c.counterpart else None] for c, own in pairs]

    @cached_property
    def _imposed(self) -> Cuts:
        """The sample, except where a kink moves, since that could not pass a fixed point."""
        pairs = zip(self._problem.constraints, self._sample, strict=True)
        return [own[:0] if has_moving_branches(self._problem, c) else own for c, own in pairs]

    def bounds(self, x: Array) -> Bounds:
        integer, (lower, upper) = self._problem.integer, self._problem.bounds
        return np.where(integer, x, lower), np.where(integer, x, upper)

    def points(self, peaks: Peaks) -> Cuts:
        return [
            np.reshape([peak.point for owner, peak in peaks if owner == i], (-1, constraint.region.dim))
            for i, constraint in enumerate(self._problem.constraints)
        ]

    def followed(self, x: Array, points: Iterable[tuple[int, Array]]) -> Peaks:
        """The peak at x to which each point of a constraint leads."""
        self._context.clock.switch("newton")
        peaks: Peaks = []
        for i, point in points:
            self._context.clock.check()
            peaks.append((i, self._trackers[i].follow(x, point)))
        return peaks

    def moved(self, x: Array, peaks: Peaks) -> Peaks:
        """The same peaks at another x."""
        return self.followed(x, ((i, peak.point) for i, peak in peaks))

    def new_peaks(self, x: Array, known: Peaks, search: SeparationResult | None = None) -> Peaks:
        """Those that a search of the whole sets finds, away from the known ones. It is made if none is given."""
        sizes, most, cuts = self._context.scales.sizes, len(x) + _SPARE_PEAKS, self.points(known)
        if search is None:  # the sample may show a peak that is too narrow for the search's own grid
            pairs = zip(self._problem.constraints, self._imposed, strict=True)
            highest = (
                own[np.argsort(-self._problem.values(c, x, own))[:most]] if len(own) else own for c, own in pairs
            )
            search = self._state.oracle.separate(x, list(map(joined, cuts, highest)))
        found = [
            (i, point)
            for i, own in enumerate(search.peaks)
            for point in own.points[own.values >= min(-_NEAR * sizes[i], own.maximum)][:most]
            if not self._problem.constraints[i].counterpart and self._is_new(i, point, cuts[i])
        ]
        return [(i, peak) for i, peak in self.distinct(self.followed(x, found)) if self._is_new(i, peak.point, cuts[i])]

    def near(self, x: Array, hints: Cuts, search: SeparationResult | None = None) -> LocalModel:
        """The model with the peaks near these points, and those of the search."""
        known = self.followed(x, ((i, point) for i, points in enumerate(hints) for point in points))
        return self.model(x, self.distinct(known + self.new_peaks(x, known, search)))

    def distinct(self, peaks: Peaks) -> Peaks:
        """The highest of those that exist, each once."""
        kept: Peaks = []
        for i, peak in sorted(peaks, key=lambda entry: -entry[1].value):
            others = np.array([other.point for owner, other in kept if owner == i])
            has_room = len(others) < 2 * (self._problem.size + _SPARE_PEAKS)
            if peak.value > -math.inf and has_room and self._is_new(i, peak.point, others):
                kept.append((i, peak))
        return kept

    def _is_new(self, index: int, point: Array, others: Array) -> bool:
        apart = _SAME_PEAK * self._state.oracle.subproblems[index].decades.units(point[None])
        return not len(others) or bool((np.abs(others - point) > apart).any(axis=1).all())

    @np.errstate(all="ignore")
    def _linearized(self, x: Array, cuts: Cuts, peaks: Peaks) -> Linearization:
        """The objective, the ordinary rows and the cuts, with a further row for each peak."""
        at = linearize(self._context.scales.structure, cuts, x)
        nothing = Affine(np.zeros(0), np.zeros((0, len(x))))
        values = np.append(at.rows.values, [peak.value for _, peak in peaks])
        heads = Affine(values, np.vstack([dense(at.rows.slopes), *(peak.gradient for _, peak in peaks)]))
        lower, upper = np.append(at.lower, np.full(len(peaks), -np.inf)), np.append(at.upper, np.zeros(len(peaks)))
        return replace(at, heads=heads, lower=lower, upper=upper, entries=nothing, owners=at.owners[:0])

    @np.errstate(all="ignore")
    def model(self, x: Array, peaks: Peaks) -> LocalModel:
        scales = self._context.scales
        at = self._linearized(x, self._imposed, peaks)
        rows = len(self._problem.rows)
        owners = np.append(np.arange(len(self._imposed)).repeat([*map(len, self._imposed)]), [i for i, _ in peaks])
        slopes, magnitudes = finite_or(dense(at.rows.slopes), 0.0), scales.magnitudes(x)
        noise, excess = EPSILON * np.abs(at.rows.values), at.rows.values - at.upper
        for row, (i, peak) in enumerate(peaks, len(noise) - len(peaks)):
            if np.abs(slopes[row]) @ magnitudes <= ROUNDING * scales.sizes[i]:  # as of x * sin(pi * t) at t = 1
                body = self._problem.constraints[i].body
                noise[row] += rounding_widths(self._problem.graph, [body], x, peak.point[None])[0]
        # The allowance at a kink may be tiny, so a peak is kept just inside.
        excess[rows:] += scales.margins[owners.astype(int)] + (_INSIDE * np.abs(slopes) @ np.abs(x) - noise)[rows:]
        below, above = at.lower > -np.inf, at.upper < np.inf
        values = np.append((at.lower - at.rows.values)[below], excess[above])
        noise = np.append(noise[below], noise[above])
        return LocalModel(
            x, peaks, at.objective, at.whole_gradient, values, np.vstack([-slopes[below], slopes[above]]), noise
        )

    @np.errstate(all="ignore")
    def is_crossed(self, here: LocalModel, step: Array) -> bool:
        """Whether a row, a peak or a point of the sample is clearly more violated on the way than at both ends."""
        cuts, structure = list(map(joined, self._sample, self.points(here.peaks))), self._context.scales.structure
        first, *between, last = (linearize(structure, cuts, here.x + share * step) for share in _ON_THE_WAY)
        doubt = _CLEARLY * (first.rows.steepness @ np.abs(step)) + _INSIDE * first.rows.terms(here.x)
        least = np.minimum(np.minimum(first.room, last.room), 0.0) - doubt
        return not all((own.room >= least).all() for own in between)

    def is_violated(self, model: LocalModel) -> bool:
        allowed = self._context.precision * self._context.scales.sizes - self._context.scales.margins
        return any(peak.value > allowed[i] for i, peak in model.peaks)

    @np.errstate(all="ignore")
    def _hides_a_slope(self, at: Linearization, multipliers: Array) -> bool:
        """Whether the Lagrangian's gradient is small only because columns are nearly parallel, as powers of t may be.

        It then takes large multiples of the functions' gradients, over the whole sample, to cancel it.
        """
        x, (lower, upper) = at.x, self.bounds(at.x)
        every = linearize(self._context.scales.structure, self._sample, x)
        is_free = np.minimum(x - lower, upper - x) > _INSIDE * np.abs(x)
        stack = finite_or(np.vstack([dense(own.slopes) / own.terms(x)[:, None] for own in (at.rows, every.rows)]), 0.0)
        slope = at.whole_gradient + multipliers @ at.rows.slopes
        size = np.abs(multipliers) @ at.rows.terms(x) + np.abs(at.whole_gradient) @ np.abs(x) + abs(at.objective)
        hidden = np.abs(least_norm(stack[:, is_free], slope[is_free], True, ROUNDING)).sum()
        return bool(multipliers.any() and hidden > _HIDDEN * size)

    def examined(self, model: LocalModel) -> Iterate:
        """Its x with the KKT check on its regular peaks, and searched for violations."""
        x, peaks = model.x, model.peaks
        context, regular = self._context, sorted((own for own in peaks if own[1].is_regular), key=lambda own: own[0])
        at, cuts = self._linearized(x, self.points([]), regular), self.points(regular)
        bounder = DualBounder(
            context.scales, cuts, self.bounds(x), context.gap, context.clock, context.preconditioning.plain
        )
        local, multipliers = bounder.examine_reduced(at)
        solution = Solution(cuts, solved(self._problem, cuts, x, multipliers), at.objective)
        if is_on_a_kink_in_x(self._problem, x, context.scales.magnitudes(x)) or self._hides_a_slope(at, multipliers):
            local = DualBound(is_local=True)
        return replace(self._state.separate(solution, self.points(peaks)), local=local, is_reduced=True)
