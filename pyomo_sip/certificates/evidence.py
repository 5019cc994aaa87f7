"""The facts from which a status is decided, as plain data.

The algorithms, the refinement loop and the audit fill in an `Evidence`, and `status.py` reads it. `Gap` defines how
close a value must be to its bound.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import TypeAlias

from pyomo_sip import tolerances
from pyomo_sip.arrays import Array

FarkasSupport: TypeAlias = frozenset[tuple[str, str]]
"""Pairs of a name and a kind, which is "constraint", "lower bound" or "upper bound"."""


@dataclass(frozen=True)
class Gap:
    """The allowed difference between two objective values. It is relative to the value, not to its largest term."""

    tolerance: float
    size: float
    """The objective's size, which gives the absolute part of the gap for a value near 0."""
    zero: float = tolerances.ZERO

    def of(self, count: float, value: float) -> float:
        return count * self.tolerance * abs(value) + self.zero * self.size

    def aimed(self, value: float) -> float:
        """Return the gap that a search tries to reach."""
        return self.of(tolerances.AIMED_GAP, value)

    def accepted(self, value: float) -> float:
        """Return the largest gap that "optimal" allows."""
        return self.of(tolerances.ACCEPTED_GAP, value) + 9 * self.zero * self.size

    @property
    def loose(self) -> Gap:
        return self.coarser(tolerances.ZERO_OF_LOOSE)

    def coarser(self, zero: float, size: float = 1.0) -> Gap:
        """Return a gap whose absolute part is at least `zero` times a size of at most 1.

        The size is capped because a penalty weight makes any objective large away from its minimum.
        """
        if not self.size:
            return self
        return Gap(self.tolerance, self.size, max(self.zero, zero * min(size / self.size, 1 / self.size, 1.0)))


@dataclass(frozen=True)
class DualBound:
    """The result of checking a solution by duality: a lower bound, its uncertainty, and the primal residual."""

    bound: float = -math.inf
    """No feasible x has a lower value. For a local claim: none near x, to first order."""
    noise: float = 0.0
    """The rounding error of the value. It has already been subtracted from the bound."""
    data: float = 0.0
    """The size of the constants in the Lagrangian."""
    is_local: bool = False
    size: float = 1.0
    """For a local claim, the objective's size as estimated from those constants; also with `relative_gap`."""
    is_from_tree: bool = False
    """Whether the bound is that of a solver's own branch and bound."""
    tree_solver: str = "the subsolver"
    """That solver, for a message."""
    is_unresolved: bool = False
    """Whether the answer depends on directions that are lost in rounding error. Then multipliers give no bound."""
    primal_residual: float = 0.0
    """The largest violation of a row or cut, divided by its allowance. x is feasible if this is at most 1."""
    descent: Array | None = None
    """A step along which the objective was seen to fall."""
    relative_gap: float | None = None
    """The user's `gap`, for the bound of optimum="global". It replaces the one that follows from `tolerance`."""

    def gap(self, usual: Gap) -> Gap:
        if self.is_local:
            return usual.coarser(tolerances.ZERO_OF_LOCAL, self.size)
        if self.relative_gap is not None:
            return Gap(self.relative_gap / tolerances.ACCEPTED_GAP, self.size, tolerances.ZERO_OF_LOOSE)
        return usual.loose if self.is_from_tree else usual

    def excess(self, value: float, gap: Gap, is_final: bool = False) -> float:
        """Return by how much the distance from the bound to the value exceeds the allowed gap."""
        gap = self.gap(gap)
        if abs(value) <= gap.accepted(0.0) + 3 * self.noise:
            gap = replace(gap, zero=max(gap.zero, tolerances.BELOW_ZERO))
        return value - self.bound - (gap.accepted(value) if is_final else gap.aimed(value)) - 3 * self.noise


class Stop(Enum):
    """Why the algorithm ended. This is independent of the quality of the answer."""

    FINISHED = "it has nothing more to propose"
    SEEMS_INFEASIBLE = "a relaxed problem seems to have no x"
    SEEMS_UNBOUNDED = "the objective still falls at the farthest feasible points"
    GAVE_UP = "the note says why"
    ITERATIONS = "the limit on iterations"
    TIME = "the time limit"
    INTERRUPT = "the user"


@dataclass(frozen=True)
class PrimalEvidence:
    """What was measured at the x that is returned."""

    value: float
    feasibility: str
    """Of the semi-infinite constraints: "proved", "searched" or "violated"."""
    fault: str | None = None
    """A description of an ordinary row, a bound or an integrality condition that x violates."""
    gain_from_violations: float = 0.0
    """How much the value gains from violations that exceed rounding error."""
    noise: float = 0.0
    """How much the value could gain from a violation of the size of rounding error."""
    local: DualBound | None = None
    """The check of the first-order conditions, if the problem is not convex."""
    expansion: float = 0.0
    """The rounding error of an expanded quadratic form in the objective. Expansion squares the cancellation."""


@dataclass(frozen=True)
class Evidence:
    """Everything on which a status depends. The algorithm fills it in, and later steps add to it."""

    stop: Stop
    note: str = ""
    """The cause of the stop, in words."""
    gap: Gap = Gap(0.0, 0.0)
    point: PrimalEvidence | None = None
    bound: DualBound = field(default_factory=DualBound)
    """The best bound that holds for every x. It is +inf if there is evidence that no x is feasible."""
    is_global: bool = False
    """Whether the problem is convex, or its subsolver global."""
    unproved: tuple[str, ...] = ()
    """The constraints that were not proved to hold. The search found no violation, but one may exist."""
    no_proof: str | None = None
    """Why more work would not prove them, as a sentence."""
    required_by: str | None = None
    """The option that requires a proof, as the user would write it."""
    violation: tuple[str, Array] | None = None
    """A constraint that fails as it was stated, although it holds as it was solved, and the index point."""
    no_kkt: str | None = None
    """Why the multipliers of the problem that was solved are no KKT evidence for the stated one."""
    has_jumps: bool = False
    """Whether a constraint jumps as x changes, so that a local solver cannot tell where it is least violated."""
    disagreement: str | None = None
    """How the audit found the problem that was solved to differ from the model."""
    remarks: tuple[str, ...] = ()
    """Sentences for the end of the message, which do not bear on the status. Nor do the fields below."""
    farkas_support: FarkasSupport = frozenset()
    """What seems to make the problem infeasible."""
    growing: dict[str, int] = field(default_factory=dict)
    """The variables that grew with the artificial box of an unbounded problem: 1 for one that rose, and else -1."""
    nonconvex: str | None = None
    """The name of the first part that was not shown to be convex."""
