"""The stopping test of the exchange method, for an x in which the search finds no violation.

In goes that iterate. The search ends if the best x passes all of these, in this order:

1. On a nonconvex problem, further multistarts lead to nothing new (`exploration.py`).
2. A dual bound or the KKT conditions show that x is optimal.
3. If x is so large that rounding hides the constraints, no smaller x is as good.
4. With `strict=True`, x was found with the constraints moved inward.
5. The proof of feasibility finds no violation.

Otherwise out comes the relaxed problem to solve next, or the violation that the proof found.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_sip.algorithms.exchange.descent import Descent
from pyomo_sip.algorithms.exchange.exploration import Exploration
from pyomo_sip.algorithms.exchange.failures import pole
from pyomo_sip.algorithms.exchange.moving_kinks import rests_on_a_moving_kink
from pyomo_sip.algorithms.exchange.repairs import with_epigraph_raised
from pyomo_sip.algorithms.exchange.results import Violated
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.state import Iterate, SolverState
from pyomo_sip.certificates.evidence import DualBound, Stop
from pyomo_sip.certificates.status import is_settled
from pyomo_sip.problem.scales import level
from pyomo_sip.relaxation.solution import Request, Starts
from pyomo_sip.tolerances import PROVED_GAP, ROUNDING

_MOST_RESOLVES = 3  # for the evidence of optimality
_MOST_TIGHTENINGS = 8  # for a proof that asks more than the tolerance does
_STRICT_MARGIN = 1.5  # allowances: one for the back end, and half of one for the proof


class StoppingTest:
    def __init__(self, state: SolverState, options: Options, reduced: Descent | None) -> None:
        self._state, self._options, self._reduced = state, options, reduced
        self._relaxation, self._context = state.relaxation, state.relaxation.context
        self._exploration, self._resolves, self._tightenings = Exploration(state), 0, 0
        self._is_doubted = self._has_truncated = False
        self._large: Iterate | None = None

    def offer(self, candidate: Iterate) -> None:
        """Make it the incumbent if it is feasible and better, or as good as one whose optimality was not shown."""
        state, gap, value = self._state, self._context.gap, candidate.solution.value
        if not candidate.is_feasible:
            return
        best = state.incumbent.solution.value if state.incumbent else math.inf
        if value < best + (gap.accepted(value) if self._is_doubted else -gap.aimed(value)):
            if self._reduced and not candidate.is_reduced:
                candidate = self._reduced.kkt_point_from(candidate) or candidate
            state.incumbent, self._is_doubted = candidate, False

    @property
    def has_answer(self) -> bool:
        return bool(self._state.incumbent or self._state.best_feasible or self._large)

    def test(self, iterate: Iterate | None) -> Request | Violated | None:
        """Return None if the search has ended. `iterate` is None if the last relaxed problem gave no x."""
        self._choose_incumbent(iterate)
        self._state.resume()
        return (
            self._multistart(iterate)
            or self._solve_for_optimality(iterate)
            or self._solve_for_smaller_x()
            or self._solve_with_strict_margins()
            or self._prove()
        )

    @property
    def _incumbent(self) -> Iterate:
        assert self._state.incumbent is not None
        return self._state.incumbent

    def _choose_incumbent(self, iterate: Iterate | None) -> None:
        state = self._state
        if iterate and (iterate.separation.target_ratio <= 1 or not state.incumbent):
            self.offer(iterate)
        if not state.incumbent and state.best_feasible:
            self.offer(state.best_feasible)
        if large := self._large:
            is_as_good = state.incumbent and state.incumbent.solution.value <= large.solution.value + 3 * large.noise
            state.incumbent, self._large = state.incumbent if is_as_good else large, None

    def _multistart(self, iterate: Iterate | None) -> Request | None:
        if iterate is None or self._state.oracle.margins is not None:
            return None
        return self._exploration.next_request(iterate, self._incumbent.solution)

    def _solve_for_optimality(self, iterate: Iterate | None) -> Request | None:
        """Check the incumbent's optimality and keep the evidence. Ask for another solve if that may give better."""
        state = self._state
        may_improve = self._check_bound() if self._relaxation.is_global else True
        if not self._relaxation.is_convex:
            may_improve = self._check_kkt()
        if not may_improve or state.oracle.margins is not None or self._resolves >= _MOST_RESOLVES:
            return None
        self._is_doubted = True
        if not (iterate and iterate.solution.is_proximal):  # after a proximal step, G itself is still to be evaluated
            self._resolves += 1
            self._relaxation.check_every_solve()
        return Request(state.cuts, self._incumbent.solution.x, Starts.GIVEN)

    def _check_bound(self) -> bool:
        """Draw a bound from the last relaxed solution. Return whether another solve could close the gap."""
        state = self._state
        relaxed = state.relaxed or self._incumbent.solution
        checked = self._relaxation.check(relaxed)
        state.relaxed = replace(relaxed, checked=checked)
        state.raise_bound(checked.bound)
        is_refuted = state.bound.is_from_tree and not checked.is_accepted
        is_met = self._incumbent.meets(state.bound, is_final=self._resolves > 0 and checked.is_accepted)
        return is_refuted or not (is_met or checked.bound.is_unresolved)

    def _check_kkt(self) -> bool:
        """Check the KKT conditions at the incumbent. Return whether they fail, and another solve could meet them."""
        state, incumbent, value = self._state, self._incumbent, self._incumbent.solution.value
        if incumbent.is_reduced:
            return False  # a relaxed solve could only find another spurious minimum between two cuts
        if not self._relaxation.is_global and rests_on_a_moving_kink(state.problem, incumbent.solution):
            state.incumbent = replace(incumbent, local=DualBound(is_local=True))
            return False  # its multipliers are no evidence, and a relaxed solve would give no better ones
        checked = self._relaxation.check(incumbent.solution)
        x, gap = checked.outcome.x, self._context.gap
        is_own = x is not None and state.problem.cost(x) >= value - gap.loose.accepted(value)
        local = replace(checked.own, bound=checked.own.bound if is_own else -math.inf)
        state.incumbent = replace(incumbent, local=local)
        return not (is_settled(value, local, gap, True) or (is_own and is_settled(value, state.bound, gap, True)))

    def _solve_for_smaller_x(self) -> Request | None:
        """Where rounding hides the constraints, search once more without the directions that make x so large."""
        state, has_weak_directions = self._state, len(self._context.preconditioning.first.block)
        if self._has_truncated or not (has_weak_directions and self._incumbent.separation.is_lost_in_rounding):
            return None
        self._relaxation.prefer_small_x()
        self._large, self._has_truncated = self._incumbent, True
        state.incumbent = state.best_feasible = None
        return Request(state.cuts, starts=Starts.GIVEN)

    def _solve_with_strict_margins(self) -> Request | None:
        state, incumbent = self._state, self._incumbent
        if not (self._options.strict and state.oracle.margins is None and state.problem.constraints):
            return None
        state.oracle.margins = self._strict_margins(incumbent)
        self._context.scales.set_margins(state.oracle.margins)
        state.incumbent = state.best_feasible = None
        return Request(state.cuts, incumbent.solution.x, Starts.GIVEN)

    def _strict_margins(self, incumbent: Iterate) -> np.ndarray:
        """From the allowances where the constraints bind. Where the terms vanish, the constraint's size stands in."""
        margins = []
        for own in incumbent.separation.maxima:
            at, otherwise = own.at_support, self._context.tolerance * float(level(own.allowance.size or 1.0))
            margins.append(float((at.relative + 10 * at.rounding).max()) if at.terms.any() else otherwise)
        return _STRICT_MARGIN * np.array(margins)

    def _prove(self) -> Violated | None:
        """End the search, unless the proof finds a violation."""
        state, context = self._state, self._context
        candidate, value = self._incumbent, self._incumbent.solution.value
        is_tiny = context.gap.aimed(value) < ROUNDING * context.gap.size
        if (is_tiny or candidate.separation.target_ratio > 1) and (
            raised := with_epigraph_raised(candidate)
        ) is not None:
            there = state.separate(candidate.solution.at(raised, state.problem))
            candidate = replace(candidate, solution=there.solution, separation=there.separation, raised_by=0.0)
        separation = state.oracle.certify(candidate.separation, PROVED_GAP * abs(value))
        has_found_more = separation.target_ratio > max(candidate.separation.target_ratio, 1.0)
        candidate = state.incumbent = state.look_at(replace(candidate, separation=separation))
        names = [constraint.name for constraint in context.problem.constraints]
        if separation.pole:
            state.end(Stop.GAVE_UP, pole(names[separation.pole[0]], separation.pole[1]))
        elif not separation.is_feasible or (has_found_more and self._tightenings < _MOST_TIGHTENINGS):
            self._tightenings += separation.is_feasible
            state.incumbent, state.best_feasible = None, candidate if separation.is_feasible else None
            self._exploration.reopen()
            return Violated(candidate)
        else:
            state.end(Stop.FINISHED)
        return None
