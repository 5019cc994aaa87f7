"""Enumeration of a finite index set, and the support function for a body that is affine in u.

Both take x and return the global maximiser with no search, so the largest value is also the bound for a proof.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.intervals import EPSILON
from pyomo_sip.lower_level.base import LocalMaximizers, LowerLevelProblem, ProofOutcome, ProofResult, Query
from pyomo_sip.lower_level.verified.definedness import has_values_at
from pyomo_sip.problem.jacobian import jacobian

_OF_SLACK = 1e-9  # a maximum that is below 0 needs no more digits than this


class Exact(ABC):
    """A method whose `solve` returns the maximisers and an upper bound on f. The result for the last x is cached."""

    def __init__(self, subproblem: LowerLevelProblem) -> None:
        self.subproblem = subproblem
        self._last: tuple[Array, tuple[LocalMaximizers, float]] | None = None

    @abstractmethod
    def solve(self, query: Query) -> tuple[LocalMaximizers, float]: ...

    def _solved(self, query: Query) -> tuple[LocalMaximizers, float]:
        x = query.x
        if self._last is None or not (x is self._last[0] or np.array_equal(x, self._last[0])):
            # A read-only x is shared by all constraints. A copy for each would take quadratic time and memory.
            self._last = x.copy() if x.flags.writeable else x, self.solve(query)
        return self._last[1]

    def peaks(self, query: Query) -> LocalMaximizers:
        return self._solved(query)[0]

    def certify(self, query: Query, found: LocalMaximizers, threshold: float, effort: float) -> ProofResult:
        result, subproblem = ProofResult.between(*self._solved(query), threshold, query.size), self.subproblem
        has_values = (has_values_at(subproblem.graph, subproblem.body, query.x, at) for at in self._witnesses(found))
        return (
            ProofResult(ProofOutcome.UNDECIDED)
            if result.outcome is ProofOutcome.PROVED and not all(has_values)
            else result
        )

    def _witnesses(self, found: LocalMaximizers) -> Iterable[Array]:
        """Batches of points such that f has values on the set if it has them there. For a polynomial, one will do."""
        return [found.points[:1]]


class Enumeration(Exact):
    """Evaluates f at every point of a finite set, in batches."""

    def _witnesses(self, found: LocalMaximizers) -> Iterable[Array]:
        return (points for points, _ in self.subproblem.region.cover())

    def solve(self, query: Query) -> tuple[LocalMaximizers, float]:
        best: LocalMaximizers | None = None
        for points, _ in self.subproblem.region.cover():
            query.clock.check()
            values = self.subproblem.values(query.x, points)
            # Keep the best point of each block. In ordered data, the best points overall would all be neighbours.
            block = -(-len(values) // query.wanted)
            padded = np.append(values, np.full(-len(values) % block, -np.inf)).reshape(-1, block)
            top = padded.argmax(axis=1) + block * np.arange(len(padded))
            found = LocalMaximizers.ranked(points[top], values[top])
            best = found if best is None else best.joined(found, 4 * query.wanted)
        assert best is not None
        return best, best.maximum


class ClosedForm(Exact):
    """Maximises an affine body by the set's support point in the direction of the gradient."""

    def solve(self, query: Query) -> tuple[LocalMaximizers, float]:
        subproblem, region = self.subproblem, self.subproblem.region
        slopes = jacobian(subproblem.graph, [subproblem.body], "u")
        values, entries = slopes(query.x, region.lower[None])
        gradient = slopes.dense(entries, region.dim)[0, 0]
        point, gap = region.support_point_with_gap(finite_or(gradient, 0.0))
        with np.errstate(invalid="ignore"):
            maximum = values[0] + gradient @ (point - region.lower)
            terms = np.abs(gradient) @ (np.abs(point) + np.abs(region.lower))
        if not (
            np.isfinite(maximum[0]) and len(point) * EPSILON * terms <= max(query.accuracy, -_OF_SLACK * maximum[0])
        ):
            maximum = subproblem.values(query.x, point[None])
        return LocalMaximizers(point[None], maximum), float(maximum[0]) + gap
