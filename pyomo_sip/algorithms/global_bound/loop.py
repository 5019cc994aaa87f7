"""Blankenship and Falk's method: a `StatedProblem` goes in, and a `Report` with a global bound comes out.

The upper bound is the value of the incumbent, the best x of the local solves. The lower bound is that of the relaxed
problem, which SCIP solves globally. SCIP stops when its bound is within the gap of the incumbent, or when it has an x
that is better by more than that. The constraints' peaks at that x become cuts, and a local solve starts from it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_sip.algorithms.global_bound.requirements import require_known_functions, required_bounds
from pyomo_sip.algorithms.history import Progress, Row
from pyomo_sip.algorithms.methods import solve_stated
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import Job, RefinementState, StatedProblem
from pyomo_sip.algorithms.refinement.loop import solve_and_refine
from pyomo_sip.algorithms.report import Report
from pyomo_sip.algorithms.run import INTERRUPTIONS, cut_short
from pyomo_sip.algorithms.separation import SeparationOracle
from pyomo_sip.algorithms.separation_result import SeparationResult
from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.certificates.evidence import DualBound, Gap, Stop
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.problem.fixing import with_fixed, with_start
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.spreading import joined, numerical_rank, spread_over
from pyomo_sip.reformulations.base import Decision, SupportPoint, inverted
from pyomo_sip.relaxation.spatial.model import SpatialModel
from pyomo_sip.relaxation.spatial.overflow import saturated
from pyomo_sip.relaxation.spatial.scaling import coordinates, curved_variables, natural_steps, objective_magnitude
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.tolerances import CLOUDED, NOISE, ZERO_OF_LOOSE

_TOO_COARSE = "SCIP's tolerances let the bounds come no closer. Raise `gap`, or tighten the variables' bounds."
_AIM, _SAFETY = 0.9, 0.05  # shares of the gap: what SCIP is to reach, and by what its bound is lowered
_COARSEST_GAP = 0.01  # of a value that is not 0: the most that the gap for a value of 0 may be
_FIRST_POINTS = 9  # at least, for each constraint. More make each node slower, and fewer need more rounds
_LOCAL_STEPS = 30  # for a local solve from SCIP's x
_NEARBY = 1e-5  # of a variable's typical size
_COARSEST, _FINEST, _FINER = 1e-8, 1e-11, 30.0  # the precision of SCIP's rows, and the factor by which it is refined
_NODES_FOR_AN_ITERATION, _MORE_POINTS = 100, 1000  # limits, so that a solve without a time limit ends too
_CLOSING, _SECONDS = 0.7, 5.0  # the bounds are recorded when the gap has fallen to this share, or after this time


def solve_globally(
    stated: StatedProblem,
    options: Options,
    listeners: Sequence[Callable[[Row], object]],
    announce: Callable[[Job], None] | None,
    on_progress: Callable[[Progress], None],
) -> Report:
    """As `solve_stated`. `on_progress` gets the bounds as they close, in the sense of the user's objective."""
    with watching(stated.clock):
        # Without a margin, and with each equality as two inequalities, any cuts give a relaxation.
        job = stated.job(RefinementState(margin=0.0, keeps_each_point=True))
        if not job.convex:
            require_known_functions(job)
    own = replace(stated, steps=())
    report = solve_stated(own, options, listeners, announce)
    if not (job.convex or report.verdict.is_optimal or math.isinf(report.verdict.value)):
        report = _Loop(own, job, options, report, on_progress).run()
    return report.inverted(stated.steps)


def _origin(region: IndexSet) -> Array:
    """The point 0, if it is a member. Many terms vanish there, so it often bounds a variable by itself."""
    points = np.zeros((1, region.dim))
    return points[region.contains(points)]


class _Loop:
    """Reports are on the stated problem. Every x and cut is in the terms of the job, which may add variables."""

    def __init__(
        self, stated: StatedProblem, job: Job, options: Options, first: Report, on_progress: Callable[[Progress], None]
    ) -> None:
        self._stated, self._job, self._problem, self._clock = stated, job, saturated(job.problem), stated.clock
        self._options, self._on_progress, self._first, self._best = options, on_progress, first, first
        self._rng = np.random.default_rng(options.seed)
        self._oracle = SeparationOracle(job.problem, options, self._rng, stated.clock)
        self._cuts = [np.empty((0, c.region.dim)) for c in job.problem.constraints]
        self._bound, self._nodes, self._evaluations = first.verdict.lower_bound, 0, first.evaluations
        self._size = 0.0
        """The objective's magnitude, but at most 1. It gives the gap for a value of 0."""
        self._may_cancel = False
        """Whether some function has several variables without bounds."""
        self._last = Progress(-math.inf, math.inf, 0, 0, 0.0)

    def run(self) -> Report:
        try:
            with watching(self._clock):
                stop, note = self._first.interruption or self._close_gap()
        except INTERRUPTIONS as reason:
            stop, note = cut_short(reason)
        self._record(is_last=True)
        if stop is Stop.FINISHED and self._value == math.inf:
            stop, note = Stop.GAVE_UP, f"No feasible x was found: {note}"
        bound = DualBound(self._bound, size=0.0 if self._is_tiny else self._size, relative_gap=self._options.gap)
        bound = replace(bound, is_from_tree=True, tree_solver="SCIP")
        report = self._best.with_evidence(stop=stop, note=note, bound=bound, is_global=True, no_kkt=note)
        report = replace(report, history=self._first.history, evaluations=self._evaluations, stopped_by=None)
        return Report(report.evidence, history=report.history) if stop is Stop.SEEMS_INFEASIBLE else report

    def _close_gap(self) -> tuple[Stop, str]:
        problem, clock, rounds = self._problem, self._clock, self._options.max_iterations
        x = self._x_of(self._best)
        self._add_spread(x, 1)
        self._add(x, [_origin(c.region) for c in problem.constraints])
        self._add_peaks(x)
        clock.switch("global bound")
        steps = natural_steps(problem, self._cuts, x)
        bounds = required_bounds(problem, self._cuts, x, steps, self._value, clock)
        a_step_away = replace(coordinates(problem, bounds, x, steps), typical=steps)
        self._size = min(objective_magnitude(problem, a_step_away), 1.0)
        precision, is_open = self._first_precision(), np.isinf(bounds[0]) | np.isinf(bounds[1])
        self._may_cancel = any(is_open[problem.graph.leaves([body], "x")].sum() > 1 for body in problem.bodies())
        most_nodes, most_points = rounds * _NODES_FOR_AN_ITERATION, self._points + _MORE_POINTS
        for number in range(1, rounds + 1):
            clock.switch("global bound")
            self._evaluations, raise_bound = self._evaluations + 1, partial(self._raise_bound, self._nodes)
            model = SpatialModel(problem, self._cuts, coordinates(problem, bounds, x, steps), precision, clock)
            found = model.search(self._value, self._gap, self._excess, most_nodes - self._nodes, raise_bound)
            raise_bound(found.bound, found.nodes)
            if self._bound == math.inf:
                return Stop.SEEMS_INFEASIBLE, "no x satisfies the constraints"
            if found.has_failed or found.bound == math.inf:
                return self._without_bound()
            if self._nodes >= most_nodes:
                return Stop.ITERATIONS, f"The limit of {most_nodes} nodes was reached. Raise `max_iterations` or `gap`."
            if found.x is None:
                return Stop.FINISHED, _TOO_COARSE
            is_cut_off = self._cut_off(found.x)
            # A local solver may leave a narrow basin, so an x that is nearly feasible is also mended where it is.
            reach = _NEARBY * coordinates(problem, bounds, found.x, steps).typical
            reaches: list[Array | float] = [np.inf] if is_cut_off else [np.inf, 0.0, reach]
            if any(self._improve_from(found.x, own) for own in reaches):
                x = self._x_of(self._best)
                if self._bound > self._value + self._gap + self._excess:
                    return self._without_bound()
            elif not is_cut_off and precision > _FINEST:
                precision = max(precision / _FINER, _FINEST)
            elif not is_cut_off:
                return Stop.FINISHED, _TOO_COARSE
            if self._points > most_points:
                return Stop.FINISHED, f"the bounds have not met with {self._points} index points. Raise `gap`."
            if number > 1 and number.bit_count() == 1:  # many rounds show that the points are too few everywhere
                self._add_spread(x, number)
        return Stop.ITERATIONS, f"The limit of {rounds} iterations was reached."

    def _without_bound(self) -> tuple[Stop, str]:
        """Withdraw what SCIP has reported, since it has failed or a feasible x has refuted it."""
        self._bound = -math.inf
        return Stop.FINISHED, "SCIP gave no bound that holds. Give every variable bounds, as tight as you can."

    @property
    def _points(self) -> int:
        return sum(map(len, self._cuts))

    @property
    def _value(self) -> float:
        return self._best.verdict.value if self._best.verdict.is_feasible else math.inf

    @property
    def _is_tiny(self) -> bool:
        """Whether SCIP can hardly tell the value from 0, although it is not 0, as for a rate exp(-9000 / T)."""
        point, bound = self._best.evidence.point, self._best.evidence.bound
        if point is None or self._gap < _COARSEST_GAP * abs(point.value):
            return False
        doubt = abs(point.value - (point.local or bound).bound) + point.noise + point.gain_from_violations
        return doubt < CLOUDED * abs(point.value) or self._bound > 0

    @property
    def _gap(self) -> float:
        """The distance between the bounds that SCIP is to reach."""
        value, least = self._problem.cost(self._x_of(self._best)), Gap(0.0, self._size, ZERO_OF_LOOSE).accepted(0.0)
        return _AIM * max(least, self._options.gap * abs(value) if math.isfinite(value) else 0.0)

    @property
    def _excess(self) -> float:
        """How much of the incumbent's value may be owed to its tolerated violations."""
        point, gap = self._best.evidence.point, self._best.evidence.gap
        return gap.accepted(point.value) + 2 * point.gain_from_violations if point and self._value < math.inf else 0.0

    def _first_precision(self) -> float:
        """The share of its terms by which a row may be violated, such that this is worth a small part of the gap."""
        point = self._best.evidence.point
        sensitivity = point.noise / NOISE if point else 0.0
        return float(np.clip(self._gap / (_FINER * sensitivity) if sensitivity > 0 else 1.0, _FINEST, _COARSEST))

    def _x_of(self, report: Report) -> Array:
        """The start, if the report has no x."""
        start = self._problem.start
        return start if report.x is None else self._problem.completed(np.append(report.x, start[len(report.x) :]))

    def _add(self, x: Array, more: Cuts) -> None:
        """Add cuts, less those at which a division magnifies rounding, as in (exp(t) - 1) / t near 0."""
        for i, (own, points) in enumerate(zip(self._oracle.subproblems, more, strict=True)):
            points = joined(self._cuts[i], points)
            if len(points) and own.noise:
                values, rough = own.values(x, points), own.rough_values(x, points)
                is_noisy = rough - values > _FINEST * np.abs(finite_or(values, 0.0)).max()
                points = joined(self._cuts[i], points[~is_noisy])
            self._cuts[i] = points

    def _add_spread(self, x: Array, density: int) -> None:
        counts = (max(_FIRST_POINTS, 2 * numerical_rank(self._problem, c) - 1) for c in self._problem.constraints)
        pairs = zip(self._problem.constraints, counts, strict=True)
        self._add(x, [spread_over(c.region, density * (count - 1) + 1, self._rng) for c, count in pairs])

    def _add_peaks(self, x: Array) -> SeparationResult:
        found = self._oracle.separate(x, self._cuts)
        self._add(x, [own.points for own in found.peaks])
        return found

    def _cut_off(self, x: Array) -> bool:
        """Add the peaks at x. Return whether one is violated by far more than SCIP has let the earlier cuts be."""
        pairs = zip(self._oracle.subproblems, self._cuts, strict=True)
        at_cuts = [own.values(x, points).max(initial=0.0) for own, points in pairs]
        maxima = zip(self._add_peaks(x).maxima, at_cuts, strict=True)
        return any(own.violation_ratio > 1 and own.peaks.maximum > 2 * height for own, height in maxima)

    def _improve_from(self, x: Array, reach: Array | float) -> bool:
        """Solve locally within this reach of x, and add the answer's peaks. Return whether it is the new incumbent."""
        options = replace(self._options, warmstart=True, starts=None, chains=1, executor=None)
        options = replace(options, kernel="targeted", optimizer="anneal", max_iterations=_LOCAL_STEPS)
        report = solve_and_refine(self._started_at(x, reach), options)
        self._evaluations += report.evaluations
        is_answer = report.evidence.stop is Stop.FINISHED and report.verdict.is_upper_bound
        is_better = is_answer and report.verdict.value < self._value - self._gap / 10
        self._best = report if is_better else self._best
        if report.x is not None:
            self._add_peaks(self._x_of(report))
        return is_better

    def _started_at(self, x: Array, reach: Array | float) -> StatedProblem:
        """The stated problem with this start, its integers fixed there, and the newest cuts as its first hints."""
        problem, pairs = self._stated.problem, zip(self._problem.constraints, self._cuts, strict=True)
        cuts = [SupportPoint(c.name, point, 0.0) for c, points in pairs for point in points[::-1]]
        cuts, constraints = inverted(self._job.steps, Decision(x, support=cuts)).support, []
        for c in problem.constraints:
            points = [cut.point for cut in cuts if (cut.constraint, len(cut.point)) == (c.name, c.region.dim)]
            constraints.append(c if c.hints.preimages else c.with_hints(points))
        is_curved = np.isin(np.arange(len(x)), curved_variables(problem.graph, self._problem.bodies()))
        reaches = np.where(self._problem.integer, 0.0, np.where(is_curved, reach, np.inf))
        variables = [
            replace(v, lower=max(v.lower, v.start - own), upper=min(v.upper, v.start + own), integer=False)
            for v, own in zip(with_start(problem, x[: problem.size]).variables, reaches.tolist(), strict=False)
        ]
        problem = replace(problem, variables=variables, constraints=constraints)
        if not np.any(reach):  # these become constants, since a slope may be infinite there, as that of x**0.3 at 0
            problem = with_fixed(problem, {j: v.start for j, v in enumerate(variables) if is_curved[j]})
        return replace(self._stated, problem=problem)

    def _raise_bound(self, earlier_nodes: int, bound: float, nodes: int) -> None:
        if self._value == math.inf and self._may_cancel:
            bound = -math.inf  # without an incumbent, such variables may lie too far out for SCIP's tolerances
        bound *= 1 - math.copysign(_SAFETY * self._options.gap, bound)
        self._bound, self._nodes = max(self._bound, bound), earlier_nodes + nodes
        self._record()

    def _record(self, is_last: bool = False) -> None:
        last, sense = self._last, self._job.sense
        now = Progress(self._bound, self._value, self._nodes, self._points, self._clock.elapsed)
        is_closer = now.upper_bound - now.lower_bound < _CLOSING * (last.upper_bound - last.lower_bound)
        is_news = now.upper_bound < last.upper_bound or (is_last and now[:3] != last[:3])
        if is_closer or is_news or now.seconds > last.seconds + _SECONDS:
            self._last, (lower, upper) = now, (sense * bound + 0.0 for bound in now[:2][::sense])
            self._on_progress(now._replace(lower_bound=lower, upper_bound=upper))
