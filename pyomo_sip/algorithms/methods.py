"""The choice of a method: a `StatedProblem` goes in, and the `Report` on the translated problem comes out.

Most problems go straight to the refinement loop. Those that are convex at each level of the objective have methods of
their own, in `levels/`, and those with many general integers get an incumbent from `rounding.py` first.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

from pyomo_sip.algorithms.history import Row
from pyomo_sip.algorithms.levels.bisection import Bisection, has_high_powers
from pyomo_sip.algorithms.levels.differential_correction import DifferentialCorrection
from pyomo_sip.algorithms.levels.search import LevelSearch, level_variable
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import Job, RefinementState, StatedProblem
from pyomo_sip.algorithms.refinement.loop import solve_and_refine
from pyomo_sip.algorithms.report import Report, after
from pyomo_sip.algorithms.rounding import is_worth_rounding, with_rounding
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.lower_level.choice import sign_over
from pyomo_sip.problem.fixing import with_start
from pyomo_sip.reformulations.epigraph import Epigraph
from pyomo_sip.reformulations.fractional import as_fractional
from pyomo_sip.sets.unbounded import is_unbounded


def solve_stated(
    stated: StatedProblem,
    options: Options,
    listeners: Sequence[Callable[[Row], object]] = (),
    announce: Callable[[Job], None] | None = None,
) -> Report:
    """The arguments are those of `solve_and_refine`. A user who names a kernel or an optimiser gets that alone."""
    if (options.kernel, options.optimizer) != ("targeted", "anneal"):
        return solve_and_refine(stated, options, listeners, announce)
    with watching(stated.clock):
        needs_rounding = is_worth_rounding(stated, options)
        method = _level_method(stated, options, listeners)
        job = stated.job(RefinementState(options.tolerance)) if method else None
    if needs_rounding:
        return with_rounding(stated, options, lambda: solve_and_refine(stated, options, listeners, announce))
    if method is None or job is None or job.convex:
        return solve_and_refine(stated, options, listeners, announce)
    if announce:
        announce(job)
    report = method.run().with_evidence(nonconvex=job.nonconvex)
    if method.search.stop or (report.verdict.is_feasible and method.is_exhaustive and not options.strict):
        return report
    if report.x is None or not options.strict:
        return after(report, solve_and_refine(stated, options, listeners))
    # The margins of a strict solve need only a local solve from this x.
    nearby = replace(stated, problem=with_start(stated.problem, report.x))
    strict = solve_and_refine(nearby, replace(options, warmstart=True), listeners)
    return strict.with_evidence(bound=report.evidence.bound, is_global=True)


def _level_method(
    stated: StatedProblem, options: Options, listeners: Sequence[Callable[[Row], object]]
) -> DifferentialCorrection | Bisection | None:
    """None too if the user has chosen the solver, asserted convexity, or asked for a descent from the start alone."""
    if options.subsolver != "auto" or options.convex is not None or options.starts == 1:
        return None
    if (position := level_variable(stated.problem)) is None:
        return None
    epigraph = Epigraph(None if any(is_unbounded(c.region) for c in stated.problem.constraints) else sign_over)
    smooth = replace(stated, problem=epigraph.apply(stated.problem), steps=(*stated.steps, epigraph))
    search = LevelSearch(smooth, position, options, listeners)
    method: DifferentialCorrection | Bisection | None = None
    if program := as_fractional(smooth.problem, position, sign_over):
        method = DifferentialCorrection(search, program)
    elif has_high_powers(smooth.problem, position):
        method = Bisection(search)
    return method if method and method.applies else None
