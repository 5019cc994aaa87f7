"""What the equations of the states add to the evidence: a report on the stated problem goes in, and comes out.

The search and the proofs follow one solution of those equations. So a proof counts only if there is no other, and a
search may have found no x only because it missed the solution within the bounds.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from pyomo_sip.algorithms.exchange.failures import unsolved_states
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import StatedProblem
from pyomo_sip.algorithms.report import Report
from pyomo_sip.algorithms.run import INTERRUPTIONS
from pyomo_sip.certificates.evidence import DualBound, Stop
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.states import is_plain
from pyomo_sip.reformulations.states.uniqueness import ambiguity, has_no_solution, with_nonlinear_states


def with_states_examined(stated: StatedProblem, options: Options, report: Report) -> Report:
    if stated.problem.stages is None or not stated.problem.stages.roots:
        return report
    if report.verdict.is_feasible and options.proof != "off":
        return _with_uniqueness(stated, options, report)
    if report.verdict.lower_bound == math.inf and (name := _may_lie_elsewhere(stated.problem, options, report)):
        remark = f"The solution that was found for {name} is outside the bounds, but another may be within them."
        return report.with_evidence(bound=DualBound(), remarks=(remark, *report.evidence.remarks))
    if report.verdict.is_error and report.evidence.stop is Stop.SEEMS_INFEASIBLE:
        problem = stated.problem
        places = ((c, point) for c in problem.constraints if is_plain(c.region) for point in c.region.landmarks()[:2])
        notes = filter(None, (unsolved_states(problem, c, problem.start, point) for c, point in places))
        return report.with_evidence(remarks=(*islice(notes, 1), *report.evidence.remarks))
    return report


def _may_lie_elsewhere(problem: Problem, options: Options, report: Report) -> str | None:
    """States that break their bounds at a point of the conflict, whatever x is, though another solution may not."""
    graph, stages = problem.graph, problem.stages
    points = [p.point[list(stages.axes[p.constraint])] for p in report.support if p.constraint in stages.axes]
    for root in stages.roots if points and is_plain(stages.uncertain) else ():
        if any(graph.x_degree[arg] for arg in root.args):
            continue
        args = tape(graph, root.args)(problem.start, np.array(points)).T
        outside = args[root.system.excess(root.system.solve(args)) > 0]
        if not all(has_no_solution(graph, root.system, own, options.tolerance) for own in outside):
            return str(root.system.name)
    return None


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
