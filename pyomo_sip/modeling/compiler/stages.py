"""Compilation of the second stage of a robust model: recourse variables and state variables.

In: a translation whose model declares them. Out: the same with start values for the decision rules, and with
`problem.stages` saying which variables are states. The functions at the end go the other way, and compute the recourse
and the states from an answer.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentSet
from pyomo.core import Constraint, value
from pyomo.dae import ContinuousSet

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.errors import SIPModelError
from pyomo_sip.modeling.compiler.domains import IndexDomains
from pyomo_sip.modeling.compiler.translation import Translation
from pyomo_sip.modeling.converter.expressions import ExpressionConverter
from pyomo_sip.modeling.converter.operators import as_node
from pyomo_sip.modeling.index import Index
from pyomo_sip.modeling.rewrite import uses
from pyomo_sip.modeling.robust.adjustable import Adjustable
from pyomo_sip.modeling.robust.declaration import declarations, guards
from pyomo_sip.modeling.statements import Statement
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.problem import Problem, Variable
from pyomo_sip.problem.states import States, is_plain
from pyomo_sip.reformulations.base import Decision
from pyomo_sip.reformulations.states.elimination import WithoutStates, states_at
from pyomo_sip.sets.base import IndexSet

_ROOM = 0.05  # implied bounds on a rule's constant are widened by this share of their range, so they are never active
_REACHED = 1e-9  # the relative accuracy to which a point of the set must reproduce the Params' values


def adjustables(model: Any) -> list[Adjustable]:
    return [declaration.adjustable for declaration in declarations(model) if declaration.adjustable is not None]


def with_stages(model: Any, translation: Translation, domains: IndexDomains) -> Translation:
    """Start each rule at its variable's value, and mark the states."""
    if not (found := adjustables(model)):
        return translation
    position = {id(var): j for j, var in enumerate(translation.variables)}
    variables, implied = translation.problem.variables[:], {}
    for adjustable in found:
        rules, deviations = adjustable.rules, adjustable.rules.present_deviations()
        for var, seen in adjustable.adjusted().items():
            (constant, _), *others = rules.terms(var, seen)
            if (j := position.get(id(constant))) is None:
                continue
            guess, scale = _guess(var, translation), rules.scale(var)
            rest = sum((c.value or 0.0) * math.prod(deviations[i] for i in factors) for c, factors in others)
            variables[j] = replace(variables[j], start=guess.start / scale - rest)
            lower, upper = sorted((guess.lower / scale, guess.upper / scale))
            if 0 < (room := _ROOM * (upper - lower)) < math.inf:
                implied[j] = lower - room, upper + room
    states = {position[id(var)]: var for var in states_of(model) if id(var) in position}
    stages = _states(model, translation, domains, states, implied)
    problem = replace(translation.problem, variables=variables, stages=stages)
    return replace(translation, problem=problem, varying=_StateValues(problem, translation.variables))


def _guess(var: Any, translation: Translation) -> Variable:
    """A Var's bounds and start. Without a value it starts inside the bounds, where functions are more often defined."""
    lower, upper = translation.contents.bounds(var)
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    start = var.value
    if start is None or not math.isfinite(start):
        room = min((upper - lower) / 2, max(abs(min(max(0.0, lower), upper)), 1.0))
        start = min(max(0.0, lower + room), upper - room)
    return Variable(var.name, lower, upper, min(max(start, lower), upper))


def _states(
    model: Any,
    translation: Translation,
    domains: IndexDomains,
    states: Mapping[int, Any],
    implied: dict[int, tuple[float, float]],
) -> States:
    """Describe the states for the solver.

    `states` maps positions in x to Vars. `implied` has bounds on the rules' constant terms that follow from the
    recourse variables' bounds. They are kept only where they are valid and the problem is nonlinear.
    """
    graph, declared = translation.problem.graph, declarations(model)
    indexes, axes = uncertain_indexes(model), {}
    for name, source in translation.sources.items() if states else ():
        bodies = [body for piece in source.pieces for body in piece.bodies]
        is_nominal = source.statement is translation.contents.objective and all(
            d.is_objective_nominal for d in declared
        )
        if (own := axes_of(source.indexes, indexes)) is not None:
            axes[name] = own
        elif not is_nominal and not states.keys().isdisjoint(graph.leaves(bodies, "x")):
            raise SIPModelError(
                f"'{name}' uses a state, but its point does not hold the uncertain Params as they were declared. With "
                "states, no set may depend on an uncertain Param, and the objective is nominal for all Params or for "
                "none. Describe all the Params by one set, in one call of robustify."
            )
    uncertain = domains.sets[domains.position(indexes)]
    members, point_for = [m for d in declared for m in d.members], _Preimage(model, translation, indexes, uncertain)
    is_nominal = bool(translation.contents.substitutes) and all(d.is_objective_nominal for d in declared)
    present = np.array([value(member, exception=False) for member in members], dtype=float)
    nominal, missed = point_for(present) if states or is_nominal else (np.zeros(uncertain.dim), [])
    is_nominal &= not missed
    for i in missed[:1] if states else ():
        raise SIPModelError(
            f"The states are needed at the Params' present values, but no deviation of the uncertainty set gives "
            f"'{members[i].name}' the value {present[i]:g} beside the others. Give the Params values from the set."
        )
    if implied and len(declared) == 1 and is_plain(uncertain) and not translation.problem.is_linear:
        # A rule's constant is its value at the centre. The bounds apply to it only if the centre is in the set.
        centre, missed = point_for(np.array([centre for centre, _ in declared[0].adjustable.rules.frames]))
        implied = implied if not missed and uncertain.contains(centre[None])[0] else {}
    else:
        implied = {}
    variables = {
        j: replace(_guess(var, translation), unit=translation.problem.variables[j].unit)
        for j, var in sorted(states.items())
    }
    timed = frozenset(j for j, var in states.items() if _is_timed(var))
    return States(variables, timed, uncertain, axes, implied, is_nominal, nominal)


def uncertain_indexes(model: Any) -> list[Index]:
    return [index for declaration in declarations(model) for index in declaration.indexes]


def axes_of(indexes: list[Index], wanted: list[Index]) -> tuple[int, ...] | None:
    """The positions of the `wanted` points' coordinates in a point over `indexes`; None if some are missing."""
    if not all(index in indexes for index in wanted):
        return None
    return tuple(itertools.chain.from_iterable(_axes(indexes, index) for index in wanted))


def _axes(indexes: list[Index], index: Index) -> range:
    first = sum(len(before.coordinates) for before in indexes[: indexes.index(index)])
    return range(first, first + len(index.coordinates))


def _is_timed(data: Any) -> bool:
    """Whether the component, or a block around it, is indexed by a ContinuousSet."""
    if data is None:
        return False
    sets = data.parent_component().index_set().subsets()
    return any(isinstance(each, ContinuousSet) for each in sets) or _is_timed(data.parent_block())


class _Preimage:
    """Finds the point of the uncertainty set that gives the Params certain values, by least squares.

    The Params are an affine function of the point. For most sets that is the identity, but not for some of PyROS's.
    """

    def __init__(self, model: Any, translation: Translation, indexes: list[Index], uncertain: IndexSet) -> None:
        graph, declared = translation.problem.graph, {guard.declaration: guard for guard in guards(model)}
        converter = ExpressionConverter(graph, _no_variable)
        converter.begin(lambda symbol: graph.coordinate(_axes(indexes, symbol.index)[symbol.position]), _no_variable)
        point = [each for guard in declared.values() for each in guard.values_of_members()]
        self._of = jacobian(graph, [as_node(graph, converter.defined(each)) for each in point], "u")
        self._start = (finite_or(uncertain.lower, 0.0) + finite_or(uncertain.upper, 0.0)) / 2

    def __call__(self, wanted: Array) -> tuple[Array, list[int]]:
        """The point, and the positions of the Params whose values it fails to give. A NaN in `wanted` is ignored."""
        point, known = self._start, ~np.isnan(wanted)
        for _ in range(2):  # the second step removes the first one's rounding
            values, entries = self._of(np.zeros(0), point[None])
            slopes, miss = self._of.dense(entries, len(point))[0], wanted - values[:, 0]
            point = point + np.linalg.lstsq(slopes[known], miss[known], rcond=None)[0]
        sizes = np.abs(wanted) + np.abs(slopes) @ (np.abs(point) + np.abs(self._start) + 1)
        return point, np.flatnonzero(np.abs(miss) > _REACHED * sizes).tolist()


def _no_variable(leaf: Any) -> Any:
    raise SIPModelError(f"With states, the uncertainty set cannot depend on '{leaf}'. Fix it, or use a fixed set.")


def recourse_values(model: Any, values: Iterable[tuple[Any, float]] = ()) -> list[tuple[Any, float]]:
    """Each recourse Var with its rule's value at the Params' present values.

    The coefficients are taken from `values` if they are there, and otherwise from the model.
    """
    given, found = {id(var): number for var, number in values}, []
    for adjustable in adjustables(model):
        deviations = adjustable.rules.present_deviations()
        for var, seen in adjustable.adjusted().items():
            terms = list(adjustable.rules.terms(var, seen))
            numbers = [given.get(id(coefficient), coefficient.value) for coefficient, _ in terms]
            if None not in numbers:
                powers = (math.prod(deviations[i] for i in factors) for _, factors in terms)
                total = math.fsum(number * power for number, power in zip(numbers, powers, strict=True))
                found.append((var, total * adjustable.rules.scale(var)))
    return found


def with_recourse(translation: Translation, values: list[tuple[Any, float]]) -> list[tuple[Any, float]]:
    """Add the recourse's values to an answer's, and drop states that have no solution at the present Params."""
    if translation.problem.stages is None:
        return values
    solved = [(var, number) for var, number in values if not math.isnan(number)]
    ruled = recourse_values(translation.objective.model(), solved)
    return solved + [(var, number) for var, number in ruled if id(var) in translation.contents.substitutes]


class _StateValues:
    """Solves for the states at a constraint's index point. Results are cached, since constraints share points."""

    def __init__(self, problem: Problem, variables: list[Any]) -> None:
        self._problem, self._variables = problem, variables
        self._known: dict[tuple[bytes, bytes], list[tuple[Any, float]]] = {}

    def __call__(self, x: Array, name: str, point: Array) -> list[tuple[Any, float]]:
        if (axes := self._problem.stages.axes.get(name)) is None:
            return []
        own = point[None, list(axes)]
        if (key := (x.tobytes(), own.tobytes())) not in self._known:
            self._known[key] = [(self._variables[j], float(y[0])) for j, y in states_at(self._problem, x, own).items()]
        return self._known[key]


def states_of(model: Any) -> ComponentSet:
    """All the state Vars of a model."""
    return ComponentSet(var for adjustable in adjustables(model) for var in adjustable.determined())


def state_equations(statements: Iterable[Statement], ids: Collection[int]) -> list[Statement]:
    """The equalities that use a Var with one of these ids."""
    equalities = (s for s in statements if ids and s.data.ctype is Constraint and s.data.equality)
    return [statement for statement in equalities if uses(statement.expr, ids)]


def without_states(translation: Translation) -> Translation:
    """Replace each state by the solution of its equations, to evaluate constraints at the present values."""
    if translation.problem.stages is None:
        return translation
    step = WithoutStates()
    problem = step.apply(translation.problem)
    variables = [translation.variables[j] for j in step.kept] or [None]
    values = [0.0 if var is None else var.value for var in variables]
    if None not in values:
        step.invert(Decision(np.array(values, dtype=float)))  # refuses states that have a second, worse solution
    return replace(translation, problem=problem, variables=variables, varying=Translation.varying)
