"""The finite sets of points of the exchange method: the first ones, those that are added, and those that are kept.

In go the problem and the last solution. Out come cuts: for each constraint, the points at which it is imposed.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.algorithms.state import Iterate, SolverState
from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms.external import calls_at_each_x
from pyomo_sip.lower_level.eigenvectors import lifted_set, unlifted, with_eigenvectors
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.spreading import joined, numerical_rank, shares_of_points, spread_over
from pyomo_sip.relaxation.solution import Solution
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import BoxGeometry
from pyomo_sip.tolerances import RISE, ROUNDING

_POINTS_FOR_A_VARIABLE = 3
_FEWEST = 17  # first points for each constraint
_FEWEST_WITH_CALLS = 3  # if each costs a call of a black box
_FEWEST_OF_MANY, _MANY = 5, 16  # if there are more than `_MANY` constraints
_MIDPOINTS = 3  # for each peak of a matrix inequality
_ON_ONE_PEAK = 0.1  # of the set's width: a cut that is further from a peak is taken to belong to another


def without_noise(state: SolverState, cuts: Cuts) -> Cuts:
    """Less the points at which a division magnifies rounding, as in (exp(t) - 1) / t near 0. A cut there is false."""
    problem, scales, clean = state.problem, state.relaxation.context.scales, list(cuts)
    for i, (subproblem, points) in enumerate(zip(state.oracle.subproblems, cuts, strict=True)):
        if len(points) and subproblem.noise:
            x = problem.completed(problem.start + scales.units / 2)
            values = subproblem.tape(x, points)[0]
            with np.errstate(invalid="ignore"):
                doubt, heights = ROUNDING * (np.abs(values) + scales.floors[i]), subproblem.values(x, points)
                clean[i] = points[~((values - heights > doubt) | (heights == -np.inf))]
    return clean


def _halfway(region: IndexSet, points: Array, peaks: Array) -> Array:
    """For each point that has a peak nearby, a member of the set halfway to the nearest one."""
    distances = np.abs((points[:, None] - peaks) / region.units).max(axis=2)
    midpoints = ((points + peaks[distances.argmin(axis=1)]) / 2)[distances.min(axis=1) < _ON_ONE_PEAK]
    return region.project(midpoints) if len(midpoints) else midpoints


def _nearest(points: Array, peaks: Array) -> Array:
    """A few distinct points for each peak. At a multiple eigenvalue many cuts bind, and each would add one."""
    points = np.unique(points, axis=0)
    return points[np.unique(np.abs(points[:, None] - peaks).max(axis=2).argsort(axis=0)[:_MIDPOINTS])]


def _default_sizes(state: SolverState) -> list[int]:
    """For each constraint, the number of its first points."""
    problem, graph, sizes = state.problem, state.problem.graph, []
    shares = shares_of_points(problem, state.relaxation.context.scales.of_constraints, _POINTS_FOR_A_VARIABLE)
    fewest = _FEWEST if len(problem.constraints) <= _MANY else _FEWEST_OF_MANY
    for constraint, share in zip(problem.constraints, shares, strict=True):
        least = _FEWEST_WITH_CALLS if calls_at_each_x(graph, [constraint.body]) else fewest
        # A matrix inequality's cuts with random vectors only bound the objective, which a curved one seldom needs.
        needs_few = graph.x_degree[problem.objective] > 1 and lifted_set(constraint)
        sizes.append(least if needs_few else max(share, least))
    return sizes


class Discretization:
    def __init__(self, state: SolverState, n_points: int | None, rng: np.random.Generator) -> None:
        self._state, self._problem, self._rng = state, state.problem, rng
        self._ranks = [numerical_rank(self._problem, constraint) for constraint in self._problem.constraints]
        self._sizes = [n_points or size for size in _default_sizes(state)]
        self._first: Cuts = []
        self._record = -np.inf
        """The highest value of G so far."""

    def first(self, seed: Cuts | None) -> Cuts:
        """A few points for each variable, spread over the sets, with those of `seed` and the first hints."""
        cuts = []
        for i, (constraint, size) in enumerate(zip(self._problem.constraints, self._sizes, strict=True)):
            region, points = constraint.region, np.empty((0, constraint.region.dim))
            if not constraint.counterpart:
                is_affine = self._problem.graph.u_degree[constraint.body] <= 1 and isinstance(region, BoxGeometry)
                points = joined(region.landmarks(), points) if is_affine else spread_over(region, size, self._rng)
                points = joined(points, seed[i]) if seed else points
                if len(hints := constraint.hints.at(self._problem.start, region)):
                    points = joined(points, hints[:size])
            cuts.append(points)
        self._first = without_noise(self._state, cuts)
        return self._first

    def with_violated(self, iterate: Iterate, cuts: Cuts) -> Cuts:
        """Add the violated local maxima, and the points halfway from them to the binding cuts nearby.

        A peak lies between the cuts that bind round it, so adding it only halves their distance. With the midpoints
        that falls to a quarter, and the violation to a sixteenth. Where x is not unique, nothing converges faster.
        """
        violated = iterate.separation.violated
        midpoints = [self._midpoints(i, iterate.solution, peaks) for i, peaks in enumerate(violated)]
        parts = zip(self._problem.constraints, cuts, without_noise(self._state, midpoints), violated, strict=True)
        return [
            own if c.counterpart or not len(peaks) else joined(own, np.concatenate([between, peaks]))
            for c, own, between, peaks in parts
        ]

    def _midpoints(self, index: int, solution: Solution, peaks: Array) -> Array:
        """There are some only in a convex problem, and for a constraint that is curved in u."""
        graph, constraint = self._problem.graph, self._problem.constraints[index]
        stated = unlifted(constraint)
        is_curved = graph.u_degree[stated.body] > 1 and not stated.region.is_finite
        if not (len(peaks) and is_curved and self._state.relaxation.is_convex):
            return peaks[:0]
        binds, dim = solution.outcome.multipliers[index] > 0, stated.region.dim
        points = _halfway(stated.region, solution.cuts[index][binds, :dim], peaks[:, :dim])
        if region := lifted_set(constraint):
            return with_eigenvectors(graph, region, _nearest(points, peaks[:, :dim]), solution.x)
        return points

    def with_random_points(self, cuts: Cuts) -> Cuts:
        """The uniform part of the proposal. With it, no part of a set is out of the chain's reach."""
        pairs = zip(self._problem.constraints, cuts, self._ranks, strict=True)
        more = [own if c.counterpart else c.region.sample(self._rng, max(n // 2, 1)) for c, own, n in pairs]
        return list(map(joined, cuts, without_noise(self._state, more)))

    def kept(self, solution: Solution) -> Cuts:
        """The first points, those with a multiplier, and the next tightest up to the first request's size.

        Dropping the others leaves G as it is only in a convex problem without integers. They are dropped only when the
        value sets a record, which rules out cycling. The first ones keep an x that is not unique from drifting far.
        """
        problem, cuts, gap = self._problem, [], self._state.relaxation.context.gap
        is_record = not solution.is_boxed and solution.value > self._record + gap.of(RISE, solution.value)
        self._record = max(self._record, solution.value)
        if not is_record or not self._state.relaxation.is_convex or problem.integer.any():
            return solution.cuts
        for i, (points, size) in enumerate(zip(solution.cuts, self._sizes, strict=True)):
            if len(points) > max(2 * size, _FEWEST):
                binds = solution.outcome.multipliers[i] > 0
                tightness = np.where(binds, np.inf, problem.values(problem.constraints[i], solution.x, points))
                points = joined(self._first[i], points[np.sort(np.argsort(-tightness)[: max(size, int(binds.sum()))])])
            cuts.append(points)
        return cuts
