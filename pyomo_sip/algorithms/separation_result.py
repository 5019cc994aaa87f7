"""What the separation oracle has found at one x: each constraint's local maxima, compared with its allowance.

In go the maxima from `separation.py`. Out come the violated points, and whether x is proved, searched or violated.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.certificates.feasibility import Allowance, Residuals
from pyomo_sip.lower_level.base import LocalMaximizers
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.tolerances import CLOUDED, LEAST_ROUNDING, LIKELY_ROUNDING, ROUNDING


@dataclass(frozen=True)
class ConstraintMaxima:
    """One constraint's local maxima at one x. Where it has room to spare, its allowance is measured only on demand."""

    allowance: Allowance
    peaks: LocalMaximizers
    margin: float | None
    """With `strict=True`, the room that the constraint must have. It then replaces the allowance."""
    cuts: Array
    """Those that have a multiplier."""
    multipliers: Array

    @cached_property
    def points(self) -> Array:
        """The leading local maximisers: the highest one, and all that have no room."""
        return self.peaks.points[: max(int((self.peaks.values > -(self.margin or 0.0)).sum()), 1)]

    @cached_property
    def residuals(self) -> Residuals:
        """At `points`."""
        values = self.peaks.values[: len(self.points)]
        if self.margin is None:
            return self.allowance.at(self.points, values)
        zeros = np.zeros(len(values))
        return Residuals(values + self.margin, zeros, 0.0, zeros + self.margin, lambda: zeros)

    @property
    def support(self) -> Array:
        """Where the constraint binds, or comes nearest to that."""
        return self.cuts if len(self.cuts) else self.points

    @property
    def at_support(self) -> Residuals:
        return self.allowance.on_points if len(self.cuts) else self.residuals

    @cached_property
    def sensitivity(self) -> float:
        """What violations as large as the allowance would be worth in the objective, to first order."""
        if not len(self.multipliers):
            return 0.0
        return float(
            self.multipliers @ (self.at_support.relative + self.at_support.least_rounding)[: len(self.multipliers)]
        )

    @cached_property
    def proof_threshold(self) -> tuple[Array, float]:
        return self.allowance.proof_threshold((self.points, self.residuals), (self.support, self.at_support))

    def first_threshold(self, threshold: float, finer: float, maximum: float) -> float:
        """What a proof tries first: this share of the threshold, if that leaves room above rounding and the maximum."""
        rounding = max(ROUNDING * self.at_support.terms.max(), self.at_support.least_rounding.max())
        return min(max(finer * threshold, 2 * maximum, float(rounding)), threshold)

    def ratios(self, share: float = 1.0, rounding_share: float = 1.0) -> Array:
        """The violations at `points`, over these shares of the allowance's two parts."""
        has_room = self.peaks.maximum + (self.margin or 0.0) <= 0
        return np.zeros(1) if has_room else self.residuals.excess(share, rounding_share)

    @cached_property
    def violation_ratio(self) -> float:
        """The worst violation over its allowance."""
        return float(self.ratios().max())


@dataclass(frozen=True)
class SeparationResult:
    x: Array
    maxima: list[ConstraintMaxima]
    """For each constraint."""
    share: float
    """The share of the allowance that the exchange aims at."""
    is_proof_attempted: bool = False
    """Whether `certify` has been through every constraint. One that it does not prove is searched again."""
    unproved: tuple[int, ...] = ()
    """The constraints for which the proof did not succeed."""
    pole: tuple[int, Array] | None = None
    """A constraint, and a point near which it is unbounded or undefined."""

    @property
    def peaks(self) -> list[LocalMaximizers]:
        return [own.peaks for own in self.maxima]

    @property
    def max_values(self) -> Array:
        return np.array([own.peaks.maximum for own in self.maxima])

    @property
    def max_violation(self) -> float:
        return math.inf if self.pole else float(max(self.max_values, default=0.0))

    @cached_property
    def violation_ratio(self) -> float:
        """The worst violation over its allowance."""
        return max((own.violation_ratio for own in self.maxima), default=0.0)

    @cached_property
    def _over_targets(self) -> list[Array]:
        return [own.ratios(self.share, LIKELY_ROUNDING) for own in self.maxima]

    @cached_property
    def target_ratio(self) -> float:
        """The worst violation over its target."""
        return float(max((ratios.max() for ratios in self._over_targets), default=0.0))

    @property
    def violated(self) -> Cuts:
        """For each constraint, the local maxima that exceed their target."""
        return [own.points[ratios > 1] for own, ratios in zip(self.maxima, self._over_targets, strict=True)]

    @property
    def is_feasible(self) -> bool:
        return self.pole is None and self.violation_ratio <= 1

    @property
    def is_lost_in_rounding(self) -> bool:
        """Whether the terms are so large beside some constraint's size that doubles cannot hold this x."""
        return any(LEAST_ROUNDING * own.at_support.terms.max() > CLOUDED * own.allowance.size for own in self.maxima)

    @property
    def feasibility(self) -> str:
        is_proved = (self.is_proof_attempted or not self.maxima) and not self.unproved
        return "violated" if not self.is_feasible else "proved" if is_proved else "searched"

    @property
    def sensitivity(self) -> float:
        return sum(own.sensitivity for own in self.maxima)
