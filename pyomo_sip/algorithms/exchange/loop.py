"""The exchange method (Remez; Blankenship and Falk), as the default kernel of Algorithm 1.

Solve the problem on finitely many points, find where that x violates the constraints, exchange points, and repeat. The
method is a generator: it yields requests for G and is sent their solutions. What it finds goes to the `SolverState`.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from pyomo_sip.algorithms.exchange.descent import Descent
from pyomo_sip.algorithms.exchange.discretization import Discretization
from pyomo_sip.algorithms.exchange.failures import Failures
from pyomo_sip.algorithms.exchange.first_descent import descend_from_start
from pyomo_sip.algorithms.exchange.local_reduction import LocalReduction
from pyomo_sip.algorithms.exchange.proximal import Proximal
from pyomo_sip.algorithms.exchange.recession import Recession
from pyomo_sip.algorithms.exchange.repairs import repaired
from pyomo_sip.algorithms.exchange.results import Converged, Violated
from pyomo_sip.algorithms.exchange.semidefinite import SemidefiniteSteps
from pyomo_sip.algorithms.exchange.stopping import StoppingTest
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.state import Iterate, SolverState
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.relaxation.base import Status
from pyomo_sip.relaxation.solution import Request, Solution, Starts

_RANDOM_EVERY = 4  # while G does not rise, one step in so many adds random points


class Exchange:
    keeps_support = True

    def __init__(self, state: SolverState, options: Options, rng: np.random.Generator, seed: Cuts | None) -> None:
        """`seed` has more points for the first request, such as the best tuple of another kernel."""
        self._state, self._options, self._seed = state, options, seed
        self._steps_left = options.max_iterations
        self._points = Discretization(state, options.n_points, rng)
        self._descent = descent = Descent.of(state)
        self._newton, self._proximal = LocalReduction(state, descent), Proximal(state.relaxation.context)
        self._recession, self._failures = Recession(state, options), Failures(state)
        self._stopping = StoppingTest(state, options, descent if descent and descent.has_kinks else None)
        self._semidefinite = SemidefiniteSteps(state, self._points)

    @property
    def violation(self) -> float:
        return self._state.violation

    def proposals(self) -> Generator[Request, Solution, None]:
        state = self._state
        first = Request(self._points.first(self._seed), starts=Starts.ALL)
        request, steps = yield from descend_from_start(state, self._options, self._descent, self._stopping, first)
        self._steps_left -= steps
        while request is not None:
            request = replace(request, radius=self._recession.radius, needs_evidence=not self._stopping.has_answer)
            solution = yield request  # G at these points; within a box where G is -inf
            self._steps_left -= 1
            state.violation = math.nan
            if not solution.has_x:
                request = self._without_x(solution)
                continue
            iterate = state.advance(solution)  # the lower-level problem at this x
            if state.has_met_incumbent:
                request = self._stop_at_incumbent(iterate)
                continue
            self._proximal.observe(iterate)
            cuts = self._points.kept(solution)  # above all, those with a multiplier
            cuts, guess = self._accelerated(iterate, cuts)
            if guess:
                request = self._confirm(guess, cuts)
            elif self._is_violated(iterate) and not self._try_repair(iterate):
                request = self._exchange(iterate, cuts)  # with the violated local maxima
            elif solution.is_boxed:
                request = self._widen(iterate)
            else:
                request = self._stop_or_continue(iterate)

    def _stop_at_incumbent(self, iterate: Iterate) -> Request | None:
        """G has risen to the best x. Beside a moving kink G has many minima above that, so the descent's x counts."""
        best = self._state.incumbent
        return self._stop_or_continue(best if best and best.is_reduced else iterate)

    def _accelerated(self, iterate: Iterate, cuts: Cuts) -> tuple[Cuts, Iterate | None]:
        """Try the methods that converge faster, if they are due. Return the cuts with theirs, and any feasible x."""
        cuts, guess = self._newton.improved(iterate, cuts) if self._steps_left > 0 else (cuts, None)
        return self._semidefinite.improved(iterate, cuts) if self._semidefinite.is_due(iterate) else (cuts, guess)

    def _confirm(self, guess: Iterate, cuts: Cuts) -> Request | None:
        """Have G confirm the value of a feasible x. The descent's x has its own check, which G could only approach."""
        self._stopping.offer(guess)
        if not guess.is_reduced:
            return Request(cuts, guess.solution.x, Starts.GIVEN, newton_point=guess.solution)
        self._state.cuts = cuts
        return self._stop_or_continue(guess)

    def _is_violated(self, iterate: Iterate) -> bool:
        """Whether x needs another step. A feasible x does while it misses the tighter target and steps still help."""
        if not iterate.separation.is_feasible or not iterate.holds_rows:
            return True
        return iterate.separation.target_ratio > 1 and self._steps_left > 2 and not self._failures.has_stalled

    def _try_repair(self, iterate: Iterate) -> bool:
        """Offer a feasible x nearby, if there is one. Return whether that leaves the exchange nothing to gain."""
        if nearby := repaired(self._state, iterate):
            self._stopping.offer(nearby)
        return self._state.has_met_incumbent

    def _exchange(self, iterate: Iterate, cuts: Cuts) -> Request | None:
        """Add the violated local maxima. If x violates the points that it was given, G has to be more exact too."""
        solution = iterate.solution
        if not self._failures.record_violation(iterate):
            self._recession.fall_back()
            return self._stop_or_continue(iterate) if self._stopping.has_answer else None
        was_unchecked = iterate.is_inexact and self._state.relaxation.check_every_solve(iterate.separation.share)
        if was_unchecked and not (solution.is_boxed or solution.is_proximal):
            return Request(solution.cuts, to_repair=solution)
        cuts = self._points.with_violated(iterate, cuts)
        if self._state.incumbent and not solution.is_proximal:  # G lies below the best x
            self._proximal.weaken()
        if self._state.flat_steps % _RANDOM_EVERY == _RANDOM_EVERY - 1:
            cuts = self._points.with_random_points(cuts)
        return Request(cuts, starts=Starts.GIVEN) if solution.is_boxed else self._proximal.request(cuts, solution.x)

    def _widen(self, iterate: Iterate) -> Request | None:
        """x is feasible and lies on the artificial box."""
        match self._recession.widen(iterate):
            case Violated(found):
                return self._exchange(found, found.solution.cuts)
            case Converged(answer):
                return self._stop_or_continue(answer)
            case request:
                return request

    def _stop_or_continue(self, iterate: Iterate | None) -> Request | None:
        """No violation is known of the best x. Stop, unless its optimality or its proof needs another solve."""
        self._newton.rearm()
        match self._stopping.test(iterate):
            case Violated(found):
                return self._exchange(found, self._state.cuts)
            case request:
                return request

    def _without_x(self, solution: Solution) -> Request | None:
        """The relaxed problem is unbounded, seems infeasible, or has defeated the back ends."""
        last, relaxation = self._state.last, self._state.relaxation
        has_fallen = solution.status is Status.UNBOUNDED and last and not last.solution.is_boxed
        if last and has_fallen and relaxation.is_convex and relaxation.check_every_solve():
            return Request(last.solution.cuts, to_repair=last.solution)  # G never falls, so that answer is in doubt
        if self._recession.try_larger_box(solution):
            return Request(solution.cuts, starts=Starts.GIVEN)
        if self._failures.record_failure(solution):
            return Request(self._points.with_random_points(solution.cuts), starts=Starts.GIVEN)
        may_be_feasible = self._state.bound.bound < math.inf
        return self._stop_or_continue(None) if self._stopping.has_answer and may_be_feasible else None
