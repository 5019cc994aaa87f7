"""Builds the Pyomo model: one component for each set, param, variable, objective and constraint.

`ModelBuilder` takes an interpreter that has run, and the options of the SIPAMPL convention. `build` returns the model.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException

from pyomo_sip.ampl import limits
from pyomo_sip.ampl.builder.convention import SipamplConvention
from pyomo_sip.ampl.builder.dialect import refuse_if_mathprog
from pyomo_sip.ampl.builder.domains import IndexDomain, IndexSetBuilder
from pyomo_sip.ampl.builder.names import attribute_names
from pyomo_sip.ampl.builder.symbolic import SymbolicEvaluator
from pyomo_sip.ampl.interpreter.indexing import Indexer, size_error
from pyomo_sip.ampl.interpreter.resolver import dimension
from pyomo_sip.ampl.interpreter.script import Interpreter
from pyomo_sip.ampl.interpreter.values import VariableRange
from pyomo_sip.ampl.operations import Between
from pyomo_sip.ampl.parser.source import AmplError, UnsupportedError
from pyomo_sip.ampl.parser.syntax import Entity, Key, factors
from pyomo_sip.modeling.components import SemiInfiniteConstraint

NO_OBJECTIVE = "no objective"
"""The key of `ModelBuilder.names` for the constant objective of a file that has none."""
_LEAST_COMBINATIONS, _FEWEST_MEMBERS = 500_000, 5  # needed before the work is extrapolated


def pyomo_key(key: Key) -> Any:
    return key[0] if len(key) == 1 else key or None


def domain_name(entity: Entity, allowed: VariableRange) -> str:
    if "binary" in entity.flags:
        return "Binary" if allowed.is_integer else "UnitInterval"
    return "Integers" if allowed.is_integer else "Reals"


def has_constant_default(entity: Entity) -> bool:
    default = entity.default
    return bool(entity.kind == "param" and default and not default.free_dummies() and entity not in entity.mentions)


class _WorkLimitError(AmplError):
    """A param needs too much work. Other errors in a param are deferred until it is used, but this one is not."""


def _within_limits(entity: Entity, keys: list[Key], indexer: Indexer) -> Iterator[Key]:
    """Yield the keys, and stop if the work so far, extrapolated to all of them, exceeds the limit."""
    spent = 0
    for done, key in enumerate(keys):
        before = indexer.combinations
        yield key
        spent += (indexer.combinations - before) * bool(done)  # the first includes work that all share
        if spent > _LEAST_COMBINATIONS and done >= _FEWEST_MEMBERS and spent / done * len(keys) > limits.COMBINATIONS:
            raise _WorkLimitError(entity.at, str(size_error(entity.at)))


class ModelBuilder:
    """It also keeps its decisions, such as the index sets and the active objective, for the code generator."""

    def __init__(self, script: Interpreter, index_prefix: str | None, moving_sets: bool) -> None:
        self.script, self.values = script, script.values
        self.entities = list(script.entities.values())
        self.model = pyo.ConcreteModel(script.sources.files[0].path.stem)
        self.names = attribute_names([*script.entities, NO_OBJECTIVE], self.model)
        self.convention = SipamplConvention(self.entities, index_prefix, moving_sets)
        self.symbolic = SymbolicEvaluator(self.values)
        self.components: dict[Entity, Any] = {}
        self.domains: dict[Entity, IndexDomain] = {}
        self.incomplete: set[Entity] = set()
        """The sets, params and defined variables that cannot be computed for all their members in order."""
        self.objective: tuple[Entity, Key] | None = None

    def build(self) -> pyo.ConcreteModel:
        if not any(entity.kind == "var" for entity in self.entities):
            raise AmplError(
                0, "the file declares no variable, so it holds no model. Give the model first, then its data."
            )
        for entity in self.entities:
            if entity.is_data:
                self._data(entity)
            elif entity.is_variable and entity not in self.convention.indexes:
                (self._variable if entity.kind == "var" else self._defined)(entity)
        domains = IndexSetBuilder(self.values, self.symbolic, self.convention)
        index_constraints = set(self.convention.index_constraints)
        for entity in self.entities:
            if entity.kind in ("minimize", "maximize"):
                self._objective(entity)
            elif entity.kind == "constraint" and entity.definition and entity not in index_constraints:
                self.symbolic.evaluate.indexer.check_size(entity.indexing, entity.definition, {})
                self._constraint(entity, domains.of(entity) if entity in self.convention.indexes else None)
        domains.check_unused()
        if self.objective is None:
            self.model.add_component(self.names[NO_OBJECTIVE], pyo.Objective(expr=0))
        differences = self.values.evaluate.dialect_differences | self.symbolic.evaluate.dialect_differences
        refuse_if_mathprog(differences, self.script, is_semi_infinite=bool(self.domains))
        return self.model

    def _add(self, entity: Entity, component: Any) -> Any:
        self.model.add_component(self.names[entity.name], component)
        self.components[entity] = component
        return component

    def keys(self, entity: Entity) -> list[Key]:
        return [key for key, _ in self.values.evaluate.each(entity.indexing, {})]

    def _index_sets(self, entity: Entity) -> list[Any]:
        if not entity.arity:
            return []
        sets = []
        for node in factors(entity.indexing) or [entity.indexing]:
            if node.op == "reference" and not node.args and node.value in self.components:
                sets.append(self.components[node.value])
            else:
                sets.append(_pyomo_set(self.values.evaluate.finite_set(node, {}), dimension(node)))
        return sets

    def _data(self, entity: Entity) -> None:
        """Add a set or a param. As in AMPL, a value that cannot be computed is an error only if it is used."""
        if self._is_huge_recursion(entity):
            self.incomplete.add(entity)
            return
        try:
            index_sets, options = self._index_sets(entity), {}
            if entity.default is not None and entity.arity and has_constant_default(entity):
                options["default"] = self.values.value_for(entity, entity.default, {})
            is_sparse = entity.arity and (options or not (entity.definition or entity.default))
            found = self._in_order(entity, list(entity.given) if is_sparse else self.keys(entity))
        except _WorkLimitError:
            raise
        except AmplError:
            self.incomplete.add(entity)
            return
        if any(isinstance(value, Between) for value in found.values()) or not (found or entity.arity):
            self.incomplete.add(entity)
        elif entity.kind == "param":
            within = pyo.Any if "symbolic" in entity.flags else pyo.Reals
            self._add(entity, pyo.Param(*index_sets, initialize=found, within=within, **options))
        elif entity.arity:
            members = {key: list(value) for key, value in found.items()}
            self._add(entity, pyo.Set(*index_sets, initialize=members, dimen=entity.dimension))
        else:
            self._add(entity, _pyomo_set(found[None], entity.dimension))

    def _is_huge_recursion(self, entity: Entity) -> bool:
        return entity in entity.mentions and not self.values.is_listable(entity)

    def _in_order(self, entity: Entity, keys: list[Key]) -> dict[Any, Any]:
        """The values for these keys. A recursive entity that needs later members first is marked `incomplete`."""
        if entity in entity.mentions:
            entity.cache.clear()
        found, members = {}, 0
        for key in _within_limits(entity, keys, self.values.evaluate.indexer):
            value = found[pyomo_key(key)] = self.values.look_up(entity, key, entity.at)
            members += len(value) if isinstance(value, (list, range)) else 0
            if members > limits.MEMBERS:
                entity.cache.clear()
                raise size_error(entity.at)
        if entity in entity.mentions and list(entity.cache) != keys:
            self.incomplete.add(entity)
        return found

    def _variable(self, entity: Entity) -> None:
        keys = self.keys(entity)
        component = self._add(entity, pyo.Var(*self._index_sets(entity)))
        members = self.symbolic.members[entity] = {key: component[pyomo_key(key)] for key in keys}
        for key, indices in self.values.evaluate.each(entity.indexing, {}):
            member, allowed = members[key], self.values.range_of(entity, indices)
            member.domain = getattr(pyo, domain_name(entity, allowed))
            if member.domain is not members[keys[0]].domain:
                raise UnsupportedError(entity.at, f"a mix of integer and real members in '{entity.name}'", "Split it.")
            member.bounds = [bound if math.isfinite(bound) else None for bound in allowed[:2]]
            if key in entity.fixed_or_dropped:
                member.fix(self.values.fixed_value(entity, key, allowed), skip_validation=True)
            else:
                member.set_value(self.values.start(entity, key), skip_validation=True)

    def _defined(self, entity: Entity) -> None:
        if self._is_huge_recursion(entity):
            raise AmplError(
                entity.at,
                f"the recursion of '{entity.name}' has more than the limit of {limits.BUILT:,} members. "
                "Make its set smaller.",
            )
        keys = self.keys(entity)
        self.symbolic.named[entity] = self._add(entity, pyo.Expression(*self._index_sets(entity)))
        for key in _within_limits(entity, keys, self.symbolic.evaluate.indexer):
            self.symbolic.look_up(entity, key, entity.at)
        if list(self.symbolic.members.get(entity, ())) != keys:
            self.incomplete.add(entity)

    def _objective(self, entity: Entity) -> None:
        """Add an objective. As in AMPL, the first one is active unless a command chose another."""
        assert entity.definition is not None
        evaluate = self.symbolic.evaluate
        found = {key: evaluate.number(entity.definition, inner) for key, inner in evaluate.each(entity.indexing, {})}
        sense = pyo.minimize if entity.kind == "minimize" else pyo.maximize
        component = pyo.Objective(*self._index_sets(entity), rule=_rule(found), sense=sense)
        self._add(entity, component)
        for key in found:
            is_chosen = self.script.objectives is None or (entity, key) in self.script.objectives
            if self.objective is None and key not in entity.fixed_or_dropped and is_chosen:
                self.objective = entity, key
            else:
                component[pyomo_key(key)].deactivate()

    def _constraint(self, entity: Entity, domain: IndexDomain | None) -> None:
        index_sets = self._index_sets(entity)
        if domain is None:
            component = pyo.Constraint(*index_sets, rule=_rule(self._relations(entity)))
        else:
            self.domains[entity] = domain
            component = self._semi_infinite(entity, index_sets, domain)
        try:
            self._add(entity, component)
        except (ValueError, PyomoException) as error:
            raise AmplError(entity.at, f"'{entity.name}' cannot be built. {' '.join(str(error).split())}") from None
        for key in entity.fixed_or_dropped:
            if pyomo_key(key) in component:
                component[pyomo_key(key)].deactivate()

    def _semi_infinite(self, entity: Entity, index_sets: list[Any], domain: IndexDomain) -> Any:
        relations: dict[Key, Any] = {}
        component = SemiInfiniteConstraint(
            *index_sets, domain.declared, rule=lambda _, *args: _or_skip(relations.get(args[:-1]))
        )
        [index] = component.indexes
        index.name_coordinates([axis.entity.label(axis.key) for axis in domain.axes])
        self.symbolic.substitute(domain.symbols(index.argument()))
        relations.update(self._relations(entity))
        return component

    def _relations(self, entity: Entity) -> dict[Key, Any]:
        members = self.symbolic.evaluate.each(entity.indexing, {})
        return {key: self.symbolic.relation(entity, key, indices) for key, indices in members}


def _or_skip(relation: Any) -> Any:
    return pyo.Constraint.Skip if relation is None else relation


def _rule(found: dict[Key, Any]) -> Any:
    """A dict in place of a rule function, so that the model can be pickled."""
    return {pyomo_key(key): value for key, value in found.items() if value is not None}


def _pyomo_set(members: Any, width: int) -> Any:
    if isinstance(members, range) and members and members.step == 1:
        return pyo.RangeSet(members[0], members[-1])
    return pyo.Set(initialize=list(members), dimen=width)
