"""Steps of the exchange method with whole matrix inequalities, for a convex problem.

Where the largest eigenvalue is multiple, cuts from eigenvectors converge as slowly as any cutting plane method. So once
they have cost as much as a semidefinite program would, the exchange goes on in u alone, with such programs. In goes an
iterate. Out come a feasible x, and the cuts that its dual matrices give. G is still to confirm its value at those.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.algorithms.exchange.discretization import Discretization, without_noise
from pyomo_sip.algorithms.state import Iterate, SolverState
from pyomo_sip.lower_level.eigenvectors import lifted_set, unlifted
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.pencils import pencil
from pyomo_sip.problem.spreading import joined
from pyomo_sip.relaxation.solution import Solution

_PRODUCTS_FOR_A_STEP = 2e8  # in one of Clarabel's iterations, for its solves to cost as much as a step with cuts
_POINTS_FOR_A_VARIABLE = 2  # counted in the entries of their matrices
_MOST_STEPS = 16
_ROOM = 2.0  # times the violation that Clarabel has left at its own points


class SemidefiniteSteps:
    """They are tried ever more rarely, and from ever more points."""

    def __init__(self, state: SolverState, points: Discretization) -> None:
        self._state, self._points, problem, relaxation = state, points, state.problem, state.relaxation
        is_suited = relaxation.is_convex and not problem.integer.any()
        regions = enumerate(map(lifted_set, problem.constraints) if is_suited else ())
        self._pencils = {i: own for i, r in regions if r and (own := pencil(problem, r.source.body, r.matrices))}
        self._steps, self._next, self._tries = 0, 1, 0

    def _counts(self, iterate: Iterate) -> dict[int, int]:
        """For each matrix inequality, how many of its cuts lend their points."""
        wanted = _POINTS_FOR_A_VARIABLE * 2**self._tries * self._state.problem.size
        return {i: 2 + wanted // own.entries for i, own in self._pencils.items()}

    def is_due(self, iterate: Iterate) -> bool:
        self._steps += 1
        if not self._pencils or self._steps < self._next or not 1 < iterate.separation.target_ratio < np.inf:
            return False
        size, work = self._state.problem.size, 0
        for i, count in self._counts(iterate).items():
            entries, region = self._pencils[i].entries, unlifted(self._state.problem.constraints[i]).region
            points = count + len(iterate.separation.peaks[i].points) if region.width.any() else 1
            work += points * entries * (entries + size) ** 2
        return work <= _PRODUCTS_FOR_A_STEP * self._steps

    def improved(self, iterate: Iterate, cuts: Cuts) -> tuple[Cuts, Iterate | None]:
        """The cuts with those of the last program added, and its x if that is feasible."""
        from pyomo_sip.relaxation.backends.semidefinite import Semidefinite

        state, context, own = self._state, self._state.relaxation.context, list(cuts)
        backend, margins = Semidefinite(context, self._pencils), context.scales.margins.copy()
        for i, count in self._counts(iterate).items():
            spread = np.linspace(0, len(cuts[i]) - 1, count).astype(int)
            own[i] = joined(cuts[i][spread], iterate.separation.peaks[i].points)
        own, found = without_noise(state, own), None
        self._tries, self._next = self._tries + 1, self._steps + 2 * 2**self._tries
        for _ in range(_MOST_STEPS):
            context.clock.switch("relaxation")
            centre = (found or iterate).solution.x if found or not iterate.solution.is_boxed else state.problem.start
            if (answer := backend.answer(own, centre, margins)) is None:
                break
            found = state.separate(solution := Solution.of(state.problem, *answer), hints=own)
            if found.separation.target_ratio <= 1:
                break
            for i in self._pencils:
                stated = unlifted(state.problem.constraints[i])
                body = state.problem.values(stated, solution.x, own[i]).max() + context.scales.margins[i]
                if body > found.separation.peaks[i].maximum / _ROOM and len(found.separation.violated[i]):
                    margins[i] += _ROOM * body
            own = self._points.with_violated(found, own)
        if found is None:
            return cuts, None
        is_offered = found.separation.target_ratio <= 1 and found.holds_rows
        return list(map(joined, cuts, found.solution.cuts)), found if is_offered else None
