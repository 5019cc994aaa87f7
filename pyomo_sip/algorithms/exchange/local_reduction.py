"""Local reduction (Hettich): when to try Newton's method on the KKT conditions, and what becomes of its result.

Near a solution the SIP is a finite problem in x and its few supporting points, which `newton.py` solves, or
`descent.py` if they lie on kinks or the exchange stalls. In goes an iterate of the exchange method. Out come the
cuts with those points added, and that problem's x if it is feasible.
"""

from __future__ import annotations

import math

from pyomo_sip.algorithms.exchange.descent import Descent
from pyomo_sip.algorithms.exchange.discretization import without_noise
from pyomo_sip.algorithms.exchange.newton import polish, polish_with
from pyomo_sip.algorithms.separation_result import SeparationResult
from pyomo_sip.algorithms.state import Iterate, SolverState
from pyomo_sip.lower_level.eigenvectors import lifted_set
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.spreading import joined
from pyomo_sip.tolerances import NOISE

_SMALL = 40  # variables; with more, the last digits of x are not worth a try
_MOST_MISSES = 4  # reduced problems that gave no KKT point, after which the search settles for one that it knows
_MOST_STALLS = 30  # steps that did not halve the violation, after which the descent takes over from Newton's method
_NODES_FOR_A_STEP = 3e3  # symbolic second derivatives that take as long to build as a step of the exchange
_FEW_AXES = 6  # of a set; with more, the second derivatives by u are dear
_FEW_WRONG = 0.25  # of the constraints: if fewer are violated at Newton's x, their active sets are corrected


def _steps_to_wait(state: SolverState, has_kinks: bool) -> float:
    """Second derivatives that are dear are not built until the exchange has cost as much."""
    if any(map(lifted_set, state.problem.constraints)):
        return math.inf  # the eigenvectors of a multiple eigenvalue are not isolated
    dear = [s for s in state.oracle.subproblems if s.region.dim > _FEW_AXES and s.graph.u_degree[s.body] > 2]
    return 0 if has_kinks else sum(s.region.dim**2 * s.tape.size for s in dear) / _NODES_FOR_A_STEP


class LocalReduction:
    """It is tried ever more rarely, and once more when x is within the tolerance."""

    def __init__(self, state: SolverState, descent: Descent | None) -> None:
        self._state, self._context, self._descent = state, state.relaxation.context, descent
        self._has_kinks = bool(descent and descent.has_kinks)
        self._violation, self._stalls, self._misses = math.inf, 0, 0
        self._steps, self._next, self._has_tried_feasible = 0, 1, False
        self._wait = _steps_to_wait(state, self._has_kinks)

    def rearm(self) -> None:
        """Allow another try at a feasible x, since the search goes on from a new one."""
        self._has_tried_feasible = False

    def _is_due(self, iterate: Iterate) -> bool:
        solution, separation, is_large = iterate.solution, iterate.separation, self._context.problem.size > _SMALL
        if self._steps < self._wait:
            return False
        # Where x is not unique the system is singular, and a large one is not solved by least squares.
        if separation.max_violation == math.inf or (solution.is_proximal and is_large):
            return False
        if not separation.is_feasible:
            return self._steps >= self._next and not solution.is_boxed
        if is_large:
            return not self._has_tried_feasible and separation.target_ratio > 1
        # A minimiser that violates nothing by more than rounding is as exact as Newton's method can be.
        above = (own.residuals for own in separation.maxima if own.peaks.maximum > 0)
        is_exact = all((own.values <= NOISE * own.terms).all() for own in above)
        return not self._has_tried_feasible and (solution.is_boxed or not is_exact)

    def improved(self, iterate: Iterate, cuts: Cuts) -> tuple[Cuts, Iterate | None]:
        """The cuts, and Newton's x if it meets the targets. G is still to confirm that, unless it `is_reduced`."""
        self._steps += 1
        self._count_stalls(iterate.separation)
        if not self._is_due(iterate):
            return cuts, None
        self._has_tried_feasible = iterate.separation.is_feasible
        self._next = self._steps + 1 + self._steps // 4
        self._context.clock.switch("newton")
        if self._descent and (self._has_kinks or self._stalls >= _MOST_STALLS):
            return self._by_descent(self._descent, iterate, cuts)
        return self._by_newton(iterate, cuts)

    def _count_stalls(self, separation: SeparationResult) -> None:
        """Count the steps since the violation was last halved. A count that has reached its limit stays there."""
        if self._stalls >= _MOST_STALLS:
            return
        if separation.is_feasible:
            self._violation, self._stalls = math.inf, 0
        elif separation.max_violation <= self._violation / 2:
            self._violation, self._stalls = separation.max_violation, 0
        else:
            self._stalls += 1

    def _by_newton(self, iterate: Iterate, cuts: Cuts) -> tuple[Cuts, Iterate | None]:
        guess = polish(self._context, iterate.solution, iterate.separation.peaks)
        # Among many constraints, a few nearly always have a wrong active set. It is corrected while they get fewer.
        most = _FEW_WRONG * len(cuts)
        while guess and not self._has_noise(guess.cuts):
            iterate = self._state.separate(guess, hints=cuts)
            if iterate.separation.target_ratio <= 1 and iterate.holds_rows:
                return cuts, iterate
            cuts, violated = list(map(joined, cuts, guess.cuts)), iterate.separation.violated
            wrong = sum(len(points) > 0 for points in violated)
            if not 0 < wrong < most:
                break
            self._context.clock.switch("newton")
            guess, most = polish_with(self._context, guess, violated), wrong
        return cuts, None

    def _has_noise(self, cuts: Cuts) -> bool:
        return list(map(len, without_noise(self._state, cuts))) != list(map(len, cuts))

    def _by_descent(self, descent: Descent, iterate: Iterate, cuts: Cuts) -> tuple[Cuts, Iterate | None]:
        found = descent.kkt_point_from(iterate)
        if found is None and self._stalls >= _MOST_STALLS:
            found = descent.on_the_way_back(iterate)
        if found is None:
            if best := self._state.incumbent:
                self._misses += 1
            return cuts, best if best and best.is_kkt_point and self._misses >= _MOST_MISSES else None
        self._next = 0
        more = map(joined, iterate.separation.violated, descent.points_between(found, iterate.solution.x))
        return list(map(joined, cuts, more)), found
