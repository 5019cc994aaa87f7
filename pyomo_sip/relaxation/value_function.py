"""G, the value function of the relaxed problem: the optimum with the constraints imposed at given points only.

In goes a `Request` with those points, and out comes a `Solution`. A back end proposes an x, from many starts if the
problem is not convex. Examining every proposal would take longer than solving, so the algorithm has only its last one
examined, by `check`. Once something has gone wrong it calls `check_every_solve`. From then on each proposal is
examined, and one that fails goes through the retry loop in `recovery.py`. A proximal step is only projected onto its
constraints, as is every x after three fruitless recoveries in a row, or after `prefer_small_x`.
"""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.certificates.evidence import DualBound
from pyomo_sip.certificates.status import is_settled
from pyomo_sip.clock import STOPS
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.spreading import joined
from pyomo_sip.relaxation.base import Context, Outcome, Status, solved
from pyomo_sip.relaxation.continuation import nearby_starts
from pyomo_sip.relaxation.infeasibility import search_globally
from pyomo_sip.relaxation.integers import BranchAndBoundCheck
from pyomo_sip.relaxation.local import BackendFactory, first_answer, with_integers_fixed
from pyomo_sip.relaxation.multistart import Multistart
from pyomo_sip.relaxation.recovery import Checked, Recovery
from pyomo_sip.relaxation.restoration import restored
from pyomo_sip.relaxation.solution import Request, Solution, Starts, with_slack_cuts
from pyomo_sip.tolerances import DISTINCT_MINIMA, HORIZON

FIRST_RADIUS = 1e3
"""Of the artificial box round the start, in units of each variable's magnitude."""
_REMEMBERED_MINIMA = 3
_RECORD = 1e-3  # a local minimum that exceeds the highest G so far by this share is confirmed by a multistart
_MOST_FRUITLESS = 3  # recoveries in a row; after so many, an x is only projected onto its constraints


class ValueFunction:
    def __init__(
        self,
        context: Context,
        convex: bool,
        factory: BackendFactory,
        rng: np.random.Generator,
        starts: int | None = None,
        executor: Executor | None = None,
    ) -> None:
        self.context, self._problem, self.rng = context, context.problem, rng
        self._multistart = Multistart(context, convex, factory, executor)
        self._backend_chain = backend_chain = self._multistart.backend_chain
        self.is_convex, self.is_global = convex, convex or backend_chain.is_global
        self.evaluations = 0
        self.is_worth_exploring = True
        """False once a warm start has found nothing lower near its minimum."""
        self.unfinished: Solution | None = None
        """The best x of an evaluation that the clock stopped. Its value may be above G."""
        self.minima: list[Solution] = []
        """The distinct local minima of the last multistart, best first."""
        self._starts, self._highest_value = starts, -math.inf
        self._recovery = Recovery(context, backend_chain, convex)
        has_tree = context.problem.integer.any() or (backend_chain.is_global and not convex)
        self._integers = BranchAndBoundCheck(context, backend_chain, self._recovery, convex) if has_tree else None
        self._checks_every_solve, self._fruitless = False, 0

    @property
    def may_have_missed_minima(self) -> bool:
        return self._multistart.may_have_missed

    @property
    def _remembered(self) -> list[Array]:
        return [minimum.x for minimum in self.minima[:_REMEMBERED_MINIMA]] or [self._problem.start]

    def solve(self, request: Request) -> Solution:
        """Evaluate G."""
        self.context.clock.switch("relaxation")
        self.context.clock.check()
        self.evaluations += 1
        if request.to_repair and (repaired := self._repaired(request.to_repair)):
            return repaired
        if guess := request.newton_point:
            if confirmed := self._confirmed(guess, request.cuts):
                return confirmed
            request = replace(request, cuts=list(map(joined, request.cuts, guess.cuts)))
        solution = self._within_own_bounds(request)
        # Many a back end merely fails on an unbounded problem, so a failure is tried within the box too.
        if request.radius and solution.status in (Status.UNBOUNDED, Status.FAILED):
            solution = self._within_box(request, request.radius) or solution
        return self.verify_infeasibility(solution) if request.needs_evidence else solution

    def verify_infeasibility(self, solution: Solution) -> Solution:
        """In place of a solution without an x: one with evidence that there is none, or one with an x, if possible."""
        context, cuts, bounds = self.context, solution.cuts, self._problem.bounds
        # A first failure is tried again with other points, and a subsolver's is reported.
        is_stuck = solution.status is Status.FAILED and self._checks_every_solve and not self.is_global
        is_open = solution.status is Status.INFEASIBLE or (is_stuck and not self._backend_chain.is_foreign)
        if (
            not is_open
            or context.scales.margins.any()
            or (solution.checked and solution.checked.bound.bound == math.inf)
        ):
            return solution
        found = search_globally(context, cuts, self.is_convex)
        if found.outcome.status is Status.INFEASIBLE:
            return Solution.of(self._problem, cuts, found.outcome, found)
        if found.outcome.x is None:
            return solution
        x, box = with_integers_fixed(context, found.outcome.x, bounds)
        x = restored(context, cuts, x, box)
        for outcome in (first_answer(self._recovery.ours.continuous, cuts, x, box), Outcome(Status.FAILED, x)):
            checked = self._recovery.check(cuts, outcome, box)
            candidate = Solution.of(self._problem, cuts, checked.outcome)
            if math.isfinite(candidate.value) and checked.own.primal_residual <= 1:
                return candidate
        return solution

    def check(self, solution: Solution) -> Checked:
        """What a solution is worth: its dual bound or KKT conditions, and whether x holds its rows and cuts."""
        if solution.checked:
            return solution.checked
        if self._integers:
            return self._integers.solve(solution.cuts, solution.x, self._problem.bounds, solution.outcome)
        return self._recovery.check(
            solution.cuts, solution.outcome, self._problem.bounds, is_quick=solution.is_proximal
        )

    def bound_after_stop(self, solution: Solution) -> DualBound:
        """The lower bound that a solution shows without a further search."""
        if solution.checked or not self.is_global:
            return solution.checked.bound if solution.checked else DualBound()
        if self._integers:
            return self._integers.bound_after_stop(solution.cuts, solution.outcome)
        return self._recovery.check(solution.cuts, solution.outcome, self._problem.bounds).bound

    def check_every_solve(self, share: float = 1.0) -> bool:
        """From now on have every proposal examined. False if that was so already.

        Its x then has to hold the cuts to this share of their allowance.
        """
        was_checking, self._checks_every_solve = self._checks_every_solve, True
        self._recovery.share = 1.0 if self._integers else min(share, self._recovery.share)
        return not was_checking

    def prefer_small_x(self) -> None:
        """Truncate the preconditioner, and stop retrying: a retry magnifies the weak directions again."""
        self.context.preconditioning.truncate()
        self._checks_every_solve, self._fruitless = True, _MOST_FRUITLESS

    def solve_and_check(self, cuts: Cuts) -> Solution:
        """G for its own sake: a solution whose value has been examined, or else one that has failed."""
        self._checks_every_solve, self._fruitless = True, 0
        solution = self.solve(Request(cuts, self._problem.start))
        if solution.status is Status.UNBOUNDED and self.is_convex and len(self.context.preconditioning.first.block):
            # Among nearly parallel columns, a back end may take a distant minimiser for an unbounded direction.
            boxed = self._within_box(Request(cuts, self._problem.start), FIRST_RADIUS)
            checked = boxed and self.check(boxed)
            if checked and (checked.bound.bound > -math.inf or checked.bound.is_unresolved):
                solution = Solution.of(self._problem, cuts, checked.outcome, checked)
        checked = solution.checked
        if checked is None or solution.status in (Status.UNBOUNDED, Status.FAILED):
            return solution
        if solution.status is Status.INFEASIBLE:
            is_shown = checked.bound.bound == math.inf or not self.is_convex
        else:
            is_shown = checked.own.primal_residual <= 1 and is_settled(
                solution.value, checked.own, self.context.gap, True
            )
        failure = Outcome(Status.FAILED, note="no answer passed its check")
        return solution if is_shown else Solution.of(self._problem, cuts, failure)

    def _repaired(self, inexact: Solution) -> Solution | None:
        solution = self._recovered(inexact.cuts, inexact.x, self._problem.bounds, inexact.outcome)
        return replace(solution, is_explored=inexact.is_explored) if solution.outcome.x is not None else None

    def _confirmed(self, guess: Solution, cuts: Cuts) -> Solution | None:
        """Newton's point, if its multipliers show that it is optimal."""
        if guess.checked:
            return guess
        if self._integers or self.context.scales.margins.any():
            return None
        guess = with_slack_cuts(guess, cuts)
        checked = self._recovery.check(guess.cuts, guess.outcome, self._problem.bounds, is_quick=True)
        return replace(guess, checked=checked) if checked.is_accepted else None

    def _within_own_bounds(self, request: Request) -> Solution:
        """A bound of 1e20 usually means "none", and would draw a back end out to where doubles hold nothing. So such
        bounds are left out until they are needed."""
        bounds, start = self._problem.bounds, self._problem.start
        if (bounds[0] > bounds[1]).any():
            outcome = Outcome(Status.INFEASIBLE)
            return Solution.of(self._problem, request.cuts, outcome, Checked(outcome, DualBound(math.inf), None, True))
        is_near = np.abs(bounds - start) <= HORIZON * self.context.scales.magnitudes(start)
        near = np.where(is_near[0], bounds[0], -np.inf), np.where(is_near[1], bounds[1], np.inf)
        solution = self._within(request, near)
        has_left = solution.status is Status.SOLVED and ((solution.x < bounds[0]) | (solution.x > bounds[1])).any()
        may_be_held = solution.status is Status.UNBOUNDED and not request.radius and not np.array_equal(near, bounds)
        if has_left or may_be_held:
            solution = self._within(request, bounds)
        is_doubtful = solution.status is Status.UNBOUNDED and self._backend_chain.is_foreign
        if (solution.status is Status.INFEASIBLE or is_doubtful) and not solution.checked:
            solution = self._recovered(request.cuts, start, bounds, solution.outcome)
        return solution

    def _within_box(self, request: Request, radius: float) -> Solution | None:
        """The minimiser within an artificial box, or a proof that there is no x anywhere, or None.

        Unless the minimiser lies well inside the box, G is -inf.
        """
        (lower, upper), start = self._problem.bounds, self._problem.start
        reach = radius * np.maximum(self.context.scales.magnitudes(start), self.context.preconditioning.first.extent)
        boxed = self._within(request, (np.maximum(lower, start - reach), np.minimum(upper, start + reach)))
        if boxed.status is Status.INFEASIBLE and self.is_convex:
            # A program that has no x may still have a direction of descent, which a back end can find first.
            refutation = self._recovery.solve_phase_one(request.cuts, (lower, upper))
            if refutation and refutation.is_accepted:
                return Solution.of(self._problem, request.cuts, refutation.outcome, refutation)
        if boxed.status is not Status.SOLVED:
            return None
        if (np.abs(boxed.x - start) < reach / 2).all():
            return replace(boxed, checked=None)
        return replace(boxed, checked=None, value=-math.inf, is_boxed=True)

    def _within(self, request: Request, bounds: Bounds) -> Solution:
        start = self._remembered[0] if request.start is None else request.start
        self.context.unfinished.clear()
        try:
            solution = self._proposed(request, start, bounds)
        except STOPS:
            self.unfinished = self._best_unfinished(request.cuts, bounds)
            raise
        if not self._checks_every_solve:
            return solution
        if self._fruitless < _MOST_FRUITLESS and not solution.is_proximal:
            recovered = self._recovered(request.cuts, start, bounds, solution.outcome)
            return replace(recovered, is_explored=solution.is_explored)
        if solution.status is not Status.SOLVED:
            return solution
        return solution.at(restored(self.context, request.cuts, solution.x, bounds), self._problem)

    def _best_unfinished(self, cuts: Cuts, bounds: Bounds) -> Solution | None:
        problem, outcomes = self._problem, self.context.unfinished
        points = [np.where(problem.integer, np.round(o.x), o.x) for o in outcomes if o.x is not None]
        if not points:
            return None
        x = np.clip(min(points, key=problem.cost), *problem.bounds)
        is_boxed = (bounds[0] > problem.bounds[0]).any() or (bounds[1] < problem.bounds[1]).any()
        bound = None if is_boxed else max((o.bound for o in outcomes if o.bound is not None), default=None)
        outcome = solved(problem, cuts, x, np.zeros(len(problem.rows) + sum(map(len, cuts))))
        return Solution.of(problem, cuts, replace(outcome, bound=bound))

    def _recovered(self, cuts: Cuts, start: Array, bounds: Bounds, outcome: Outcome) -> Solution:
        checked = (self._integers or self._recovery).solve(cuts, start, bounds, outcome)
        if checked.outcome.status is Status.SOLVED:
            self._checks_every_solve, self._fruitless = True, 0 if checked.is_accepted else self._fruitless + 1
        return Solution.of(self._problem, cuts, checked.outcome, checked)

    def _proposed(self, request: Request, start: Array, bounds: Bounds) -> Solution:
        """The back ends' answer, which nothing has examined yet."""
        cuts, multistart, structure = request.cuts, self._multistart, self.context.scales.structure
        if request.proximal_weight and self._backend_chain.proximal:
            outcome = self._backend_chain.proximal(request.proximal_weight).solve(cuts, start, bounds)
            if outcome.status is Status.SOLVED:
                return replace(Solution.of(self._problem, cuts, outcome), is_proximal=True)
        if self.context.is_warm and not self.is_global:
            if (solution := self._continued(request, start, bounds)).value < math.inf:
                return solution
        elif self.is_global or request.starts is Starts.GIVEN:
            solution = Solution.of(self._problem, cuts, multistart.local(cuts, start, bounds))
            is_definite = solution.status is not Status.FAILED and (self.is_global or solution.value < math.inf)
            if is_definite or structure.is_linear or (self.is_convex and structure.is_conic):
                return solution  # no other start would change it
        elif request.starts is Starts.REMEMBERED:
            solution = Solution.of(self._problem, cuts, multistart.minima(cuts, self._remembered, bounds)[0])
            # A local minimum only ever overstates G, and a search that maximises G would seek such errors out.
            is_usual = self._highest_value > -math.inf and solution.value <= self._highest_value + _RECORD * abs(
                self._highest_value
            )
            if is_usual or solution.status is Status.UNBOUNDED:
                return solution
        # The other minima of the last multistart may still be lower than the start.
        lower = [minimum.x for minimum in self.minima[1:] if minimum.value < self._problem.cost(start)]
        return self._best_of(cuts, multistart.explore(cuts, [start, *lower], bounds, self._starts, self.rng), bounds)

    def _continued(self, request: Request, start: Array, bounds: Bounds) -> Solution:
        """After a warm start. One more start, a little further off, takes the place of all starts."""
        cuts, (near, further) = request.cuts, nearby_starts(self.context, start, self.rng)
        solution = replace(
            self._best_of(cuts, self._multistart.minima(cuts, [near], bounds), bounds), is_explored=False
        )
        if request.starts is not Starts.ALL or not math.isfinite(solution.value):
            return solution
        other = Solution.of(self._problem, cuts, self._multistart.local(cuts, further, bounds, quick=True))
        is_lower = other.value < solution.value - self.context.gap.accepted(solution.value)
        if self.evaluations == 1:  # at the first points, G may be lower in a basin that is worse on the whole set
            self.is_worth_exploring = is_lower
            return solution
        return replace(other if is_lower else solution, is_explored=True)

    def _best_of(self, cuts: Cuts, minima: list[Outcome], bounds: Bounds) -> Solution:
        minima = [*self._unconverged_minimum(cuts, minima[0], bounds), *minima]
        solution = replace(Solution.of(self._problem, cuts, minima[0]), is_explored=True)
        if solution.status is Status.SOLVED:
            self._highest_value = max(self._highest_value, solution.value)
            found = (Solution.of(self._problem, cuts, outcome) for outcome in self._multistart.distinct(minima))
            self.minima = [minimum for minimum in found if minimum.has_x]
        return solution

    def _unconverged_minimum(self, cuts: Cuts, best: Outcome, bounds: Bounds) -> list[Outcome]:
        """A back end may stand on the best minimum and fail its own test, which is not relative to the value."""
        stranded, value = self._multistart.stranded, Solution.of(self._problem, cuts, best).value
        if stranded is None or stranded.x is None or self._integers or best.status is Status.UNBOUNDED:
            return []
        if self._problem.cost(stranded.x) >= value - self.context.gap.loose.of(DISTINCT_MINIMA, value):
            return []
        checked = self._recovery.check(cuts, stranded, bounds)
        return [checked.outcome] if checked.is_accepted else []
