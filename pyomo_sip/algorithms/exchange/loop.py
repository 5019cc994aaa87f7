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
from pyomo_sip.problem.spreading import joined
from pyomo_sip.relaxation.base import Status
from pyomo_sip.relaxation.recovery import Checked
from pyomo_sip.relaxation.solution import Request, Solution, Starts


class Exchange:
    keeps_support = True

    def __init__(self, state: SolverState, options: Options, rng: np.random.Generator, seed: Cuts | None) -> None:
        """`seed` has more points for the first request, such as the best tuple of another kernel."""
        self._state, self._seed, self._steps = state, seed, options.max_iterations
        self._points = Discretization(state, options.n_points, rng)
        self._options, self._descent = options, (descent := Descent.of(state))
        self._newton, self._proximal = LocalReduction(state, descent), Proximal(state.relaxation.context)
        self._recession, self._failures = Recession(state, options), Failures(state)
        self._stopping = StoppingTest(state, options, descent if descent and descent.has_kinks else None)
        self._semidefinite = SemidefiniteSteps(state, self._points)

    @property
    def violation(self) -> float:
        return self._state.violation

    def proposals(self) -> Generator[Request, Solution, None]:
        state = self._state
        request = yield from self._from_the_start(Request(self._points.first(self._seed), starts=Starts.ALL))
        while request is not None:
            request = replace(request, radius=self._recession.radius, needs_evidence=not self._stopping.has_answer)
            solution = yield request  # G at these points; within a box where G is -inf
            self._steps, state.violation = self._steps - 1, math.nan
            if not solution.has_x:
                request = self._without_x(solution)
                continue
            iterate = state.advance(solution)  # the lower-level problem at this x
            if state.has_met_incumbent:  # beside a moving kink, G may have any number of minima above the incumbent
                best = state.incumbent
                request = self._stop_or_continue(best if best and best.is_reduced else iterate)
                continue
            self._proximal.observe(iterate)
            cuts = self._points.kept(solution)  # above all, those with a multiplier
            cuts, guess = self._newton.improved(iterate, cuts) if self._steps > 0 else (cuts, None)
            if self._semidefinite.is_due(iterate):
                cuts, guess = self._semidefinite.improved(iterate, cuts)
            if guess:
                self._stopping.offer(guess)
            if guess and guess.is_reduced:  # at fixed points, G could only approach its value
                state.cuts = cuts
                request = self._stop_or_continue(guess)
            elif guess:
                request = Request(cuts, guess.solution.x, Starts.GIVEN, newton_point=guess.solution)
            elif self._is_violated(iterate) and not self._try_repair(iterate):
                request = self._exchange(iterate, cuts)  # with the violated local maxima
            elif solution.is_boxed:
                request = self._widen(iterate)
            else:
                request = self._stop_or_continue(iterate)

    def _from_the_start(self, first: Request) -> Generator[Request, Solution, Request | None]:
        """Descend from the start if kinks move, or if it is feasible and the only one. Return the next request.

        In the second case no relaxed problem is solved, since its minimiser may lie beyond what is forbidden.
        """
        state, descent, options = self._state, self._descent, self._options
        is_only = options.starts == 1 and options.subsolver == "auto"
        if (
            not descent
            or not (is_only or (descent.has_kinks and options.has_multistart))
            or state.problem.integer.any()
        ):
            return first
        start, state.cuts = descent.iterate_at(state.problem.start), first.cuts
        if not (is_only and start.is_feasible):
            if descent.has_kinks and (found := descent.kkt_point_from(start)):
                self._stopping.offer(found)
            return first
        state.best_feasible = start
        while (found := descent.descend(start, is_careful=True)) and found.is_kkt_point:
            self._stopping.offer(found)
            known, self._steps = replace(found.solution, checked=Checked(found.solution.outcome)), self._steps - 1
            state.advance((yield Request(known.cuts, newton_point=known)))
            if (verdict := self._stopping.test(None)) is None:
                return None
            start = verdict.iterate if isinstance(verdict, Violated) else found  # or else margins have been set
        last = (found or start).solution
        state.best_feasible = found or state.best_feasible
        return Request(list(map(joined, first.cuts, last.cuts)), last.x)

    def _is_violated(self, iterate: Iterate) -> bool:
        """Whether x needs another step. A feasible x does while it misses the tighter target and steps still help."""
        if not iterate.separation.is_feasible or not iterate.holds_rows:
            return True
        return iterate.separation.target_ratio > 1 and self._steps > 2 and not self._failures.has_stalled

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
        if self._state.flat_steps % 4 == 3:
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
        last, relaxation = self._state.last, self._state.relaxation
        has_fallen = solution.status is Status.UNBOUNDED and last and not last.solution.is_boxed
        if last and has_fallen and relaxation.is_convex and relaxation.check_every_solve():
            return Request(last.solution.cuts, to_repair=last.solution)  # G never falls, so that answer is in doubt
        if self._recession.try_larger_box(solution):
            return Request(solution.cuts, starts=Starts.GIVEN)
        if self._failures.record_failure(solution):
            return Request(self._points.with_random_points(solution.cuts), starts=Starts.GIVEN)
        return (
            self._stop_or_continue(None) if self._stopping.has_answer and self._state.bound.bound < math.inf else None
        )
