"""Maximisation over one index: a grid search, and then bracket refinement of all promising local maxima at once.

`LineSearch` takes x and returns the local maximisers. It uses no derivative, so kinks, jumps and an infinite slope at
an end need no special care. If the body is expensive to evaluate, successive parabolic interpolation is tried first.

A thorough search also looks at every scale round 0, each hint, and each place where a denominator is least. The last
is where a resonance lies, however narrow it is, as in Bruinsma and Steinbuch's start for the H-infinity norm.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.clock import Clock
from pyomo_sip.lower_level.base import LocalMaximizers, LowerLevelProblem, Query
from pyomo_sip.lower_level.contents import denominators_of
from pyomo_sip.lower_level.heuristic.grids import grid_line, sweep, values_in_time
from pyomo_sip.lower_level.knots import knots_along
from pyomo_sip.lower_level.verified.prover import Prover

GRID, _FINEST_GRID = 256, 1 << 17
POINTS_FOR_A_PEAK = 7  # with fewer than this the grid is refined
_THOROUGH, _THOROUGH_AMONG_LINES = 32, 4  # times the grid
_POINTS_FOR_A_DECADE = 32  # a long side gets one more point in each decade for this many of the grid
_LADDER = np.outer([-1, 1], np.geomspace(1e-10, 1e-2, 41)).ravel()  # in the units of `Decades`
_POLES, _POLE_ACCURACY = 64, 1e-2  # the accuracy is that of the denominators' logarithm
_FRUGAL_SAMPLES, _FEWEST_SAMPLES, _MOST_SAMPLES = 4, 12, 256  # points on each side of a peak
_CHEAP = 1.2e4  # node evaluations that cost no more than the calls around them
_MOST_REFINEMENTS, _MOST_PARABOLAS = 16, 5
_RELATIVE_ACCURACY = 1e-4
_ROOM = 100.0  # times the drop to the next sample
_NEIGHBOURS = np.array([-1, 0, 1])
_NOISE_STEP, _NOISE_POINTS = 1.1e-10, 16  # at this spacing, third differences are pure rounding error


class Resolution(NamedTuple):
    """How many points a search takes."""

    grid: int = GRID
    thorough: int = _THOROUGH
    finest: int = _FINEST_GRID
    is_frugal: bool = False
    """Whether each point costs more than a pass over the tape. Then few are taken at a time."""


class LineSearch(Prover):
    """For a box with one coordinate that the body uses and that can move, or for a line `through` a point of any set.

    If that line only touches the set, the point that is returned may lie outside it.
    """

    def __init__(
        self,
        subproblem: LowerLevelProblem,
        axis: int,
        through: Array | None = None,
        resolution: Resolution | None = None,
    ) -> None:
        super().__init__(subproblem)
        self._resolution = resolution or Resolution()
        self._axis, self._count, self._through = axis, 0, through
        self._grid, self._knots = np.empty(0), knots_along(subproblem, axis)
        self._sweep: Callable[[Query], Array] | None = None

    def _refine_grid(self, count: int) -> None:
        if count > self._count:
            region, self._count = self.subproblem.region, count
            self._grid = blended_grid(region.lower[self._axis], region.upper[self._axis], count)
            self._grid = grid_line(self.subproblem, self._axis, self._grid, count // _POINTS_FOR_A_DECADE)
            self._grid = np.union1d(self._grid, self._knots) if len(self._knots) else self._grid
            if self._through is None:  # a line through a point is searched only once
                self._sweep = sweep(self.subproblem, self._points(self._grid))

    def _points(self, positions: Array) -> Array:
        points = np.empty((len(positions), self.subproblem.region.dim))
        points[:] = self.subproblem.region.lower if self._through is None else self._through
        points[:, self._axis] = positions
        return points

    def _values(self, query: Query, positions: Array) -> Array:
        points = self._points(positions.ravel())
        values = values_in_time(self.subproblem, query, points)
        if self.subproblem.limits:
            values[~self.subproblem.holds(points)] = -np.inf
        return np.maximum(values, -1e300).reshape(positions.shape)

    def peaks(self, query: Query) -> LocalMaximizers:
        hints = query.hints[:, self._axis]
        if query.thorough and not self._resolution.is_frugal:
            hints = np.append(hints, self._at_every_scale(query))
        return self._search(query, hints)

    def _at_every_scale(self, query: Query) -> Array:
        """Positions at geometric distances from 0, from the hints, and from each local minimum of the denominators."""
        graph, region, axis = self.subproblem.graph, self.subproblem.region, self._axis
        centres = self._points(np.append(0.0, query.hints[:, axis] if self._through is None else []))
        if denominators := denominators_of(graph, self.subproblem.body):
            nearness = graph.linear((-1.0, graph.apply("log", graph.apply("abs", node))) for node in denominators)
            search = LineSearch(LowerLevelProblem(graph, nearness, region), axis, self._through)
            poles = search._search(replace(query, accuracy=_POLE_ACCURACY, wanted=_POLES), np.zeros(0))
            centres = np.vstack([centres, poles.points])
        positions = centres[:, [axis]] + self.subproblem.decades.units(centres)[:, [axis]] * _LADDER
        return positions[(positions > region.lower[axis]) & (positions < region.upper[axis])]

    @np.errstate(all="ignore")
    def _search(self, query: Query, hints: Array) -> LocalMaximizers:
        grid, thorough, finest, is_frugal = self._resolution
        count = max(grid, query.wanted)
        if query.thorough and self._through is None:
            count = max(min(int(count * thorough * query.effort), _FINEST_GRID * 8), count)
        elif query.thorough:
            count *= _THOROUGH_AMONG_LINES
        self._refine_grid(count)
        while True:
            positions, values = self._on_grid(query, hints)
            if values.max() == np.inf:
                return LocalMaximizers.ranked(self._points(positions), values, query.wanted)
            if len(positions) * self.subproblem.tape.size > 4 * _CHEAP:
                query = replace(query, accuracy=max(query.accuracy, self._noise(query, positions[values.argmax()])))
            padded = np.concatenate([values[1:2], values, values[-2:-1]])
            left, right = values - padded[:-2], values - padded[2:]
            is_peak = (left >= 0) & (right >= 0) & ((left > 0) | (right > 0))
            is_peak[values.argmax()] = True
            maxima = is_peak.nonzero()[0]
            drops = np.maximum(left[maxima], right[maxima])
            # Noisy data have a peak at every few knots, and those are on the grid already.
            peaks = (drops > query.accuracy).sum() - len(self._knots)
            if peaks * POINTS_FOR_A_PEAK <= self._count or self._count >= finest:
                break
            query.clock.check()
            self._refine_grid(3 * self._count)

        if len(self._knots) and not query.thorough:  # the highest peaks of noise crowd together, and make one cut
            spread = _highest_of_each_run(values[maxima], 2 * query.wanted)
            maxima, drops = maxima[spread], drops[spread]
        # Unless a peak is very narrow, it exceeds its best sample by less than the drop to the lower neighbour.
        estimates = values[maxima] + 2 * drops
        order = (-estimates).argsort()[: max(8 * query.wanted, self._count // POINTS_FOR_A_PEAK)]
        # A peak with less room than the worst violation may bind, and Newton's method needs all that do.
        is_high = estimates >= -max(abs(values.max()), 1e3 * query.accuracy)
        # A thorough search wants the low peaks too: on another line the same ridge may be higher.
        maxima = maxima[order[(is_high | (query.thorough & (drops > query.accuracy)))[order]]]
        around = np.minimum(np.maximum(maxima[:, None] + _NEIGHBOURS, 0), len(positions) - 1)
        brackets, bracket_values, pending = positions[around], values[around], np.arange(len(maxima))
        if query.stationary is not None:
            pending = pending[(brackets[:, 1:2] != query.stationary[:, self._axis]).all(axis=1)]
        if len(pending) and (is_frugal or len(pending) * self.subproblem.tape.size * _FEWEST_SAMPLES > 2 * _CHEAP):
            pending = self._interpolate_parabolas(query, brackets, bracket_values, pending)
        # An end of the interval with room to spare is taken as it is.
        is_settled = (around[:, 2] - around[:, 0] < 2) & (values[maxima] < -_ROOM * np.ptp(bracket_values, axis=1))
        pending, function = pending[~is_settled[pending]], lambda _, trials: self._values(query, trials)
        refine_brackets(function, brackets, bracket_values, pending, self._samples, query.accuracy, query.clock)
        return LocalMaximizers.ranked(self._points(brackets[:, 1]), bracket_values[:, 1], 2 * query.wanted)

    def _on_grid(self, query: Query, hints: Array) -> tuple[Array, Array]:
        """Return the grid and the hints in increasing order, and the values of f there."""
        every = np.concatenate([hints, self._grid])
        if self._sweep is None or len(every) * self.subproblem.tape.size <= _CHEAP:
            every.sort()
            positions = every[np.concatenate([[True], every[1:] != every[:-1]])]
            return positions, self._values(query, positions)
        positions, order = np.unique(every, return_index=True)
        return positions, np.concatenate([self._values(query, hints), np.maximum(self._sweep(query), -1e300)])[order]

    def _noise(self, query: Query, place: float) -> float:
        """Estimate the rounding error of f near a point. Local maxima cannot be resolved more finely than this."""
        middle = (self._grid[0] + self._grid[-1]) / 2
        unit = self.subproblem.decades.units(self._points(np.array([place])))[0, self._axis]
        step = _NOISE_STEP * min(unit / 2, max(abs(place), 1.0))
        values = self._values(query, place + np.copysign(step, middle - place) * np.arange(1, _NOISE_POINTS))
        return float(np.sort(finite_or(np.abs(np.diff(values, 3)), 0.0))[_NOISE_POINTS // 2])

    def _interpolate_parabolas(self, query: Query, brackets: Array, bracket_values: Array, pending: Array) -> Array:
        """Shrink the `pending` brackets (left, best, right) and update their values in place, by parabolas.

        Return the positions of the brackets that have not converged.
        """
        is_inner = (np.diff(brackets[pending]) > 0).all(axis=1)
        pending, at_ends = pending[is_inner], pending[~is_inner]
        for _ in range(_MOST_PARABOLAS):
            query.clock.check()
            (left, middle, right), triples = brackets[pending].T, bracket_values[pending]
            rise, fall = (np.diff(triples) / np.diff(brackets[pending])).T
            curvature = (rise - fall) / (right - left)
            vertex = (left + middle + rise / curvature) / 2
            # Sample so close to the vertex that the three values will agree to the accuracy wanted, unless the
            # vertex itself is more uncertain than that.
            reach = np.maximum(
                np.sqrt(_tolerance(query.accuracy, triples[:, 1]) / curvature) / 3, np.abs(vertex - middle) / 32
            )
            vertex = np.where(np.abs(vertex - middle) > reach / 4, vertex, middle)
            trials = vertex[:, None] + reach[:, None] * _NEIGHBOURS
            trials = np.fmin(np.fmax(trials, left[:, None]), right[:, None])
            places = np.hstack([brackets[pending], trials])
            values = np.hstack([triples, self._values(query, trials)])
            rows = np.arange(len(pending))[:, None]
            is_within = (places > left[:, None]) & (places < right[:, None])
            best = np.where(is_within, values, -np.inf).argmax(axis=1)
            offsets = places - places[rows, best[:, None]]
            before, after = np.where(offsets < 0, offsets, -np.inf), np.where(offsets > 0, offsets, np.inf)
            around = np.column_stack([before.argmax(axis=1), best, after.argmin(axis=1)])
            brackets[pending], bracket_values[pending] = places[rows, around], values[rows, around]
            pending = pending[_is_unconverged(query.accuracy, bracket_values[pending])]
            if not len(pending):
                break
        return np.append(pending, at_ends)

    def _samples(self, brackets: int) -> int:
        samples = min(max(int(_CHEAP / (2 * brackets * self.subproblem.tape.size)), _FEWEST_SAMPLES), _MOST_SAMPLES)
        return _FRUGAL_SAMPLES if self._resolution.is_frugal else samples


def blended_grid(first: Array, last: Array, count: int) -> Array:
    """Blend even and Chebyshev spacing, since polynomials oscillate fastest near the ends."""
    even = np.arange(count + 1) / count
    grid = np.minimum(first + (last - first) * (even + 3 * np.sin(even * np.pi / 2) ** 2) / 4, last)
    grid[..., -1:] = last
    return grid


def refine_brackets(
    function: Callable[[Array, Array], Array],
    brackets: Array,
    bracket_values: Array,
    pending: Array,
    samples_for: Callable[[int], int],
    accuracy: float,
    clock: Clock,
) -> None:
    """Shrink the `pending` brackets in place by a fine uniform grid in each, which works for a peak of any shape.

    `function` takes some of the brackets, and a row of positions in each.
    """
    for _ in range(_MOST_REFINEMENTS):
        if not len(pending):
            break
        clock.check()
        samples = samples_for(len(pending))
        shares = np.arange(samples + 1) / samples
        left, middle, right = brackets[pending].T[:, :, None]
        trials = np.concatenate([middle - (middle - left) * shares[:0:-1], middle + (right - middle) * shares], 1)
        trials = np.minimum(np.maximum(trials, left), right)
        values = function(pending, trials)
        # Ties go to the middle, so that a peak at an end keeps its one side.
        best = np.where(values[:, samples] >= values.max(axis=1), samples, values.argmax(axis=1))
        rows = np.arange(len(pending))[:, None]
        around = np.minimum(np.maximum(best[:, None] + _NEIGHBOURS, 0), 2 * samples)
        brackets[pending], triples = trials[rows, around], values[rows, around]
        bracket_values[pending], top = triples, triples[:, 1]
        # At an end, a parabola through the last three samples peaks inside only if it flattens this fast.
        is_steep = top - triples.min(axis=1) > 0.3 * (top - np.minimum(values[:, samples - 2], values[:, samples + 2]))
        stays_at_end = (best == samples) & ((left == middle) | (middle == right))[:, 0] & is_steep
        pending = pending[_is_unconverged(accuracy, triples) & ~stays_at_end]


def _highest_of_each_run(values: Array, count: int) -> Array:
    """The position of the highest value in each of `count` runs of equal length."""
    runs = np.array_split(np.arange(len(values)), min(count, len(values)))
    return np.array([run[values[run].argmax()] for run in runs])


def _tolerance(accuracy: float, values: Array) -> Array:
    return np.maximum(accuracy, _RELATIVE_ACCURACY * np.abs(values))


def _is_unconverged(accuracy: float, bracket_values: Array) -> Array:
    return bracket_values[:, 1] - bracket_values.min(axis=1) > _tolerance(accuracy, bracket_values[:, 1])
