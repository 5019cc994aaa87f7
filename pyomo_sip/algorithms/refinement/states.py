"""What the equations of the states add to the evidence: a report on the stated problem goes in, and comes out.

The search and the proofs follow one solution of those equations. So a proof counts only if there is no other.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import StatedProblem
from pyomo_sip.algorithms.report import Report
from pyomo_sip.algorithms.run import INTERRUPTIONS
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.reformulations.states.uniqueness import ambiguity, with_nonlinear_states


def with_uniqueness(stated: StatedProblem, options: Options, report: Report) -> Report:
    problem, point = stated.problem, report.evidence.point
    if problem.stages is None or not problem.stages.roots or not report.verdict.is_feasible or options.proof == "off":
        return report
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
