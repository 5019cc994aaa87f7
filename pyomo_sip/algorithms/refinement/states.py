"""What the equations of the states add to the evidence: a report on the stated problem goes in, and comes out.

The search and the proofs follow one solution of those equations. So a proof counts only if there is no other, and a
search may have found no x only because it found no solution.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import islice

from pyomo_sip.algorithms.exchange.failures import unsolved_states
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import StatedProblem
from pyomo_sip.algorithms.report import Report
from pyomo_sip.algorithms.run import INTERRUPTIONS
from pyomo_sip.certificates.evidence import Stop
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.problem.states import is_plain
from pyomo_sip.reformulations.states.uniqueness import ambiguity, with_nonlinear_states


def with_states_examined(stated: StatedProblem, options: Options, report: Report) -> Report:
    if stated.problem.stages is None or not stated.problem.stages.roots:
        return report
    if report.verdict.is_feasible and options.proof != "off":
        return _with_uniqueness(stated, options, report)
    if report.verdict.is_error and report.evidence.stop is Stop.SEEMS_INFEASIBLE:
        problem = stated.problem
        places = ((c, point) for c in problem.constraints if is_plain(c.region) for point in c.region.landmarks()[:2])
        notes = filter(None, (unsolved_states(problem, c, problem.start, point) for c, point in places))
        return report.with_evidence(remarks=(*islice(notes, 1), *report.evidence.remarks))
    return report


def _with_uniqueness(stated: StatedProblem, options: Options, report: Report) -> Report:
    problem, point = stated.problem, report.evidence.point
    assert point and report.x is not None
    reason: str | None = "There was no time to show that the states are unique within their bounds."
    with suppress(*INTERRUPTIONS), watching(stated.clock):
        stated.clock.switch("proof")
        stated.clock.check()
        reason = ambiguity(problem, report.x, options.tolerance)
    if reason is None:
        return report
    names = tuple(dict.fromkeys([*report.evidence.unproved, *with_nonlinear_states(problem)]))
    return report.with_evidence(point=replace(point, feasibility="searched"), unproved=names, no_proof=reason)
