"""The state of one search: its iterates, its best x and bound, and why it ended. It becomes the `Evidence`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pyomo_sip.algorithms.separation import SeparationOracle
from pyomo_sip.algorithms.separation_result import SeparationResult
from pyomo_sip.certificates.evidence import DualBound, Stop
from pyomo_sip.certificates.feasibility import broken_row
from pyomo_sip.certificates.status import is_settled
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.problem import Problem
from pyomo_sip.relaxation.base import Context
from pyomo_sip.relaxation.solution import Solution
from pyomo_sip.relaxation.value_function import ValueFunction
from pyomo_sip.tolerances import LIKELY_ROUNDING, RISE

_OWN = 0.1  # of the worst violation: more than this at the given points is the back end's doing
_SLACK = 1e-2  # of a cut's terms: a multiplier where there is more slack is a back end's error
_NEGLIGIBLE = 0.1  # of the gap: a smaller gain is not worth the enclosures that tell it from rounding


@dataclass(frozen=True)
class Iterate:
    """A solution of a relaxed problem, and what the lower-level problem says of its x."""

    context: Context
    solution: Solution
    separation: SeparationResult
    local: DualBound | None = None
    """What its first-order conditions show, once they have been examined."""
    raised_by: float = 0.0
    """How much of the value was given up to make x feasible. No further step can be expected to win that back."""
    is_reduced: bool = False
    """Whether `local` is that of the reduced problem, whose peaks follow kinks that move with x."""

    @cached_property
    def broken_row(self) -> str | None:
        return broken_row(self.context.problem, self.solution.x, self.context.tolerance)

    @property
    def holds_rows(self) -> bool:
        return self.broken_row is None

    @property
    def is_feasible(self) -> bool:
        return self.separation.is_feasible and self.holds_rows

    @property
    def is_kkt_point(self) -> bool:
        return is_settled(self.solution.value, self.local, self.context.gap, is_final=True)

    def meets(self, bound: DualBound, is_final: bool = False) -> bool:
        """Whether the value is as close to this bound as the search can expect to get."""
        if is_final or self.solution.is_proximal:  # the proximal term costs the last digits
            return is_settled(self.solution.value, bound, self.context.gap, is_final=True)
        return is_settled(self.solution.value - self.raised_by, bound, self.context.gap)

    @cached_property
    def is_inexact(self) -> bool:
        """Whether x violates the rows or the points that it was given, so that more points alone are no help."""
        separation, problem = self.separation, self.context.problem
        margins = np.maximum(self.context.scales.margins, 0.0)
        # Where the terms vanish, a stray 1e-17 is many times its allowance. It can wait while others are far larger.
        pairs = list(zip(separation.maxima, separation.violated, strict=True))
        shares = [own.peaks.maximum / (own.allowance.size or 1.0) if len(violated) else 0.0 for own, violated in pairs]
        for i, (own, violated) in enumerate(pairs):
            constraint, points = problem.constraints[i], self.solution.cuts[i]
            if len(violated) and constraint.counterpart:
                return True
            if len(violated) and len(points) and shares[i] >= _NEGLIGIBLE * max(shares):
                values = problem.values(constraint, separation.x, points) + margins[i]
                is_notable = ~(values <= _OWN * own.residuals.values[own.residuals.values > 0].min(initial=np.inf))
                at_cuts = own.allowance.at(points[is_notable], values[is_notable]) if is_notable.any() else None
                if at_cuts and at_cuts.excess(separation.share, LIKELY_ROUNDING).max() > max(
                    _OWN * separation.target_ratio, 1
                ):
                    return True
        return separation.target_ratio <= 1 and not self.holds_rows

    @property
    def gain_from_violations(self) -> float:
        """How much of the value is owed to violations that are more than rounding, to first order."""
        maxima = self.separation.maxima
        gains = [own.sensitivity * min(own.violation_ratio, 1e100) for own in maxima]
        if sum(gains) <= _NEGLIGIBLE * self.context.gap.aimed(self.solution.value) < math.inf:
            return 0.0
        counts = (own.ratios(0.0, 2 * LIKELY_ROUNDING).max() > 1 for own in maxima)
        return sum(gain for gain, is_counted in zip(gains, counts, strict=True) if is_counted)

    @property
    def estimated_feasible_value(self) -> float:
        """An estimate of the value that x would have without its violations."""
        return self.solution.value + self.gain_from_violations

    @property
    def noise(self) -> float:
        """What violations of the size of rounding, and the margins of a strict solve, are worth in the objective."""
        margins, total = np.maximum(self.context.scales.margins, 0.0), 0.0
        for own, margin in zip(self.separation.maxima, margins, strict=True):
            if len(own.multipliers):
                at, count = own.at_support, len(own.multipliers)
                is_tight = at.values + 2 * margin >= -_SLACK * at.terms - at.least_rounding
                noise = (self.context.scales.length * at.least_rounding / 4 + margin) * is_tight
                total += float(own.multipliers @ noise[:count])
        return total


def multipliers_of(problem: Problem, solution: Solution) -> list[np.ndarray]:
    """For each constraint, those of its cuts; or that of its robust counterpart's row."""
    outcome = solution.outcome
    return [
        np.maximum(outcome.row_multipliers[[c.counterpart.row]], 0.0) if c.counterpart else own
        for c, own in zip(problem.constraints, outcome.multipliers, strict=True)
    ]


@dataclass
class SolverState:
    relaxation: ValueFunction
    oracle: SeparationOracle
    stop: Stop | None = None
    note: str = ""
    violation: float = math.nan
    """The largest f(x, u) found in the present step."""
    relaxed: Solution | None = None
    """The last solution of a relaxed problem, from which a bound can be drawn."""
    cuts: Cuts = field(default_factory=list)
    """The points of the last relaxed problem that had an x."""
    flat_steps: int = 0
    """For how many steps G has not risen."""
    bound: DualBound = field(default_factory=DualBound)
    last: Iterate | None = None
    best_feasible: Iterate | None = None
    """The best iterate that was within the tolerance, though its violations may still show in its value."""
    incumbent: Iterate | None = None
    """The best feasible iterate that was offered to the stopping test."""
    unproved_far_out: tuple[str, ...] = ()
    """If the objective seems unbounded: the constraints that were not proved to hold along that direction."""
    growing: dict[str, int] = field(default_factory=dict)
    """And the sign in that direction of each variable that grows."""

    @property
    def problem(self) -> Problem:
        return self.relaxation.context.problem

    @property
    def answer(self) -> Iterate | None:
        return self.incumbent or self.best_feasible or self.last

    @property
    def has_met_incumbent(self) -> bool:
        """Whether G has risen to the value of the best x, so that more points cannot lead to a better one."""
        if self.incumbent is None or self.last is None:
            return False
        return self.incumbent.meets(DualBound(self.last.solution.value))

    def separate(self, solution: Solution, hints: Cuts | None = None) -> Iterate:
        """Solve the lower-level problem at the solution's x. `hints` are more points from which to search."""
        context, cuts, multipliers = self.relaxation.context, solution.cuts, multipliers_of(self.problem, solution)
        for i, more in enumerate(hints or ()):
            if len(more):
                cuts = [*cuts[:i], np.concatenate([cuts[i], more]), *cuts[i + 1 :]]
                multipliers[i] = np.append(multipliers[i], np.zeros(len(more)))
        gap = math.inf if solution.is_boxed else context.gap.aimed(solution.value)
        return Iterate(
            context, solution, self.oracle.separate(solution.x, cuts, multipliers, gap, solution.is_stationary)
        )

    def advance(self, solution: Solution) -> Iterate:
        """Make this solution the present iterate."""
        context, known = self.relaxation.context, self.incumbent
        if not solution.is_boxed:
            self.relaxed = solution
        before = self.last.solution.value if self.last else -math.inf
        has_risen = not solution.is_boxed and solution.value > before + context.gap.of(RISE, solution.value)
        self.cuts, self.flat_steps = solution.cuts, 0 if has_risen else self.flat_steps + 1
        if known and np.array_equal(known.solution.x, solution.x):
            iterate = Iterate(context, solution, known.separation)
        else:
            iterate = self.separate(solution)
        if not solution.is_boxed and iterate.is_feasible:
            best = self.best_feasible.estimated_feasible_value if self.best_feasible else math.inf
            self.best_feasible = (
                iterate
                if iterate.estimated_feasible_value <= best + context.gap.accepted(solution.value)
                else self.best_feasible
            )
        if solution.checked:
            self.raise_bound(solution.checked.bound)
        return self.look_at(iterate)

    def look_at(self, iterate: Iterate) -> Iterate:
        self.last, self.violation = iterate, iterate.separation.max_violation
        return iterate

    def raise_bound(self, found: DualBound) -> None:
        if found.bound >= self.bound.bound:
            self.bound = found

    def end(self, stop: Stop, note: str = "") -> None:
        self.stop, self.note = stop, note

    def resume(self) -> None:
        """Withdraw a failure, since a feasible x is known and is still to be tested."""
        self.stop = None
