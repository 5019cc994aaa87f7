"""Discretisation of a semi-infinite model: the transformation `sip.sample`.

In: a model, and either a number of points or the points themselves. Out: the same model, changed in place, with a copy
of each semi-infinite constraint for each point. The points are mutable Params, and any Pyomo solver can take the
result. A worst-case objective is put in epigraph form.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Constraint, Objective, Param, Set, Var, maximize, quicksum
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    Expr_ifExpression,
    MaxExpression,
    MinExpression,
    NPV_Expr_ifExpression,
    PowExpression,
    UnaryFunctionExpression,
)
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.relational_expr import RangedExpression

from pyomo_sip.arrays import Array
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.atoms import ATOMS, may_be_undefined
from pyomo_sip.expressions.atoms.nonsmooth import extreme_by_abs
from pyomo_sip.expressions.nodes import Graph
from pyomo_sip.limits import MOST_POINTS, check_coordinates
from pyomo_sip.modeling.compiler.domains import IndexDomains
from pyomo_sip.modeling.compiler.hints import HintReader
from pyomo_sip.modeling.dae.lookups import times_in
from pyomo_sip.modeling.dae.trajectories import Trajectories
from pyomo_sip.modeling.given_points import keys_by_name, points_by_name, present_sets
from pyomo_sip.modeling.index import Coordinate, Index
from pyomo_sip.modeling.pyomo_internals import on_unknown_nl_function
from pyomo_sip.modeling.rewrite import LOOKUPS, indexes_in, nodes, rewritten
from pyomo_sip.modeling.validation import naming, require_concrete
from pyomo_sip.problem.spreading import joined
from pyomo_sip.sampled_model.moving_sets import MovingSamples
from pyomo_sip.sampled_model.scenarios import StateScenarios
from pyomo_sip.sampled_model.uncertainty import ExplicitUncertainty
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import BoxGeometry
from pyomo_sip.sets.lattice import LatticeGeometry
from pyomo_sip.sets.unbounded import UnboundedBox


def sample(model: Any, *, n_points: int | None = None, points: Any = None) -> None:
    require_concrete(model)
    on_unknown_nl_function(_refuse_for_nl)
    if n_points is not None and (
        points is not None or not isinstance(n_points, Integral) or not 1 <= n_points <= MOST_POINTS
    ):
        raise SIPModelError(
            f"sip.sample takes either n_points=, a whole number from 1 to {MOST_POINTS}, or points=. Give one of them."
        )
    graph, trajectories = Graph(), Trajectories(model)
    domains = IndexDomains(graph, model)
    moving = MovingSamples(graph, domains)
    indexes: dict[str, list[Index]] = {}
    sets, expressions, hints = {}, {}, {}
    uncertainty = ExplicitUncertainty(model)
    hint_reader = HintReader(uncertainty.statements)
    for statement in uncertainty.statements:
        with naming(statement.data):
            expression = expressions[statement.name] = statement.written_out(_plain(statement.expr, trajectories))
            if found := list(dict.fromkeys(statement.indexes + indexes_in(expression))):
                indexes[statement.name], sets[statement.name] = found, domains.sets[domains.position(found)]
                expressions[statement.name] = moving.stretched(expression, found)
                hints[statement.name] = hint_reader.of(statement.name, found, sets[statement.name])
    if points is None:
        check_coordinates("n_points", n_points, max((domain.dim for domain in domains.sets), default=0))
        count = n_points or max(sum(not var.fixed for var in model.component_data_objects(Var)), 1)
        spread = {id(domain): _spread(moving.fixed(domain), count) for domain in domains.sets}
        chosen = {name: spread[id(domain)] for name, domain in sets.items()}
        for name, hinted in hints.items():
            if hinted is not None and len(hinted):
                more = moving.shares(sets[name], hinted)
                chosen[name] = joined(chosen[name], more[moving.fixed(sets[name]).contains(more)])
    else:
        given = points_by_name(points, present_sets(graph, sets, moving.x), keys_by_name(indexes))
        chosen = {name: moving.shares(sets[name], array) for name, array in given.items()}
    scenarios = StateScenarios(model, uncertainty.statements, indexes, chosen)

    # Nothing has been changed up to here, so an error leaves the model as it was.
    groups: dict[int, dict[str, Any]] = {}
    for statement, data in zip(uncertainty.statements, uncertainty.commit(), strict=True):
        groups.setdefault(id(data.parent_component()), {})[statement.name] = data
    for group in groups.values():
        own = dict.fromkeys(index for name in group for index in indexes.get(name, []))
        _replace(group, expressions, indexes, scenarios, [e for index in own for e in moving.extents.get(index, [])])


def _spread(domain: IndexSet, count: int) -> Array:
    """Up to `count` points: an even grid on a line, all of a small lattice, or else extreme points and random ones."""
    if domain.whole.all() and domain.count <= count:
        return np.vstack([points for points, _ in domain.cover()])
    if isinstance(domain, BoxGeometry | LatticeGeometry) and domain.dim == 1:
        return domain.project(np.linspace(domain.lower, domain.upper, count))
    if isinstance(domain, UnboundedBox) and domain.dim == 1:
        is_line = bool(np.isinf([domain.lower, domain.upper]).all())
        return domain.spread((np.arange(count)[:, None] + is_line) / (count + is_line))
    return np.vstack([domain.landmarks(), domain.sample(np.random.default_rng(0), count)])[:count]


def _refuse_for_nl(name: str) -> None:
    if name in ATOMS:
        raise SIPModelError(
            f"Pyomo's NL format lacks the function '{name}', which this model applies to a variable. Solve it with "
            "SolverFactory('sip_anneal'), or write it with Pyomo's intrinsic functions."
        ) from None


def _plain(expression: Any, trajectories: Trajectories) -> Any:
    """Rewrite `maximum`, `minimum`, `Expr_if` and lookups at a symbolic time in forms that Pyomo's writers take."""
    inner_lookups: set[int] = set()

    def replace(node: Any, args: list[Any]) -> Any:
        if isinstance(node, (MaxExpression, MinExpression)) and node.is_potentially_variable():
            return extreme_by_abs(args, 1 if isinstance(node, MaxExpression) else -1)
        if isinstance(node, Expr_ifExpression) and not is_potentially_variable(args[0]):
            return _switched(*args)
        if isinstance(node, LOOKUPS) and id(node) not in inner_lookups:
            return _piecewise(node, trajectories)
        return None

    def note(node: Any, args: list[Any]) -> None:
        if isinstance(node, LOOKUPS):
            inner_lookups.add(id(args[0]))

    rewritten(expression, note)
    return rewritten(expression, replace)


def _switched(condition: Any, then: Any, otherwise: Any) -> Any:
    """An `Expr_if` whose condition has only Params, as a weighted sum of its branches if both are always defined.

    In Pyomo's own form, HiGHS's interface takes it for nonlinear and the NL writer fails.
    """
    if not (is_potentially_variable(then) or is_potentially_variable(otherwise)):
        return NPV_Expr_ifExpression((condition, then, otherwise))
    switch = NPV_Expr_ifExpression((condition, 1, 0))
    if any(_may_be_undefined(node) for branch in (then, otherwise) for node in nodes(branch)):
        return Expr_ifExpression((switch, then, otherwise))
    return switch * then + (1 - switch) * otherwise


def _may_be_undefined(node: Any) -> bool:
    if isinstance(node, UnaryFunctionExpression):
        return may_be_undefined(node.getname())
    if isinstance(node, PowExpression):
        return not (isinstance(node.args[1], Integral) and int(node.args[1]) >= 0)
    return isinstance(node, DivisionExpression) and not isinstance(node.args[1], Real)


def _piecewise(lookup: Any, trajectories: Trajectories) -> Any:
    """A lookup as the sum of every element's polynomial, each multiplied by the indicator of its element."""
    symbols, parts = times_in(lookup), []
    for choice in itertools.product(*(trajectories.elements(continuous) for _, continuous in symbols)):
        part = _plain(
            trajectories.polynomial(lookup, {id(s): e for (s, _), e in zip(symbols, choice, strict=True)}), trajectories
        )
        for (symbol, continuous), element in zip(symbols, choice, strict=True):
            after_start = 1 if element.start == continuous.first() else _switched(symbol > element.start, 1, 0)
            part = _switched(symbol <= element.end, after_start, 0) * part
        parts.append(part)
    return quicksum(parts)


def _sides(relation: Any) -> list[tuple[tuple[str, ...], Any]]:
    """Split a range with variable limits into two rows, since no writer takes it. Each has a suffix for its key."""
    if not isinstance(relation, RangedExpression) or not any(map(is_potentially_variable, relation.args[::2])):
        return [((), relation)]
    lower, body, upper = relation.args
    sides = [(("lower",), lower, body), (("upper",), body, upper)]
    return [(side, left <= right) for side, left, right in sides if left is not None and right is not None]


def _replace(
    named: Mapping[str, Any],
    expressions: Mapping[str, Any],
    indexes: Mapping[str, list[Index]],
    scenarios: StateScenarios,
    extents: list[Any],
) -> None:
    """Replace the active members of one component by their copies. `extents` are constrained to be nonnegative."""
    names, members = list(named), list(named.values())
    component = members[0].parent_component()
    if not any(name in indexes for name in names):
        for data, name in zip(members, names, strict=True):
            if expressions[name] is not data.expr:
                data.set_value(expressions[name])
        return
    block, label = component.parent_block(), component.local_name

    def add(suffix: str, new: Any) -> Any:
        block.add_component(unique_component_name(block, label + suffix), new)
        return new

    holders: dict[Any, Any] = {}
    copies: dict[Any, Any] = {}
    for data, name in zip(members, names, strict=True):
        key = data.index() if isinstance(data.index(), tuple) else () if data.index() is None else (data.index(),)
        if name not in indexes:
            copies[(*key, 0)] = expressions[name]
            continue
        array = scenarios.points[name]
        if (identity := (array.shape, array.tobytes())) not in holders:
            values = {place: float(value) for place, value in np.ndenumerate(array)}
            holders[identity] = add(
                "_points", Param(range(len(array)), range(array.shape[1]), initialize=values, mutable=True)
            )
        columns = {id(c): j for j, c in enumerate(c for index in indexes[name] for c in index.coordinates)}
        for i in range(len(array)):
            copies[(*key, i)] = rewritten(
                expressions[name],
                lambda node, _: (
                    holders[identity][i, columns[id(node)]]
                    if type(node) is Coordinate
                    else scenarios.copy(node, name, i)
                ),
            )
    copies = {key + side: part for key, copy in copies.items() for side, part in _sides(copy)}
    copies = {key if len(key) > 1 else key[0]: copy for key, copy in copies.items()}

    sense = members[0].sense if component.ctype is Objective else None
    block.del_component(component)
    if extents:
        add("_extent", Constraint(range(len(extents)), rule={i: extent >= 0 for i, extent in enumerate(extents)}))
    if sense is not None:
        level = add("_level", Var())
        add("", Objective(expr=level, sense=sense))
        copies = {key: copy >= level if sense == maximize else copy <= level for key, copy in copies.items()}
    add("" if sense is None else "_bounds", Constraint(Set(initialize=list(copies), dimen=None), rule=copies))
