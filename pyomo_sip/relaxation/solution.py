"""What an algorithm asks of G, a `Request`, and what it gets back, a `Solution`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.problem import Problem, SemiInfinite
from pyomo_sip.relaxation.base import Outcome, Status
from pyomo_sip.relaxation.recovery import Checked


class Starts(Enum):
    """Where to start from, when a local solve may not be global."""

    GIVEN = "the request's start alone"
    REMEMBERED = "the best local minima found before; all starts if the value sets a record"
    ALL = "all starts"


@dataclass(frozen=True)
class Request:
    """One evaluation of G."""

    cuts: Cuts
    start: Array | None = None
    starts: Starts = Starts.ALL
    radius: float | None = None
    """If the relaxation is unbounded, also find its minimiser within so many units of the model's start."""
    proximal_weight: float = 0.0
    """The weight of a proximal term centred on the start, if a back end can take one."""
    needs_evidence: bool = False
    """Whether a finding that there is no x would end the search, so that a local solver's report is not enough."""
    newton_point: Solution | None = None
    """It is the answer if it is `checked`, or its multipliers show that it is optimal. Its cuts join the request's."""
    to_repair: Solution | None = None
    """An unchecked solution of this very problem, from which the recovery starts."""


@dataclass(frozen=True)
class Solution:
    cuts: Cuts
    outcome: Outcome
    value: float
    """G: -inf if unbounded, +inf if infeasible, NaN if every solver failed."""
    is_explored: bool = False
    """Whether it is the best of a full multistart."""
    is_boxed: bool = False
    """Whether G is -inf, and x is only the minimiser within an artificial box."""
    checked: Checked | None = None
    """What the outcome is worth, if it has been examined."""
    is_proximal: bool = False
    """Whether a proximal term was added, so that the value may be a little above G."""
    is_stationary: bool = False
    """Whether Newton's method has converged, so that f is stationary at the cuts that have a multiplier."""

    @staticmethod
    def of(problem: Problem, cuts: Cuts, outcome: Outcome, checked: Checked | None = None) -> Solution:
        if outcome.status is Status.SOLVED and outcome.x is not None:
            if math.isfinite(value := problem.cost(outcome.x)):
                return Solution(cuts, outcome, value, checked=checked)
            outcome, checked = Outcome(Status.FAILED, note="the objective overflows or is undefined at its x"), None
        value = {Status.UNBOUNDED: -math.inf, Status.INFEASIBLE: math.inf}.get(outcome.status, math.nan)
        return Solution(cuts, outcome, value, checked=checked)

    @property
    def status(self) -> Status:
        """That of the relaxed problem. The outcome's own is `SOLVED` for an x within an artificial box."""
        return Status.UNBOUNDED if self.is_boxed else self.outcome.status

    @property
    def has_x(self) -> bool:
        return self.outcome.status is Status.SOLVED

    @property
    def x(self) -> Array:
        assert self.outcome.x is not None
        return self.outcome.x

    def at(self, x: Array, problem: Problem) -> Solution:
        """With the same cuts and multipliers, at an x nearby."""
        value = -math.inf if self.is_boxed else problem.cost(x)
        return replace(self, outcome=replace(self.outcome, x=x), value=value, checked=None, is_stationary=False)


def own_points(problem: Problem, constraint: SemiInfinite, points: Array) -> Array:
    """Those of its domain's points that lie in the constraint's own piece."""
    is_whole = constraint.region is problem.domains[constraint.domain]
    return points if is_whole or not len(points) else points[constraint.region.contains(points)]


def cuts_from(problem: Problem, tuples: list[Array]) -> Cuts:
    """From points for each of the problem's domains."""
    return [own_points(problem, constraint, tuples[constraint.domain]) for constraint in problem.constraints]


def with_slack_cuts(solution: Solution, cuts: Cuts) -> Solution:
    """The solution with more cuts, which have no multiplier, before its own."""
    outcome = solution.outcome
    multipliers = [np.append(np.zeros(len(more)), own) for more, own in zip(cuts, outcome.multipliers, strict=True)]
    duals = np.concatenate([outcome.row_multipliers, *multipliers])
    every = [np.concatenate(pair) for pair in zip(cuts, solution.cuts, strict=True)]
    return replace(solution, cuts=every, outcome=replace(outcome, multipliers=multipliers, duals=duals))
