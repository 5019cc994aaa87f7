"""The local descent from the model's own start, which may come before the first step of the exchange method.

It runs if kinks move with x, or if the start is feasible and the only one. In go the method's first request and its
stopping test. Out comes the request with which the method goes on, or None if the descent has solved the problem.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace

from pyomo_sip.algorithms.exchange.descent import Descent
from pyomo_sip.algorithms.exchange.results import Violated
from pyomo_sip.algorithms.exchange.stopping import StoppingTest
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.state import SolverState
from pyomo_sip.problem.spreading import joined
from pyomo_sip.relaxation.recovery import Checked
from pyomo_sip.relaxation.solution import Request, Solution


def descend_from_start(
    state: SolverState, options: Options, descent: Descent | None, stopping: StoppingTest, first: Request
) -> Generator[Request, Solution, tuple[Request | None, int]]:
    """Return the next request, and the number of iterations that were used."""
    if not descent or state.problem.integer.any():
        return first, 0
    is_only_start = options.starts == 1 and options.subsolver == "auto"
    if not (is_only_start or (descent.has_kinks and options.has_multistart)):
        return first, 0
    start = descent.iterate_at(state.problem.start)
    state.cuts = first.cuts
    if not (is_only_start and start.is_feasible):
        if descent.has_kinks and (found := descent.kkt_point_from(start)):
            stopping.offer(found)
        return first, 0

    # x is to stay on this side of what is forbidden. A relaxed problem's minimiser may not, so none is solved.
    state.best_feasible, steps = start, 0
    while (found := descent.descend(start, is_careful=True)) and found.is_kkt_point:
        stopping.offer(found)
        steps += 1
        known = replace(found.solution, checked=Checked(found.solution.outcome))
        state.advance((yield Request(known.cuts, newton_point=known)))
        if (verdict := stopping.test(None)) is None:
            return None, steps
        start = verdict.iterate if isinstance(verdict, Violated) else found  # or else margins have been set
    last = (found or start).solution
    state.best_feasible = found or state.best_feasible
    return Request(list(map(joined, first.cuts, last.cuts)), last.x), steps
