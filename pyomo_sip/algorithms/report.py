"""The `Report` of a chain or of a whole solve: an x, its multipliers, and the evidence about it.

A report holds no status. Its `verdict` is computed from its evidence, so a later step changes the status only by adding
evidence. Values are those of the minimisation that the model was compiled to.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from pyomo_sip.algorithms.history import History
from pyomo_sip.arrays import Array
from pyomo_sip.certificates.evidence import Evidence, Stop
from pyomo_sip.certificates.status import Verdict, judge
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.reformulations.base import Decision, Reformulation, SupportPoint, inverted

_CLEARLY_LOWER = 1e-4  # of the value: what an x must gain to be preferred to one that is shown to be a minimum


@dataclass(frozen=True, eq=False)
class Report:
    evidence: Evidence
    x: Array | None = None
    row_multipliers: Array = field(default_factory=lambda: np.zeros(0))
    bound_multipliers: Array = field(default_factory=lambda: np.zeros(0))
    support: list[SupportPoint] = field(default_factory=list)
    """These four are as in a `Decision`."""
    max_violation: float = math.inf
    worst: dict[str, float] = field(default_factory=dict)
    """The largest f(x, u) found, for each constraint's name."""
    farthest: Array | None = None
    """The last x of a chain that found no limit to the objective. It is evidence, and not an answer."""
    has_counterparts: bool = False
    """Whether some constraint was imposed by its robust counterpart."""
    is_capped: bool = False
    """Whether the refinement loop gave the chains fewer iterations than the user allows."""
    search_value: float = -math.inf
    """The best G that the search saw."""
    history: History = field(default_factory=History)
    evaluations: int = 0
    calls: int = 0
    """Of black boxes, by a chain in another process."""
    points: tuple[Cuts, ...] = ()
    """The chain's last cuts and local maximisers, in the terms of its job. Other chains' x are tested at them."""
    stopped_by: tuple[Stop, str] | None = None
    """The stop and its note, if the time limit or the user ended other chains than this one."""

    @cached_property
    def verdict(self) -> Verdict:
        return judge(self.evidence)

    @property
    def was_interrupted(self) -> bool:
        """Whether the time limit or the user ended this chain."""
        return self.evidence.stop in (Stop.TIME, Stop.INTERRUPT)

    @property
    def interruption(self) -> tuple[Stop, str] | None:
        """The stop and its note, if nothing more may be solved."""
        return self.stopped_by or ((self.evidence.stop, self.evidence.note) if self.was_interrupted else None)

    def ended_by(self, stop: Stop, note: str) -> Report:
        """This report as the answer of a solve that was cut short elsewhere: in another chain or round, or afterwards.

        The user's own stop always shows in the status. A time limit does not take back a minimum that was found.
        """
        if self.verdict.lower_bound == math.inf or (self.verdict.is_solved and stop is Stop.TIME):
            return self.with_evidence(remarks=tuple(dict.fromkeys((*self.evidence.remarks, note))))
        return self.with_evidence(stop=stop, note=note)

    def with_evidence(self, **fields: Any) -> Report:
        return replace(self, evidence=replace(self.evidence, **fields))

    def inverted(self, steps: Sequence[Reformulation]) -> Report:
        """The same report, in the terms of the problem to which these reformulations were applied."""
        if all(step.is_identity for step in steps):
            return self
        decision = inverted(steps, Decision(self.x, self.row_multipliers, self.bound_multipliers, self.support))
        farthest = None if self.farthest is None else inverted(steps, Decision(self.farthest)).x
        return replace(self, **vars(decision), farthest=farthest)


def best_of(reports: Sequence[Report]) -> Report:
    """Of several reports on one problem the best, with the highest bound of all."""
    if len(reports) == 1:
        return reports[0]
    bounded = [report for report in reports if math.isfinite(report.verdict.lower_bound)]
    # A finite bound refutes another report's finding that the problem is unbounded.
    best = reduce(_better, [r for r in reports if not (bounded and r.evidence.stop is Stop.SEEMS_UNBOUNDED)])
    highest = max([best, *bounded], key=lambda report: report.verdict.lower_bound)
    if not best.verdict.is_optimal:
        best = best.with_evidence(bound=highest.evidence.bound)
    return replace(best, evaluations=sum(report.evaluations for report in reports))


def after(first: Report, last: Report) -> Report:
    """The report of the last method, with the x or the bound of a first one where that is feasible and better."""
    if not first.verdict.is_feasible:
        return last
    best = best_of([first.with_evidence(stop=Stop.FINISHED), last])
    best = replace(best, history=last.history, search_value=last.search_value)
    if last.evidence.stop is Stop.ITERATIONS and not best.verdict.is_solved:
        return best.with_evidence(stop=Stop.ITERATIONS, note=last.evidence.note)
    return best.ended_by(*last.interruption) if last.interruption else best


def _better(earlier: Report, later: Report) -> Report:
    """Of two feasible x the earlier stays, unless the later is lower beyond the gap. Other ties go to the later."""
    first, second = earlier.verdict, later.verdict
    if later.was_interrupted and later.x is None and earlier.x is not None and not first.is_error:
        return earlier
    if _rank(first) != _rank(second) or not first.is_feasible:
        return earlier if _rank(first) < _rank(second) else later
    gap = earlier.evidence.gap.loose.accepted(first.value)
    if first.is_solved == second.is_solved:
        gap = min(gap, _CLEARLY_LOWER * abs(first.value))  # the objective's size may be overestimated
        return later if second.value < first.value - gap else earlier
    solved, other = (earlier, later) if first.is_solved else (later, earlier)
    is_clearly_lower = other.verdict.value < solved.verdict.value - gap - _CLEARLY_LOWER * abs(solved.verdict.value)
    return other if is_clearly_lower else solved


def _rank(verdict: Verdict) -> int:
    """Unbounded comes first; then a feasible x, infeasible, an early stop, and an error."""
    if verdict.value == -math.inf:
        return 0
    if verdict.is_feasible:
        return 1 if verdict.is_upper_bound else 2
    if verdict.value == math.inf:
        return 3
    return 5 if verdict.is_error else 4
