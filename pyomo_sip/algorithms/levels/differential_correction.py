"""The differential correction algorithm (Cheney and Loeb), for a minimax problem in quotients such as p / q.

In goes a `Fractional` program, and out comes a `Report` with a lower bound. For |p / q - f| <= e and q > 0, each step
takes a level s just below the error of the best x, whose denominator is q_k, and solves the convex SIP

    minimise e subject to (|p - f q| - s q) / q_k <= e - s, q >= 0, and a mean of q / q_k equal to 1.

If its value is below s, its x is better. If its dual bound is above s, no x with q > 0 reaches the level s, since
that x would be feasible with e = s. So every choice of signs for the denominators is searched in turn.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyomo_sip.algorithms.levels.search import LevelSearch
from pyomo_sip.algorithms.report import Report
from pyomo_sip.arrays import Array
from pyomo_sip.certificates.evidence import DualBound, Evidence, Stop
from pyomo_sip.certificates.status import is_settled
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.fixing import with_fixed, with_start
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.spreading import spread_over
from pyomo_sip.reformulations.fractional import SIGN, Denominator, Fractional, cleared, homogenized, least_cost
from pyomo_sip.sets.moving import frozen

_MOST_OPEN_SIGNS = 6  # each doubles the choices
_MOST_STEPS, _MOST_FAILURES = 100, 6  # for one choice
_WIDER = 3.0  # after a step that neither gains nor gives a bound, the next level is this much further from the best
_SLOW, _BOLD = 0.25, 2.0  # after a gain above this share of the last, the level is lowered by so many gains
_NEAR_POLE = 1e4  # a first x whose error is so many times the objective's size would be a poor start
_SAMPLE = 33  # points at which a denominator is normalised
_AT_INFINITY, _LEAST_TAU = 1e-9, 1e-4  # a step with a tau below the first is repeated with the second as a bound


class _Candidate(NamedTuple):
    x: Array | None = None
    value: float = math.inf


class DifferentialCorrection:
    def __init__(self, search: LevelSearch, program: Fractional) -> None:
        self.search, self._program, self._problem, self._graph = search, program, search.problem, search.problem.graph
        rng = np.random.default_rng(0)
        self._samples = {own: spread_over(own.region, _SAMPLE, rng) for own in program.signs}
        self._lowest = max(search.lowest, least_cost(self._problem, search.position))
        self._best = _Candidate()
        self._step = Report(Evidence(Stop.GAVE_UP))
        """The last convex solve near the best x. It has the multipliers."""
        self._noise = 0.0
        """The rounding error of its value, or of the one before, which chose its level."""
        self._owners: list[int] = []
        """Of its rows, as `homogenized` gives them."""

    @property
    def applies(self) -> bool:
        """Whether the denominators can be cleared, and that leaves a convex problem."""
        first = self._subproblem(self._choices()[0], 1.0, None)
        return first is not None and self.search.is_convex(first)

    @property
    def is_exhaustive(self) -> bool:
        """Whether every feasible x has one of the choices of signs that are searched."""
        return self._program.has_constant_signs and list(self._program.signs.values()).count(0) <= _MOST_OPEN_SIGNS

    @property
    def _is_at_lowest(self) -> bool:
        value, lowest = self._best.value, DualBound(self._lowest, self._noise)
        return value < math.inf and is_settled(value, lowest, self._step.evidence.gap, is_final=True)

    def run(self) -> Report:
        bound, local = math.inf, -math.inf
        for signs in self._choices():
            before = self._best
            own = self._descend(signs, bound if bound > -math.inf else math.inf)
            bound = min(bound, own)
            if self._best is not before:  # the best x has these signs
                local = max(own, self._lowest)
            if self._is_at_lowest:  # an exact fit. Further steps would search rounding errors
                bound = self._lowest
                break
        step, rows = self._step, len(self._problem.rows)
        lowest, noise = self._lowest, self._noise
        bound = max(bound, lowest) if self.is_exhaustive and bound < math.inf else lowest
        evidence = Evidence(Stop.FINISHED, gap=step.evidence.gap, bound=DualBound(bound, noise), is_global=True)
        report = Report(evidence, support=[entry for entry in step.support if entry.constraint != SIGN])
        if len(step.row_multipliers):
            size = rows + self._problem.size
            totals = np.bincount(np.array(self._owners, int), step.row_multipliers[:-1], size).astype(float)
            report = replace(report, row_multipliers=totals[:rows], bound_multipliers=-totals[rows:])
        # No path of feasible points changes a sign, so the bound for the best x's own signs is a local one.
        return self.search.concluded(report, self._best.x, DualBound(local, noise))

    def _choices(self) -> list[dict[Denominator, int]]:
        """The signs to search, with those at the start first."""
        options, start = [], self._problem.start
        for own, implied in self._program.signs.items():
            first = implied or (-1 if tape(self._graph, [own.node])(start, self._samples[own]).sum() < 0 else 1)
            options.append([first] if implied or not self.is_exhaustive else [first, -first])
        return [dict(zip(self._program.signs, signs, strict=True)) for signs in itertools.product(*options)]

    def _descend(self, signs: dict[Denominator, int], enough: float) -> float:
        """Search the x with these signs for a new best one. Return a lower bound on their values.

        A bound above `enough` is of no use, since other signs have no higher one.
        """
        search, bound, gain, failures = self.search, -math.inf, math.inf, 0
        own, near = _Candidate(), None
        level = max(search.level(0.0), self._lowest) if self._best.x is None else min(enough, self._target(0))
        for _ in range(_MOST_STEPS):
            # Where x is not unique, q_k may tend to 0 at a point, and then hide the bound. So it is left out in turn.
            if (subproblem := self._subproblem(signs, level, None if failures % 2 else own.x)) is None:
                break
            step = search.solve(subproblem, near)
            if step.verdict.lower_bound == math.inf and own.x is None:
                return math.inf
            if is_refuted := min(step.verdict.lower_bound, step.evidence.bound.bound) > level:
                bound = max(bound, level)
            is_final = bound >= min(enough, self._target(failures))
            new = _Candidate() if is_final and own is not self._best else self._evaluated(subproblem, step, is_final)
            usual = max(step.verdict.value - level, step.evidence.gap.size)
            if is_refuted and own.x is None and new.value - level > _NEAR_POLE * usual:
                new = _Candidate()
            if new.value < self._best.value or (is_final and own is self._best):
                self._step, self._noise = step, max(report.evidence.bound.noise for report in (self._step, step))
            gain, last_gain = own.value - new.value, gain
            if gain > 0:
                own, near = new, step
                self._best = new if new.value < self._best.value else self._best
            search.record(level, self._best.value, step)
            if self._best.x is None:  # the denominator has a zero, which a level above the optimum rules out
                failures += 1
                level += 10**failures * abs(step.verdict.value - search.level(0.0))
            else:
                failures += not (is_refuted or gain > self._best.value - self._target(0))
                level = self._target(failures)
                if own is self._best and 0 < _SLOW * last_gain < gain:
                    level = min(max(own.value - _BOLD * gain, (bound + own.value) / 2), level)
            is_final |= bound >= self._target(failures) or self._is_at_lowest
            if is_final or search.stop or failures > _MOST_FAILURES or not math.isfinite(level):
                break
        return bound

    def _target(self, failures: int) -> float:
        """The highest level that a dual bound can tell from the best value."""
        value, evidence = self._best.value, self._step.evidence
        margin = 2 * evidence.gap.aimed(value) + 1.5 * evidence.bound.noise
        return value - _WIDER**failures * margin if value < math.inf else value

    def _subproblem(self, signs: dict[Denominator, int], level: float, x: Array | None) -> Problem | None:
        """The convex SIP of one step from x, in homogeneous variables. None if there is no such problem."""
        graph, j, at = self._graph, self.search.position, self.search.variable(level)
        at_level = replace(with_fixed(self._problem, {j: at}), objective=self._problem.objective)
        without_quotients = cleared(at_level, self._program, signs)
        if without_quotients is None or (homogeneous := homogenized(without_quotients, j)) is None:
            return None
        result, self._owners = homogeneous
        result = with_start(result, np.append(np.zeros(self._problem.size) if x is None else x, 1.0))
        weights = {own: graph.power(self._size(own, x), -1) for own in signs}
        denominators, rise = [*self._program.denominators, *signs], graph.scaled(1.0, graph.variable(j), -at)
        for i, (c, own) in enumerate(zip(result.constraints, denominators, strict=True)):
            slope = self._program.slopes[i] if c.name != SIGN else graph.zero
            body = graph.product(weights[own], c.body) if own else c.body
            result.constraints[i] = replace(c, body=graph.total([body, graph.product(slope, rise)]))
        mean = np.zeros(result.size)
        for own, c in zip(signs, result.constraints[-len(signs) :], strict=True):  # each body is -|q| / q_k
            slopes = partials(graph, [c.body], "x")[0]
            mean[list(slopes)] -= tape(graph, list(slopes.values()))(result.start, self._samples[own]).mean(axis=1)
        total = graph.linear((weight, graph.variable(i)) for i, weight in enumerate(mean.tolist()))
        result.add_row(total, len(signs), len(signs))
        return result if np.isfinite(mean).all() else None

    def _size(self, own: Denominator, x: Array | None) -> Node:
        """|q| at x. Before there is an x, the norm of q's basis functions, each of which is scaled to the size 1."""
        graph = self._graph
        if x is not None:
            return graph.norm(frozen(graph, [own.node], x))
        basis = list(partials(graph, [own.node], "x")[0].values())
        basis += substitute(graph, [own.node], {graph.variable(j): graph.zero for j in range(self._problem.size)})
        sizes = np.median(np.abs(tape(graph, basis)(self._problem.start, self._samples[own])), axis=1)
        return graph.norm(
            [graph.scaled(1 / size, node) for node, size in zip(basis, sizes.tolist(), strict=True) if size]
            or [graph.one]
        )

    def _evaluated(self, subproblem: Problem, step: Report, is_final: bool) -> _Candidate:
        """The step's x in the stated variables, with the best level that it reaches."""
        search, problem, j = self.search, self._problem, self.search.position
        if step.x is None or not step.verdict.is_feasible:
            return _Candidate()
        if (tau := self._tau(subproblem, step.x)) < _AT_INFINITY:
            if is_final:
                return _Candidate()
            subproblem = subproblem.copy()
            subproblem.variables[-1] = replace(subproblem.variables[-1], lower=_LEAST_TAU)
            return self._evaluated(subproblem, search.solve(subproblem, step), is_final=True)
        x = np.clip(step.x[:-1] / tau, *problem.bounds)
        pairs = zip(problem.constraints, self._program.slopes, strict=True)
        rest = replace(problem, rows=[], constraints=[c for c, slope in pairs if slope != self._graph.zero])
        rest = with_fixed(rest, {i: value for i, value in enumerate(x.tolist()) if i != j})
        level = replace(rest.variables[j], start=float(step.x[j]), stands_for=None)
        rest.variables[j] = replace(level, upper=math.inf) if search.slope > 0 else replace(level, lower=-math.inf)
        found = search.solve(rest, step, proves=True)
        if found.x is None or not found.verdict.is_feasible:
            return _Candidate()
        return _Candidate(found.x, problem.cost(found.x))

    def _tau(self, subproblem: Problem, y: Array) -> float:
        """If the quotients do not depend on the scale of x, keep as near to the last scale as the constraints allow."""
        graph, last = self._graph, subproblem.size - 1
        scaled = [c for c in subproblem.constraints if last in graph.leaves([c.body], "x")]
        pairs = zip(subproblem.constraints, self._program.denominators, strict=False)
        if 0.5 < y[-1] < 2 or any(c in scaled for c, own in pairs if own):
            return float(y[-1])
        rows = [row for row in subproblem.rows if last in graph.leaves([row.body], "x")]
        distance = graph.norm([graph.scaled(1.0, graph.variable(last), -1.0)])
        nearest = replace(subproblem, objective=distance, rows=rows, constraints=scaled)
        found = self.search.solve(with_fixed(nearest, dict(enumerate(y[:-1].tolist()))))
        return float((found.x if found.x is not None and found.verdict.is_feasible else y)[-1])
