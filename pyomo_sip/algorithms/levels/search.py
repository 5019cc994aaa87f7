"""What the methods on levels share: the objective's variable, the solves of convex SIPs, and the final report.

In goes a `StatedProblem` whose objective is affine in one variable. A level is a value of that objective.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pyomo_sip.algorithms.history import History, Row
from pyomo_sip.algorithms.monitor import tell
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import RefinementState, StatedProblem
from pyomo_sip.algorithms.refinement.as_stated import examined
from pyomo_sip.algorithms.refinement.loop import solve_and_refine
from pyomo_sip.algorithms.report import Report
from pyomo_sip.algorithms.run import INTERRUPTIONS, cut_short
from pyomo_sip.arrays import Array
from pyomo_sip.certificates.evidence import DualBound, Evidence, PrimalEvidence, Stop
from pyomo_sip.certificates.feasibility import broken_row
from pyomo_sip.certificates.status import is_settled
from pyomo_sip.problem.problem import Problem
from pyomo_sip.sets.moving import MovingRegion

_MOST_ITERATIONS = 40  # of one convex solve. One that needs more has met the limits of doubles
_UNDECIDED = (
    "a slightly better value could be neither reached nor ruled out. The constraints may have no room to spare there, "
    "or terms that cancel: lower the degree, or use an orthogonal basis."
)


def level_variable(problem: Problem) -> int | None:
    """The position of the objective's only variable, if the problem may be of a kind that these methods take.

    Some semi-infinite constraint must then divide by an expression in x, or multiply two.
    """
    graph, degrees = problem.graph, problem.graph.x_degree
    curved = graph.below([c.body for c in problem.constraints], lambda node: degrees[node] > 1)
    products = (graph.args[node] for node in curved if graph.ops[node] in ("product", "reciprocal"))
    if degrees[problem.objective] != 1 or not any(all(degrees[arg] for arg in args) for args in products):
        return None
    if any(c.is_equality or isinstance(c.region, MovingRegion) for c in problem.constraints):
        return None
    if problem.stages is not None or problem.integer.any() or (problem.bounds[0] > problem.bounds[1]).any():
        return None
    used = np.flatnonzero(problem.linear_cost[0])
    return int(used[0]) if len(used) == 1 else None


class LevelSearch:
    def __init__(
        self, stated: StatedProblem, position: int, options: Options, listeners: Sequence[Callable[[Row], object]]
    ) -> None:
        self.stated, self.problem, self.position, self.options = stated, stated.problem, position, options
        self.slope, self._offset = float(self.problem.linear_cost[0][position]), self.problem.linear_cost[1]
        self.lowest = min(self.level(float(side[position])) for side in self.problem.bounds)
        """The least level that the variable's bounds allow."""
        self.stop: tuple[Stop, str] | None = None
        """Why the search must end early. Every later solve then returns nothing at once."""
        self._listeners, self._history, self._evaluations = listeners, History(), 0

    def level(self, variable: float) -> float:
        return self.slope * variable + self._offset

    def variable(self, level: float) -> float:
        return (level - self._offset) / self.slope

    def is_convex(self, problem: Problem) -> bool:
        return replace(self.stated, problem=problem).job(RefinementState(self.options.tolerance)).convex

    def solve(self, problem: Problem, near: Report | None = None, proves: bool = False) -> Report:
        """Solve a convex SIP on the same index sets. The supporting points of `near` are its first cuts."""
        if self.stop:
            return Report(Evidence(*self.stop))
        proof = "auto" if proves and self.options.proof != "off" else "off"
        options = replace(self.options, proof=proof, strict=False, chains=1, max_iterations=_MOST_ITERATIONS)
        report = solve_and_refine(replace(self.stated, problem=_hinted(problem, near), steps=()), options)
        self.stop, self._evaluations = report.interruption, self._evaluations + report.evaluations
        return report

    def record(self, level: float, best: float, report: Report) -> None:
        """End an iteration, which has tried this level."""
        if self.stop:
            return
        clock, (level, best) = self.stated.clock, (self.stated.sense * value for value in (level, best))
        row = Row(len(self._history) + 1, level, level, best, math.nan, True, len(report.support), clock.elapsed)
        self._history.append(row)
        try:
            tell(self._listeners, row, clock)
        except INTERRUPTIONS as reason:
            self.stop = cut_short(reason)
        if not self.stop and len(self._history) >= self.options.max_iterations:
            self.stop = Stop.ITERATIONS, f"The limit of {self.options.max_iterations} iterations was reached."

    def concluded(self, report: Report, x: Array | None, local: DualBound) -> Report:
        """The report on the translated problem with this x, which is examined on the stated constraints.

        `local` bounds the values that a path of feasible points can reach from x.
        """
        problem, options, (stop, note) = self.problem, self.options, self.stop or (Stop.FINISHED, "")
        report = replace(report, x=x, history=self._history, evaluations=self._evaluations)
        report = report.with_evidence(
            stop=stop, note=note, required_by='proof="required"' if options.proof == "required" else None
        )
        if x is None:
            return replace(report, support=[])
        point = PrimalEvidence(problem.cost(x), "proved", broken_row(problem, x, options.tolerance), local=local)
        is_local_minimum = is_settled(point.value, local, report.evidence.gap, is_final=True)
        report = report.with_evidence(point=point, no_kkt=None if is_local_minimum else _UNDECIDED)
        report = replace(report, search_value=point.value)
        stated = replace(self.stated, problem=_hinted(problem, report))
        state = RefinementState(options.tolerance)
        return examined(stated, options, state, report, stated.problem.constraints)[0].inverted(stated.steps)


def _hinted(problem: Problem, near: Report | None) -> Problem:
    constraints = []
    for c in problem.constraints:
        points = [entry.point for entry in (near.support if near else ()) if len(entry.point) == c.region.dim]
        constraints.append(c if c.hints.preimages else c.with_hints(points))
    return replace(problem, constraints=constraints)
