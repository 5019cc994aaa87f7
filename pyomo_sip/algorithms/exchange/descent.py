"""The local descent of a nonconvex SIP: a trust-region method on max over u of f(x, u).

It does not rest on fixed points, so it copes where those fail: if the worst point lies on a kink that moves with x, if
each cut excludes only a small hole, or if x must not jump over what is forbidden. `trust_region.py` takes the steps on
`reduced_problem.py`. In goes an iterate, and out comes a feasible one with the check of the SIP's KKT conditions.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pyomo_sip.algorithms.exchange.moving_kinks import binding_cuts, has_moving_branches
from pyomo_sip.algorithms.exchange.reduced_problem import ReducedProblem
from pyomo_sip.algorithms.exchange.repairs import with_epigraph_raised
from pyomo_sip.algorithms.exchange.trust_region import TrustRegion
from pyomo_sip.algorithms.state import Iterate, SolverState
from pyomo_sip.arrays import Array
from pyomo_sip.lower_level.tracking import MOST_KINKS, branching_nodes
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.spreading import joined
from pyomo_sip.relaxation.base import solved
from pyomo_sip.relaxation.solution import Solution

_MOST_VARIABLES, _MOST_ROWS = 300, 1000  # the quadratic programs are dense
_SMALL = 80  # variables or constraints; with more, and no moving kink, the exchange is far quicker
_SPARE = 1e-2  # of a violation, which the search measures only roughly
_WAY = np.arange(1, 17) / 16  # from a violated x to a feasible one: where a descent may begin
_SHARES = 0.25 ** np.arange(6, 0, -1)  # of the way from a KKT point back to its start: where its peaks become cuts


class Descent:
    def __init__(self, state: SolverState) -> None:
        self._state, self._context = state, state.relaxation.context
        self.has_kinks = any(has_moving_branches(state.problem, c) for c in state.problem.constraints)

    @staticmethod
    def of(state: SolverState) -> Descent | None:
        """None if the relaxed problems are solved globally, or the problem is too large."""
        problem = state.problem
        if state.relaxation.is_global or problem.size > _MOST_VARIABLES:
            return None
        descent, count = Descent(state), len(problem.constraints)
        # The descent has no preconditioner, and so crawls where columns are nearly parallel.
        is_easy = max(problem.size, count) <= _SMALL and not len(descent._context.preconditioning.first.block)
        is_suited = len(problem.rows) + count <= _MOST_ROWS and (descent.has_kinks or is_easy)
        kinks = (len(branching_nodes(problem.graph, [c.body])) for c in problem.constraints)
        return descent if is_suited and max(kinks, default=0) <= MOST_KINKS else None

    @cached_property
    def _forms(self) -> list[ReducedProblem]:
        """Those that are tried in turn. The last has the constraints as they are.

        A moving Region's minimum has no slope in x where the whole Region is violated, and its conditional form has
        none where the Region is empty.
        """
        conditional = ReducedProblem(self._state, is_conditional=True)
        return [conditional, ReducedProblem(self._state)] if conditional.is_conditional else [conditional]

    def iterate_at(self, x: Array) -> Iterate:
        """x searched for violations, with its epigraph variable raised above them if it has one."""
        problem, nowhere = self._state.problem, self._forms[-1].points([])
        solution = Solution(nowhere, solved(problem, nowhere, x, np.zeros(len(problem.rows))), problem.cost(x))
        if (raised := with_epigraph_raised(iterate := self._state.separate(solution))) is None:
            return iterate
        return self._state.separate(solution.at(np.clip(raised + _SPARE * (raised - x), *problem.bounds), problem))

    def on_the_way_back(self, iterate: Iterate) -> Iterate | None:
        """From the first feasible point on the way to the best x, or to the start. That is for a flat violation."""
        x, best = iterate.solution.x, self._state.incumbent or self._state.best_feasible
        way = ((best.solution.x if best else self._state.problem.start) - x) * ~self._state.problem.integer
        start = next((own for share in _WAY if (own := self.iterate_at(x + share * way)).is_feasible), None)
        return start and self.kkt_point_from(start)

    def kkt_point_from(self, iterate: Iterate) -> Iterate | None:
        """It is no worse than an iterate that is feasible itself."""
        solution, plain, found = iterate.solution, self._forms[-1], self.descend(iterate)
        if not (found and found.is_kkt_point):
            return None
        is_worse = found.solution.value > solution.value + self._context.gap.accepted(solution.value)
        if is_worse and iterate.is_feasible:  # but the search may have fallen short of a peak that lies on a ridge
            return (
                found if plain.is_violated(plain.near(solution.x, binding_cuts(solution), iterate.separation)) else None
            )
        return found

    def points_between(self, found: Iterate, x: Array) -> Cuts:
        """Its peaks at ever nearer points on the way from x. Without them, a multistart would only find x again."""
        plain, cuts = self._forms[-1], found.solution.cuts
        peaks = plain.followed(found.solution.x, ((i, point) for i, own in enumerate(cuts) for point in own))
        for share in _SHARES:
            peaks = plain.moved(found.solution.x + share * (x - found.solution.x), peaks)
            cuts = list(map(joined, cuts, plain.points(peaks)))
        return cuts

    def descend(self, iterate: Iterate, is_careful: bool = False) -> Iterate | None:
        """The first KKT point that one of the forms leads to, or else a feasible point."""
        plain, scales, raised, found = self._forms[-1], self._context.scales, with_epigraph_raised(iterate), None
        start = iterate.solution.x if raised is None else raised
        for form in self._forms:
            first = form.near(start, binding_cuts(iterate.solution), iterate.separation)
            end = TrustRegion(form, first, scales.units, is_careful).minimize()
            if form is not plain:
                end = plain.model(end.x, plain.moved(end.x, end.peaks))
                if scales.margins.any():  # they are in the units of the plain form
                    end = TrustRegion(plain, end, scales.units).minimize()
            if end.is_defined and not plain.is_violated(end):
                there = plain.examined(end)
                found = there if there.separation.target_ratio <= 1 and there.holds_rows else found
            if found and found.is_kkt_point:
                break
        return found
