"""Bisection on the objective, for a problem that is convex once the objective's variable is fixed.

This is the method of Ketcheson and Ahmadia for the longest stable step h of a Runge-Kutta method, whose constraint has
terms a_j (h t)**j. Their sizes change so fast with h that a local solver fails. Each step asks a convex SIP whether any
x reaches a level. Out comes a `Report` with the best x, and a Farkas combination at a level just below its value.

No path of feasible points crosses that level, so x is a local minimum. Lower levels may be feasible again, and
only a few of them are tried.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_sip.algorithms.levels.search import LevelSearch
from pyomo_sip.algorithms.report import Report
from pyomo_sip.certificates.evidence import DualBound, Evidence, Gap, Stop
from pyomo_sip.expressions.atoms import exponent_of
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.problem.fixing import with_bodies, with_fixed, with_start
from pyomo_sip.problem.problem import Problem
from pyomo_sip.sets.moving import frozen

_LEAST_DEGREE = 3  # local solvers cope with a lower one, and their multistart also looks beyond the nearest minimum
_STRIDE = 8.0  # a factor, while one end of the bracket is 0 or infinite
_MOST_STEPS, _MOST_UNDECIDED, _PROBES = 120, 3, 12
_COARSER = 20.0  # each undecided level after the first widens the final bracket so much, since such solves are slow


def has_high_powers(problem: Problem, position: int) -> bool:
    """Whether several high powers of this variable multiply others in the semi-infinite constraints.

    A single one, as in the b * h**3 of a beam, is left to the local solvers.
    """
    graph, degrees, mixed = problem.graph, dict[Node, float](), set[Node]()
    for node in graph.below([c.body for c in problem.constraints], graph.x_degree.__getitem__):
        op, args = graph.ops[node], graph.args[node]
        inner = [degrees.get(arg, 0.0) for arg in args] or [float(graph.data[node] == position)]
        exponent = exponent_of(graph, node) if op in ("square", "power") else 1
        degrees[node] = sum(inner) if op == "product" else exponent * max(inner)
        if not mixed.isdisjoint(args) or (op == "x" and not degrees[node]):
            mixed.add(node)
    return len({degrees[node] for node in mixed if graph.ops[node] == "product" and degrees[node] >= _LEAST_DEGREE}) > 1


def _between(a: float, b: float) -> float:
    """A number that divides the interval in the order of magnitude, since the unit is not known."""
    near, far = sorted((a, b), key=abs)
    if min(a, b) < 0 < max(a, b):
        return 0.0
    if math.isinf(far):
        return _STRIDE * near or math.copysign(1.0, far)
    return math.copysign(math.sqrt(abs(near)) * math.sqrt(abs(far)), far) or far / _STRIDE


class Bisection:
    is_exhaustive = True
    """Its x is final, since a multistart does not end on these problems."""

    def __init__(self, search: LevelSearch) -> None:
        self.search, self._problem, self._position = search, search.problem, search.position
        bounds = [float(side[self._position]) for side in self._problem.bounds]
        self._ends = bounds if search.slope > 0 else bounds[::-1]
        """The variable's best value, and its worst."""
        self._first = float(self._problem.start[self._position]) or _between(0.0, max(bounds, key=abs))

    @property
    def applies(self) -> bool:
        return self.search.is_convex(with_fixed(self._problem, {self._position: self._first}))

    def run(self) -> Report:
        search, (beyond, reached), trial = self.search, self._ends, self._first
        gap, bound, undecided = Gap(search.options.tolerance, 0.0), -math.inf, 0
        best = refutation = Report(Evidence(Stop.GAVE_UP))
        for _ in range(_MOST_STEPS):
            step = self._solve(trial, refutation)
            if step.verdict.is_feasible:
                best, reached = step, trial
            elif step.verdict.lower_bound == math.inf:
                refutation, beyond, bound = step, trial, search.level(trial)
            else:
                beyond, undecided = trial, undecided + 1
            search.record(search.level(trial), math.inf if best.x is None else search.level(reached), step)
            is_near_end = bound == -math.inf and not undecided and abs(beyond) <= _STRIDE * abs(reached)
            trial = beyond if is_near_end else _between(beyond, reached)
            allowed = gap.accepted(search.level(trial)) / 2 * _COARSER ** max(undecided - 1, 0)
            if search.stop or undecided > _MOST_UNDECIDED:
                break
            if abs(search.slope * (reached - beyond)) <= allowed < math.inf:
                if (further := self._feasible_beyond(reached)) is None:
                    break
                trial, beyond, bound = further, self._ends[0], -math.inf
        else:  # the objective may have no lower bound, or no x may be feasible
            return Report(Evidence(Stop.GAVE_UP))
        evidence = Evidence(Stop.FINISHED, gap=gap, bound=DualBound(search.lowest), is_global=True)
        report = replace(self._linearized(best) or refutation, evidence=evidence)
        return search.concluded(report, best.x, DualBound(bound, is_local=True))

    def _solve(self, value: float, near: Report | None = None) -> Report:
        return self.search.solve(with_fixed(self._problem, {self._position: value}), near)

    def _feasible_beyond(self, reached: float) -> float | None:
        """The best of a few values further on that some x reaches. This takes the place of a multistart."""
        end = self._ends[0] if math.isfinite(self._ends[0]) else reached + np.sign(self._ends[0]) * 2 * abs(reached)
        values = np.linspace(end, reached, _PROBES * (end != reached), endpoint=False).tolist()
        return next((value for value in values if self._solve(value).verdict.is_feasible), None)

    def _linearized(self, best: Report) -> Report | None:
        """Solve the problem that is linearised in the objective's variable at the best x, for its multipliers."""
        problem, graph, j = self._problem, self._problem.graph, self._position
        if best.x is None:
            return None
        fixed, rise = with_fixed(problem, {j: best.x[j]}), graph.scaled(1.0, graph.variable(j), -best.x[j])
        slopes = frozen(graph, [of.get(j, graph.zero) for of in partials(graph, problem.bodies(), "x")], best.x)
        pairs = zip(fixed.bodies(), slopes, strict=True)
        linear = with_bodies(problem, (graph.total([body, graph.product(slope, rise)]) for body, slope in pairs))
        found = self.search.solve(with_start(linear, best.x))
        return found if found.verdict.is_solved else None
