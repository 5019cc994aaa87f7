"""A report goes in, and comes out with its cause in the message. `Causes` has the same as data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import needs_examining
from pyomo_sip.algorithms.report import Report
from pyomo_sip.arrays import format_point
from pyomo_sip.certificates.evidence import Stop
from pyomo_sip.certificates.status import Termination
from pyomo_sip.clock import Clock
from pyomo_sip.modeling.compiler.stages import adjustables
from pyomo_sip.modeling.compiler.translation import Translation
from pyomo_sip.modeling.components import own_indexes
from pyomo_sip.modeling.rewrite import variables_in
from pyomo_sip.problem.problem import OBJECTIVE, SemiInfinite
from pyomo_sip.sets.moving import moves
from pyomo_sip.solvers.causes.conflict import Restrictions, conflict
from pyomo_sip.solvers.causes.deletion_filter import Trials
from pyomo_sip.solvers.causes.guards import about_guards
from pyomo_sip.solvers.causes.runaway import runaway
from pyomo_sip.solvers.result import Restriction

_MOST_NAMES, _MOST_POINTS, _MOST_COORDINATES = 8, 3, 4  # in a message
_STATES = (
    "The equality '{}' has to hold for all values of the uncertain Params at once. If one of its variables follows "
    "from it, as a stock or a temperature does, name that in robustify(..., states=[...]); if one is chosen later, in "
    "recourse=[...]. Or name only what is chosen in advance, in decisions=[...]."
)
_MORE_STATES = (
    "There are more equalities with uncertain Params than states to meet them. A variable may be missing from "
    "robustify(..., states=[...])."
)
_BAND = (
    "The two sides of '{}' have to be the same function on the whole set. To allow a small difference, write a band: "
    "(-eps, difference, eps)."
)


@dataclass(frozen=True)
class Causes:
    """The fields of `SIPResult` with these names."""

    conflict: tuple[Restriction, ...] = ()
    runaway: dict[str, int] = field(default_factory=dict)
    nonconvex: str | None = None


def explained(
    report: Report, model: Any, translation: Translation, options: Options, clock: Clock
) -> tuple[Report, Causes]:
    termination, problem = report.verdict.termination, translation.problem
    if termination in (Termination.ERROR, Termination.INFEASIBLE) and not options.relax_bounds and problem.has_guards:
        clock.switch("cause")
        report = _with_remarks(report, about_guards(model, problem, Trials(options, clock), options.convex))
    if termination is Termination.INFEASIBLE:
        clock.switch("cause")
        return _with_conflict(report, translation, Trials(options, clock), options.convex)
    if termination is Termination.UNBOUNDED:
        clock.switch("cause")
        return _with_runaway(report, runaway(translation, report, Trials(options, clock), options.convex))
    if termination is Termination.LOCALLY_OPTIMAL:
        return _with_nonconvex(report, translation)
    if report.evidence.stop is Stop.SEEMS_INFEASIBLE:  # but that could not be shown
        equalities = [constraint for constraint in translation.problem.constraints if constraint.is_equality]
        report = _with_remarks(report, _about_equalities(translation, equalities))
        return (report, Causes()) if report.evidence.is_global else _with_nonconvex(report, translation)
    return report, Causes()


def _with_conflict(
    report: Report, translation: Translation, trials: Trials, convex: bool | None
) -> tuple[Report, Causes]:
    restrictions = Restrictions(translation)
    found, alone = conflict(restrictions, report, trials, convex)
    kept = set(found)
    parts = [(own, part) for own, part in restrictions.parts if own in kept and isinstance(part, SemiInfinite)]
    phrases = [
        f"{own}{_where(translation, alone, [part for other, part in parts if other == own])}"
        for own in found[:_MOST_NAMES]
    ]
    verb = "cannot hold together" if found[1:] else "cannot hold, whatever the variables are"
    note = f"{_listed(phrases, len(found), ' (see `conflict`)')} {verb}"
    remarks = ["There was no time to find out whether fewer of them clash."] * trials.were_cut_short
    remarks += _about_equalities(translation, [part for _, part in parts if part.is_equality])
    remarks += _about_fixed_variables(translation, [part.name for own, part in restrictions.parts if own in kept])
    report = replace(report.with_evidence(note=note), support=alone.support)
    return _with_remarks(report, remarks), Causes(conflict=tuple(found))


def _where(translation: Translation, report: Report, parts: list[SemiInfinite]) -> str:
    """The index points at which a constraint clashes, if they are few and tell the whole story."""
    if not parts or report.has_counterparts or any(needs_examining(c) or moves(c.region) for c in parts):
        return ""
    limits = {(c.name, c.side) for c in parts}
    points = [p.point for p in report.support if (p.constraint, p.side) in limits]
    shown = list(dict.fromkeys(map(format_point, sorted(points, key=tuple))))
    labels = [str(symbol) for index in translation.sources[parts[0].name].indexes for symbol in index.coordinates]
    if not 0 < len(shown) <= _MOST_POINTS or len(labels) > _MOST_COORDINATES:
        return ""
    return f" (at {', '.join(labels).join('()') if labels[1:] else labels[0]} = {_listed(shown)})"


def _about_equalities(translation: Translation, equalities: list[SemiInfinite]) -> list[str]:
    """The remedy for equalities that must hold on a whole set, unless they have enough states or recourse to do so."""
    adjusted = {id(var) for adjustable in adjustables(translation.objective.model()) for var in adjustable.variables}
    statements = [translation.sources[name].statement for name in dict.fromkeys(c.name for c in equalities)]
    used = {statement: adjusted.intersection(map(id, variables_in(statement.expr))) for statement in statements}
    if len(statements) <= len(set().union(*used.values())):
        return []
    first = min(statements, key=lambda statement: bool(used[statement]))
    if used[first]:
        return [_MORE_STATES]
    return [(_BAND if own_indexes(first.data) else _STATES).format(first.name)]


def _about_fixed_variables(translation: Translation, constraints: list[str]) -> list[str]:
    """A fixed Var is a number to the solver, but freeing it may be the remedy."""
    statements = [translation.sources[name].statement for name in dict.fromkeys(constraints)]
    fixed = {id(v): v for s in statements for v in variables_in(s.expr) if v.fixed and id(v) not in s.substitutes}
    names = [f"'{var.name}'" for var in list(fixed.values())[:_MOST_NAMES]]
    return [f"Note that {_listed(names, len(fixed))} {'are' if names[1:] else 'is'} fixed."] if names else []


def _with_runaway(report: Report, found: dict[str, int]) -> tuple[Report, Causes]:
    if not found:
        return report, Causes()
    phrases = [f"'{name}' {'rises' if sign > 0 else 'falls'}" for name, sign in list(found.items())[:_MOST_NAMES]]
    which = _listed(phrases, len(found), " (see `runaway`)")
    note = f"{report.evidence.note} It does so as {which}. A bound or a constraint may be missing."
    return report.with_evidence(note=note), Causes(runaway=found)


def _with_nonconvex(report: Report, translation: Translation) -> tuple[Report, Causes]:
    name = translation.objective.name if report.evidence.nonconvex == OBJECTIVE else report.evidence.nonconvex
    if name not in translation.sources:
        return report, Causes()
    data = translation.sources[name].statement.data
    kind = "a bound of" if data.is_variable_type() else "constraint"
    kind = "the objective" if data is translation.objective else kind
    remark = f"The first part that could not be shown to be convex is {kind} '{data.name}'."
    return _with_remarks(report, [remark]), Causes(nonconvex=data.name)


def _with_remarks(report: Report, remarks: list[str]) -> Report:
    return report.with_evidence(remarks=(*remarks, *report.evidence.remarks))


def _listed(phrases: Sequence[str], count: int = 0, hint: str = "") -> str:
    """The phrases as "a, b and c". They may be the first of `count`, and then the hint says where the rest are."""
    *first, last = [*phrases, f"{count - len(phrases)} more{hint}"] if count > len(phrases) else phrases
    return f"{', '.join(first)} and {last}" if first else last
