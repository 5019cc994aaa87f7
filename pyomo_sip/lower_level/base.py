"""The lower-level problem, max f(x, u) over u, and the interface of every method that solves it.

A `Maximizer` is built for one `LowerLevelProblem`. Given a `Query`, which holds x, it returns `LocalMaximizers`. Given
a threshold as well, it tries to prove that f(x, .) stays below it, and returns a `ProofResult`.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Protocol

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.atoms import Continuity, continuity_of
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import Tape, tape
from pyomo_sip.lower_level.decades import Decades
from pyomo_sip.lower_level.noise import NoiseFilter, noise_filter
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.tolerances import ROUNDING


def has_kinks(graph: Graph, body: Node) -> bool:
    nodes = graph.below([body], graph.u_degree.__getitem__)
    return any(continuity_of(graph.ops[node]) is Continuity.KINKS for node in nodes)


class LowerLevelProblem:
    """The function f, which is the graph's node `body`, and the index set `region` over which it is maximised."""

    def __init__(self, graph: Graph, body: Node, region: IndexSet) -> None:
        self.graph, self.body, self.region = graph, body, region

    @cached_property
    def tape(self) -> Tape:
        return tape(self.graph, [self.body])

    @cached_property
    def limits(self) -> list[Node]:
        """The functions g for which the region is g(u) <= 0 within its bounding box."""
        return self.region.inequalities(self.graph, self.graph.coordinates(self.region.dim))

    @cached_property
    def noise(self) -> NoiseFilter | None:
        return noise_filter(self.graph, self.body, self.region)

    @cached_property
    def decades(self) -> Decades:
        return Decades(self.region)

    def holds(self, points: Array) -> Array:
        """Whether each point of a proof's boxes is a member.

        Continuous coordinates get no tolerance, since f may be undefined outside.
        """
        if self.region.is_finite and not self.region.is_listable:
            return self.region.contains(points)
        holds = np.asarray((tape(self.graph, self.limits)(np.zeros(0), points) <= 0).all(axis=0))
        return holds if self.region.is_listable or not holds.any() else holds & self.region.contains(points)

    def rough_values(self, x: Array, points: Array) -> Array:
        """Return f(x, .) at each point as it is computed, and +inf where f is undefined. They only steer a search."""
        values = self.tape(x, points)[0]
        values[np.isnan(values)] = np.inf
        return values

    def values(self, x: Array, points: Array) -> Array:
        """Return f(x, .) at each point, reduced by any unusual rounding error, and +inf where f is undefined."""
        values = self.rough_values(x, points)
        return values if self.noise is None else self.noise(x, points, values)


@dataclass(frozen=True)
class Query:
    """The x at which to solve the lower-level problem, with the accuracy and the effort that are wanted."""

    x: Array
    hints: Array
    """Maximisers from earlier iterations. A peak that is too narrow for any sample is found again from them."""
    accuracy: float
    """The absolute accuracy wanted of a local maximum whose value is near zero."""
    wanted: int
    """Roughly how many local maximisers the caller can use."""
    rng: np.random.Generator
    clock: Clock
    thorough: bool = False
    size: float = 0.0
    """The constraint's size. If it is given, a proof may let f exceed its threshold by the rounding error there."""
    effort: float = 1.0
    """It multiplies the work of a thorough search."""
    stationary: Array | None = None
    """Hints at which Newton's method has found f to be stationary. If one is a maximiser, it needs no refinement."""


@dataclass(frozen=True)
class LocalMaximizers:
    """Local maximisers and their values, in order of decreasing value. There is at least one."""

    points: Array
    values: Array

    @staticmethod
    def ranked(points: Array, values: Array, most: int | None = None) -> LocalMaximizers:
        order = (-values).argsort(kind="stable")[:most]
        return LocalMaximizers(points[order], values[order])

    def joined(self, other: LocalMaximizers, most: int | None = None) -> LocalMaximizers:
        return LocalMaximizers.ranked(
            np.vstack([self.points, other.points]), np.append(self.values, other.values), most
        )

    @property
    def maximum(self) -> float:
        return float(self.values[0])


class ProofOutcome(Enum):
    PROVED = "f is at most the threshold on the whole region"
    VIOLATED = "f exceeds the threshold at the points given"
    POLE = "f is unbounded or undefined beside the point given"
    UNDECIDED = "the work budget ended first"


@dataclass(frozen=True)
class ProofResult:
    """The outcome of a proof, with the points that refute the claim if there are any."""

    outcome: ProofOutcome
    points: Array | None = None

    @staticmethod
    def between(found: LocalMaximizers, upper_bound: float, threshold: float, size: float = 0.0) -> ProofResult:
        """Decide the proof when the maximum is known to lie between the best value `found` and `upper_bound`.

        The two count as equal if they differ by the rounding error of a function of this `size`.
        """
        if found.maximum > threshold:
            return ProofResult(ProofOutcome.VIOLATED, found.points[:1])
        is_proved = upper_bound <= max(threshold, found.maximum + ROUNDING * size)
        return ProofResult(ProofOutcome.PROVED if is_proved else ProofOutcome.UNDECIDED)


class Maximizer(Protocol):
    def peaks(self, query: Query) -> LocalMaximizers:
        """Search for local maximisers of f(x, .)."""

    def certify(self, query: Query, found: LocalMaximizers, threshold: float, effort: float) -> ProofResult:
        """Try to prove f(x, .) <= threshold, given what the search found. `effort` multiplies the work budget."""
