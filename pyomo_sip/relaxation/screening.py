"""The choice of starts for a nonconvex relaxed problem: thousands of x are screened in batches, and a few are kept.

In go the cuts and the bounds. Out come starts, the most promising first, from two sources in turn:

- The points of an even sample that are better than their neighbours (Törn and Viitanen's topographical method). They
  show a narrow basin even where only its rim was sampled.
- The members that stand apart after some generations of differential evolution (Storn and Price) on the sample's best
  points. They find the deepest of many basins.

A problem that is large, or dear to evaluate, gets the sample alone. The work is counted, so a seed fixes the starts.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms.external import BLACK_BOX
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.relaxation.base import Context
from pyomo_sip.relaxation.merit import Merit

MOST_SCREENED = 30
"""Variables. With more, a sample is too thin to tell much."""
_MOST_NODES = 3000  # of the graph; a larger one is dear to evaluate
_WORK, _THOROUGH_WORK = 2e6, 6e6  # numbers computed for the sample, and as many for the evolution
_SAMPLE, _SAMPLE_OF_A_LINE = 2048, 256
_LATTICES = 8  # random rank-1 lattices that are drawn for a sample
_MEMBERS, _MOST_MEMBERS = 24, 96  # for each variable, and in all; a thorough screening has twice as many
_GENERATIONS, _THOROUGH_GENERATIONS = 2, 8  # for each variable
_ELITE, _CROSSOVER = 0.3, 0.8  # shares of the members, and of a trial's variables
_NARROW = 100.0  # magnitudes; between bounds as close as this, every point is spread evenly
_NEAREST, _FARTHEST = 0.5, 30.0  # magnitudes from the start


class Screening:
    def __init__(self, context: Context) -> None:
        self._context = context

    @cached_property
    def _merit(self) -> Merit | None:
        """None if the problem is not screened."""
        problem = self._context.problem
        if problem.size > MOST_SCREENED or problem.integer.any():
            return None
        nodes = problem.graph.below(problem.bodies())
        is_dear = len(nodes) > _MOST_NODES or any(problem.graph.ops[node] in ("implicit", BLACK_BOX) for node in nodes)
        return None if is_dear else Merit(self._context.scales)

    @property
    def dimension(self) -> int:
        """The number of variables in which the starts are screened."""
        return int(self._merit.is_free.sum()) if self._merit else 0

    def starts(
        self, cuts: Cuts, start: Array, bounds: Bounds, count: int, rng: np.random.Generator, is_thorough: bool
    ) -> Array:
        """An array with `count` rows. The auxiliary variables are not yet set."""
        if not (self._merit and (free := self.dimension)) or count > _SAMPLE:
            return self._sample(start, bounds, count, rng)[0]
        members = min(_MEMBERS * (free + 1), _MOST_MEMBERS) * (1 + is_thorough)
        affordable = int((_THOROUGH_WORK if is_thorough else _WORK) / self._merit.use(cuts))
        size = max(min(affordable, _SAMPLE if free > 1 else _SAMPLE_OF_A_LINE), members, count)
        xs, lags = self._sample(start, bounds, size, rng)
        merits = self._merit(xs)
        order = _ranking(merits)
        places = np.argsort(order)
        is_beaten = places[(np.arange(size) + lags[:, None]) % size].min(axis=0) < places
        unbeaten_first = xs[order[np.argsort(is_beaten[order], kind="stable")]]

        generations = min((_THOROUGH_GENERATIONS if is_thorough else _GENERATIONS) * free, affordable // members)
        box = xs.min(axis=0), xs.max(axis=0)
        evolved = self._evolved(xs[order[:members]], merits[order[:members]], box, generations, rng)
        evolved = evolved[_apart(evolved / np.where(self._merit.is_free & (box[0] < box[1]), box[1] - box[0], np.inf))]
        return np.insert(unbeaten_first, np.arange(members), evolved, axis=0)[:count]

    def _sample(self, centre: Array, bounds: Bounds, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Points spread evenly between the bounds, and the lags in their order between neighbours.

        Without both bounds, a variable takes normal steps from the centre, of several orders of magnitude. Wide
        bounds often only stand for "none", so half of the points treat them so.
        """
        lower, upper = bounds
        magnitudes, width = self._context.scales.magnitudes(centre), upper - lower
        is_bounded = np.isfinite(width)
        across, lags = _lattice(count, is_bounded, rng)
        distances = rng.permutation(np.geomspace(_NEAREST, _FARTHEST, count))[:, None] * magnitudes
        near = centre + distances * rng.standard_normal(across.shape)
        near = np.where(near < lower, 2 * lower - near, np.where(near > upper, 2 * upper - near, near))
        spread = is_bounded & ((width <= _NARROW * magnitudes) | (np.arange(count) >= count / 2)[:, None])
        anywhere = np.where(is_bounded, lower, 0.0) + np.where(is_bounded, width, 0.0) * across
        return np.clip(np.where(spread, anywhere, near), lower, upper), lags

    def _evolved(self, xs: Array, merits: Array, box: Bounds, generations: int, rng: np.random.Generator) -> Array:
        """The scheme "current to p-best", with the members in order of merit. It stays within the box."""
        assert self._merit
        (lower, upper), size = box, len(xs)
        for _ in range(generations):
            self._context.clock.check()
            elite = rng.integers(int(_ELITE * size), size=size)
            some, others = rng.integers(size, size=(2, size))
            steps = rng.uniform(0.3, 1, (size, 1)) * (xs[elite] - xs + xs[some] - xs[others])
            trials = np.clip(xs + steps * (rng.random(xs.shape) < _CROSSOVER), (xs + lower) / 2, (xs + upper) / 2)
            merits = np.vstack([merits, self._merit(trials)])
            order = _ranking(merits)
            kept = order[np.sort(np.argsort(order).reshape(2, size).min(axis=0))]  # each member or its own trial
            xs, merits = np.vstack([xs, trials])[kept], merits[kept]
        return xs


def _lattice(count: int, axes: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The rank-1 lattice (shift + i * step) mod 1, and the lags in i of the nearest neighbours along these axes.

    The distance between two points depends only on the difference of their i, so no neighbour has to be searched for.
    Of a few random steps, the one that keeps the points furthest apart is taken.
    """
    numbers = np.arange(count)
    steps = rng.choice(numbers[np.gcd(numbers, count) == 1], (_LATTICES, len(axes))) / count
    moves = steps[:, axes, None] * numbers[1 : min(count, _SAMPLE) // 2 + 1]
    distances = np.square(moves - np.rint(moves)).sum(axis=1)
    best = distances.min(axis=1, initial=np.inf).argmax()
    lags = 1 + distances[best].argsort()[: 2 * axes.sum() or 1]
    points = rng.random(len(axes)) + numbers[:, None] * steps[best]
    return points - np.floor(points), np.append(lags, -lags)


def _ranking(merits: Array) -> Array:
    """The positions, best first: by violation, and then by cost. The least violated tenth count as feasible."""
    costs, violations = merits.T
    allowed = np.partition(violations, len(costs) // 10)[len(costs) // 10]
    return np.lexsort((costs, np.maximum(violations, allowed)))


def _apart(xs: Array) -> Array:
    """Of points in order of merit: first the positions of those that are good and far from every better one."""
    xs = xs - xs[0]
    squares = np.square(xs).sum(axis=1)
    distances = np.where(np.tri(len(xs), k=-1, dtype=bool), squares[:, None] + squares - 2 * xs @ xs.T, np.inf)
    return np.argsort(-distances.min(axis=1) / np.arange(1, len(xs) + 1), kind="stable")
