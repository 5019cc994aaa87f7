"""Multistart: local solves of a nonconvex relaxed problem from many starts, here or on an executor.

The starts come from `screening.py`, and each is given to the first back end, which is fast. Only a few of those that
fail go on to the slower ones. In come the cuts, one start and the bounds. Out come the local minima, best first.
"""

from __future__ import annotations

import math
import pickle
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import suppress
from itertools import pairwise

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.blas import one_thread
from pyomo_sip.clock import STOPS, Clock
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.pool import Tasks
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.relaxation.base import Context, Outcome, Status
from pyomo_sip.relaxation.local import BackendFactory, solve_locally
from pyomo_sip.relaxation.screening import Screening
from pyomo_sip.tolerances import DISTINCT_MINIMA

_STARTS_IN_A_TASK = 8
_GRACE = 0.2  # seconds after a stop for the running tasks to return
_FEWEST_STARTS, _STARTS_FOR_A_MINIMUM = 3, 2  # of those that were screened; each variable adds one
_DISTINCT = 1e-3  # of a variable's magnitude
_BETTER = 1e-6  # of the objective
_RESUMED, _REPEATED = 2, 4  # failed solves that the slower back ends take over, and starts that they try afresh


class Multistart:
    def __init__(self, context: Context, convex: bool, factory: BackendFactory, executor: Executor | None) -> None:
        self._context, self._convex, self._factory, self._executor = context, convex, factory, executor
        self.backend_chain, self._screening = factory(context, convex), Screening(context)
        self.stranded: Outcome | None = None
        """The best x at which a solver gave up in the last call of `minima`. It may still pass its check."""
        self.may_have_missed = False
        """Whether there were three minima or more, and the sample was thin, as it is in more than two dimensions."""

    def explore(
        self, cuts: Cuts, given: list[Array], bounds: Bounds, count: int | None, rng: np.random.Generator
    ) -> list[Outcome]:
        """`minima` from the given starts and new ones: `count` in all, or by default as many as seem worth a solve."""
        screening, most = self._screening, count or self.backend_chain.starts
        given, new = given[: math.ceil(most / 2)], []
        if more := most - len(given):
            for x in screening.starts(cuts, given[0], bounds, more, rng, self.may_have_missed):
                self._context.clock.check()
                new.append(self._context.problem.completed(x))
        starts = [given[0], *new[:1], *given[1:], *new[1:]]
        fewest = len(given) + _FEWEST_STARTS + screening.dimension if count is None and screening.dimension else None
        minima = self.minima(cuts, starts, bounds, fewest)
        self.may_have_missed |= self._further_values(minima) > 1 and screening.dimension not in (1, 2)
        return minima

    def distinct(self, outcomes: list[Outcome]) -> list[Outcome]:
        """Those whose x lies apart from that of every earlier one."""
        kept, points = list[Outcome](), np.zeros((0, self._context.problem.size))
        for outcome in outcomes:
            x, magnitudes = outcome.x, self._context.scales.magnitudes
            if x is not None and (abs(points - x) > _DISTINCT * magnitudes(x)).any(axis=1).all():
                kept, points = [*kept, outcome], np.vstack([points, x])
        return kept

    def _further_values(self, minima: list[Outcome]) -> int:
        """How many distinct values these minima have, beside the best."""
        values, gap = map(self._value, minima), self._context.gap.loose
        return sum(high - low > gap.of(DISTINCT_MINIMA, low) for low, high in pairwise(values))

    def local(self, cuts: Cuts, start: Array, bounds: Bounds, quick: bool = False) -> Outcome:
        return self._noted(solve_locally(self._context, self.backend_chain, cuts, start, bounds, quick))

    def _noted(self, outcome: Outcome) -> Outcome:
        """A minimum is kept in case the clock stops the other starts."""
        if outcome.status is Status.SOLVED:
            self._context.unfinished.append(outcome)
        return outcome

    def minima(self, cuts: Cuts, starts: list[Array], bounds: Bounds, fewest: int | None = None) -> list[Outcome]:
        """The solved outcomes, best first; or else one outcome that says what went wrong.

        The first start should be the user's own or the last solution, and the second the most promising. If `fewest` is
        given, the starts after so many are used only while new minima turn up.
        """
        kept_seconds, self.stranded = self._context.clock.remaining / 2, None
        if self.backend_chain.integer:
            outcomes = [self.local(cuts, starts[0], bounds)]
            if not self._is_global_minimum(outcomes[0]):
                outcomes += self._first_attempts(cuts, starts[1:], bounds)
        else:
            outcomes = []
            while more := starts[len(outcomes) : fewest and fewest + self._further_starts(outcomes)]:
                outcomes += self._first_attempts(cuts, more, bounds)
            if len(self.backend_chain.continuous) > 1:
                for start in self._second_starts(starts[: len(outcomes)], outcomes):
                    # Once a minimum is known, stop when half the remaining time is used, so that it can be checked.
                    if self._context.clock.remaining < kept_seconds and self._ranked(outcomes, Status.SOLVED):
                        break
                    outcomes.append(self.local(cuts, start, bounds))
        self.stranded = next(iter(self._ranked(outcomes, Status.FAILED)), None)
        unbounded = [outcome for outcome in outcomes if outcome.status is Status.UNBOUNDED]
        infeasible = [outcome for outcome in outcomes if outcome.status is Status.INFEASIBLE]
        return unbounded[:1] or self._ranked(outcomes, Status.SOLVED) or infeasible[:1] or outcomes[-1:]

    def _further_starts(self, outcomes: list[Outcome]) -> int:
        """Some for each further minimum, and one for every two that failed."""
        minima = self._ranked(outcomes, Status.SOLVED)
        return _STARTS_FOR_A_MINIMUM * self._further_values(minima) + (len(outcomes) - len(minima)) // 2

    def _second_starts(self, starts: list[Array], outcomes: list[Outcome]) -> Iterator[Array]:
        """The starts for the slower back ends. The caller adds each one's outcome to `outcomes`."""
        if all(outcome.status is Status.SOLVED for outcome in outcomes):
            return
        best = min((self._value(outcome) for outcome in outcomes if outcome.status is Status.SOLVED), default=math.inf)
        given_up = self.distinct(self._ranked(outcomes, Status.FAILED))
        with_result = sum(outcome.status is not Status.FAILED or outcome.x is not None for outcome in outcomes)
        # The first two starts, unless the fast method got further from there and is resumed below.
        for start, outcome in zip(starts[:2], outcomes[:2], strict=True):
            if outcome.status is Status.FAILED and (best == math.inf or not self._value(outcome) < best):
                yield start
        # The fast method may give up just beside the best minimum.
        for outcome in given_up[:_RESUMED]:
            if outcome.x is not None and (best == math.inf or self._value(outcome) < best - _BETTER * (1 + abs(best))):
                yield outcome.x
        # Or it may not suit the problem at all.
        has_answer = any(outcome.status in (Status.SOLVED, Status.UNBOUNDED) for outcome in outcomes)
        if 2 * with_result < len(starts) or not has_answer:
            yield from starts[2 :: math.ceil(len(starts) / _REPEATED)]

    def _value(self, outcome: Outcome) -> float:
        return math.inf if outcome.x is None else self._context.problem.cost(outcome.x)

    def _ranked(self, outcomes: list[Outcome], status: Status) -> list[Outcome]:
        """Those with this status and an x, best first."""
        return sorted((o for o in outcomes if o.status is status and o.x is not None), key=self._value)

    def _is_global_minimum(self, outcome: Outcome) -> bool:
        """Whether the solver's own dual bound leaves other starts nothing to gain."""
        if outcome.x is None or outcome.bound is None:
            return False
        value = self._value(outcome)
        return value - outcome.bound <= self._context.gap.loose.accepted(value)

    def _first_attempts(self, cuts: Cuts, starts: list[Array], bounds: Bounds) -> list[Outcome]:
        if self._executor is None or len(starts) == 1:
            return [self.local(cuts, start, bounds, quick=True) for start in starts]
        context = self._context
        preconditioning = context.preconditioning
        preconditioner = (
            None if preconditioning.preconditioner is preconditioning.first else preconditioning.preconditioner
        )
        payload = pickle.dumps(
            (context.problem, context.scales, context.tolerance, self._convex, self._factory, preconditioner)
        )
        batches = [starts[i : i + _STARTS_IN_A_TASK] for i in range(0, len(starts), _STARTS_IN_A_TASK)]
        tasks: Tasks[list[Outcome]] = Tasks(self._executor, context.clock, _GRACE)
        try:
            with tasks:
                for batch in batches:
                    tasks.submit(_solve_in_worker, payload, cuts, batch, bounds)
                results = list(tasks.results())
        finally:
            for result in tasks.finished().values():
                for outcome in result if isinstance(result, list) else ():
                    self._noted(outcome)
        outcomes: list[Outcome] = []
        for result, batch in zip(results, batches, strict=True):
            done = result if isinstance(result, list) else []  # a lost worker must not change the answer
            outcomes += done + [self.local(cuts, start, bounds, quick=True) for start in batch[len(done) :]]
        return outcomes


def _solve_in_worker(clock: Clock, payload: bytes, cuts: Cuts, starts: list[Array], bounds: Bounds) -> list[Outcome]:
    """The outcomes of the starts that end before the clock stops them."""
    outcomes = []
    with suppress(*STOPS), one_thread(), watching(clock):
        clock.check()
        problem, scales, tolerance, convex, factory, preconditioner = pickle.loads(payload)
        context = Context(problem, scales, clock, tolerance)
        context.preconditioning.use(preconditioner or context.preconditioning.first)
        multistart = Multistart(context, convex, factory, None)
        for start in starts:
            outcomes.append(multistart.local(cuts, start, bounds, quick=True))
    return outcomes
