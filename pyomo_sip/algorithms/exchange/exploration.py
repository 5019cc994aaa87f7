"""When the exchange method on a nonconvex problem has seen enough of its local minima.

A multistart sees only the cuts. Its best x may have slipped between them, and the exchange from there may end in a poor
basin. So the multistart is repeated, with cuts that exclude its earlier minima, until it leads to nothing new. In goes
the iterate at which a descent has ended. Out comes the next multistart, or None.
"""

from __future__ import annotations

from pyomo_sip.algorithms.state import Iterate, SolverState
from pyomo_sip.problem.spreading import joined
from pyomo_sip.relaxation.solution import Request, Solution, Starts
from pyomo_sip.tolerances import DISTINCT_MINIMA

_MOST_MULTISTARTS = 24
_FURTHER_RETURNS = 2  # descents in a row that may end at a known value, for each sign that there is more to find
_MANY_MINIMA = 12  # of one multistart, which suggests that there are more
_PEAKS = 2  # of each constraint, to exclude one x


class Exploration:
    def __init__(self, state: SolverState) -> None:
        self._state, self._multistarts, self._returns = state, 0, 0
        self._reached: list[float] = []
        self._is_over = False

    def reopen(self) -> None:
        """The incumbent has proved to be violated, so what was compared with it counts no longer."""
        self._is_over, self._reached = False, []

    def next_request(self, iterate: Iterate, best: Solution) -> Request | None:
        state, relaxation = self._state, self._state.relaxation
        if self._is_over or relaxation.is_global or not relaxation.is_worth_exploring:
            return None
        value, apart = iterate.solution.value, relaxation.context.gap.loose.of(DISTINCT_MINIMA, best.value)
        is_known = any(abs(value - other) <= apart for other in self._reached)
        self._reached += [best.value, value] if iterate.is_feasible else [best.value]
        self._returns = self._returns + 1 if is_known else 0
        lower = [minimum for minimum in relaxation.minima if minimum.value < best.value - apart]
        has_untried = len(lower) > 1  # the descent began at the first; beside a moving kink there are always more
        is_rugged = len(relaxation.minima) >= _MANY_MINIMA and relaxation.may_have_missed_minima
        needed = 1 + _FURTHER_RETURNS * (has_untried + is_rugged)
        is_settled = iterate.solution.is_explored and not relaxation.may_have_missed_minima
        self._is_over = is_settled or self._returns >= needed or self._multistarts >= _MOST_MULTISTARTS
        if self._is_over:
            return None
        self._multistarts, cuts = self._multistarts + 1, state.cuts
        for minimum in lower if has_untried else ():
            violated = state.separate(minimum).separation.violated
            cuts = [joined(own, peaks[:_PEAKS]) for own, peaks in zip(cuts, violated, strict=True)]
        return Request(cuts, best.x, Starts.ALL)
