"""Blankenship and Falk's method: a `StatedProblem` goes in, and a `Report` with a global bound comes out.

The upper bound is the value of the incumbent, the best x of the local solves. The lower bound is that of the relaxed
problem, which SCIP solves globally. SCIP is asked only for an x that is better than the incumbent by the gap. If there
is none, the bounds have met. If there is one, its violated points become cuts, and a local solve starts from it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_sip.algorithms.global_bound.refusals import require_bounds, require_known_functions
from pyomo_sip.algorithms.history import Progress, Row
from pyomo_sip.algorithms.methods import solve_stated
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import Job, RefinementState, StatedProblem
from pyomo_sip.algorithms.refinement.loop import solve_and_refine
from pyomo_sip.algorithms.report import Report
from pyomo_sip.algorithms.run import INTERRUPTIONS, cut_short
from pyomo_sip.algorithms.separation import SeparationOracle
from pyomo_sip.arrays import Array
from pyomo_sip.certificates.evidence import DualBound, Gap, Stop
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.problem.hints import Hints
from pyomo_sip.problem.spreading import joined, spread_over
from pyomo_sip.reformulations.base import Decision, SupportPoint, inverted
from pyomo_sip.relaxation.spatial.model import SpatialModel, tightened
from pyomo_sip.relaxation.spatial.scaling import coordinates

_AIM = 0.95  # of the gap, so that rounding cannot leave it open
_FIRST_POINTS = 5
_CLOSING = 0.7  # the bounds are recorded when their distance has fallen to this share,
_SECONDS = 5.0  # or after this time


def solve_globally(
    stated: StatedProblem,
    options: Options,
    listeners: Sequence[Callable[[Row], object]],
    announce: Callable[[Job], None] | None,
    on_progress: Callable[[Progress], None],
) -> Report:
    """As `solve_stated`. `on_progress` gets the bounds as they close."""
    with watching(stated.clock):
        # Without a margin, and with each equality as two inequalities, any cuts give a relaxation.
        job = stated.job(RefinementState(margin=0.0, keeps_each_point=True))
    if job.convex:
        return solve_stated(stated, options, listeners, announce)
    require_known_functions(job.problem)
    own = replace(stated, steps=())
    report = solve_stated(own, options, listeners, announce)
    if not (report.verdict.is_optimal or math.isinf(report.verdict.value)):
        report = _Loop(own, job, options, report, on_progress).run()
    return report.inverted(stated.steps)


class _Loop:
    def __init__(
        self, stated: StatedProblem, job: Job, options: Options, first: Report, on_progress: Callable[[Progress], None]
    ) -> None:
        self._stated, self._job, self._problem, self._clock = stated, job, job.problem, stated.clock
        self._options, self._on_progress, self._first, self._best = options, on_progress, first, first
        rng = np.random.default_rng(options.seed)
        self._oracle = SeparationOracle(job.problem, options, rng, stated.clock)
        self._cuts = [spread_over(c.region, _FIRST_POINTS, rng) for c in job.problem.constraints]
        self._bound, self._nodes, self._evaluations = -math.inf, 0, first.evaluations
        self._last = Progress(-math.inf, math.inf, 0, 0, 0.0)

    @property
    def _value(self) -> float:
        return self._best.verdict.value if self._best.verdict.is_feasible else math.inf

    @property
    def _dual_bound(self) -> DualBound:
        return DualBound(self._bound, is_from_tree=True, tree_solver="SCIP", relative_gap=self._options.gap)

    def run(self) -> Report:
        try:
            with watching(self._clock):
                stop, note = self._first.interruption or self._close_gap()
        except INTERRUPTIONS as reason:
            stop, note = cut_short(reason)
        self._record(is_due=True)
        report = replace(self._best, history=self._first.history, evaluations=self._evaluations, stopped_by=None)
        if stop is Stop.FINISHED and self._value == math.inf:
            stop = Stop.GAVE_UP
        report = report.with_evidence(stop=stop, note=note, bound=self._dual_bound, is_global=True, no_kkt=note)
        return replace(report, x=None, support=[]) if stop is Stop.SEEMS_INFEASIBLE else report

    def _close_gap(self) -> tuple[Stop, str]:
        problem, clock = self._problem, self._clock
        x = self._add_peaks_of_incumbent()
        clock.switch("global bound")
        bounds = tightened(problem, self._cuts, x, self._value, clock)
        require_bounds(problem, bounds)
        for _ in range(self._options.max_iterations):
            clock.switch("global bound")
            model = SpatialModel(problem, self._cuts, coordinates(problem, self._cuts, bounds, x), clock)
            before, self._evaluations = self._nodes, self._evaluations + 1
            found = model.search(self._value, self._gap(x), partial(self._raise, before))
            self._raise(before, found.bound, found.nodes)
            if self._bound == math.inf:
                return Stop.SEEMS_INFEASIBLE, "no x satisfies the constraints"
            if found.x is None:
                return Stop.FINISHED, f"SCIP's search ended with the status '{found.status}'."
            has_new_cuts = self._add_peaks(found.x, only_violated=True)
            if self._improve_from(found.x):
                x = self._add_peaks_of_incumbent()
            elif not has_new_cuts:
                return Stop.FINISHED, "SCIP's tolerances are too coarse to close the gap. Raise `gap`."
        return Stop.ITERATIONS, f"The limit of {self._options.max_iterations} iterations was reached."

    def _gap(self, x: Array) -> float:
        """The distance between the bounds that SCIP is to reach."""
        usual = self._best.evidence.gap if self._best.evidence.gap.size else Gap(self._options.tolerance, 1.0)
        return _AIM * max(self._options.gap * abs(self._problem.cost(x)), usual.loose.accepted(0.0))

    def _add_peaks_of_incumbent(self) -> Array:
        """Return the incumbent as an x of the job's problem, or the start if there is none."""
        x = self._problem.start
        if self._best.x is not None:
            x = self._problem.completed(np.append(self._best.x, x[len(self._best.x) :]))
        self._add_peaks(x, only_violated=False)
        return x

    def _add_peaks(self, x: Array, only_violated: bool) -> bool:
        """Add the local maxima of the constraints at x to the cuts. Return whether one of them is new."""
        found, count = self._oracle.separate(x, self._cuts), sum(map(len, self._cuts))
        peaks = found.violated if only_violated else [own.points for own in found.peaks]
        self._cuts = list(map(joined, self._cuts, peaks))
        return sum(map(len, self._cuts)) > count

    def _improve_from(self, x: Array) -> bool:
        """Solve locally from x, with its integers fixed. Return whether that gave a better incumbent."""
        problem, pairs = self._stated.problem, zip(self._problem.constraints, self._cuts, strict=True)
        support = [SupportPoint(c.name, point, 0.0) for c, points in pairs for point in points[::-1]]
        start = inverted(self._job.steps, Decision(x, support=support))
        variables = [
            replace(v, start=own, lower=own, upper=own, integer=False) if v.integer else replace(v, start=own)
            for v, own in zip(problem.variables, x.tolist(), strict=False)
        ]
        constraints = [
            replace(c, hints=Hints(np.array(points)))
            if (points := [p.point for p in start.support if (p.constraint, len(p.point)) == (c.name, c.region.dim)])
            else c
            for c in problem.constraints
        ]
        options = replace(
            self._options, warmstart=True, starts=None, chains=1, executor=None, kernel="targeted", optimizer="anneal"
        )
        local = replace(self._stated, problem=replace(problem, variables=variables, constraints=constraints))
        report = solve_and_refine(local, options)
        self._evaluations += report.evaluations
        is_better = report.verdict.is_upper_bound and -math.inf < report.verdict.value < self._value - self._gap(x) / 10
        self._best = report if is_better else self._best
        return is_better

    def _raise(self, earlier_nodes: int, bound: float, nodes: int) -> None:
        self._bound, self._nodes = max(self._bound, bound), earlier_nodes + nodes
        self._record()

    def _record(self, is_due: bool = False) -> None:
        last, points = self._last, sum(map(len, self._cuts))
        now = Progress(self._bound, self._value, self._nodes, points, self._clock.elapsed)
        is_closer = now.upper_bound - now.lower_bound < _CLOSING * (last.upper_bound - last.lower_bound)
        is_due = (is_due and now[:2] != last[:2]) or now.upper_bound < last.upper_bound
        if is_due or is_closer or now.seconds > last.seconds + _SECONDS:
            self._last = now
            lower, upper = (self._job.sense * bound + 0.0 for bound in now[:2][:: self._job.sense])
            self._on_progress(now._replace(lower_bound=lower, upper_bound=upper))
