"""Adjustable robust optimisation: variables that take their values once the uncertain Params are known.

A recourse variable is replaced by a decision rule, which is a polynomial in the Params. A state variable is determined
at each point by the model's equalities.

In: the arguments `recourse`, `states`, `decisions` and `degree` of `robustify`. Out: an `Adjustable`, which rewrites
the model's statements each time they are read.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core import Block, Reference, Var
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.relational_expr import RangedExpression
from pyomo.dae import DerivativeVar

from pyomo_sip.errors import SIPModelError
from pyomo_sip.modeling.region import leaves_of
from pyomo_sip.modeling.rewrite import nodes
from pyomo_sip.modeling.robust.decision_rules import DecisionRules
from pyomo_sip.modeling.robust.declaration import EVERY_BLOCK, Declaration, declarations
from pyomo_sip.modeling.statements import ModelContents, Statement

_HIGHEST_DEGREE = 2
_STATE, _DECISION = "state", "decision"
_VARS = Var, DerivativeVar


@dataclass(eq=False)
class Adjustable:
    """The recourse and the states of one declaration.

    Indexed Vars and Blocks are stored whole, so members that a discretisation adds later are included.
    """

    recourse: list[tuple[Any, tuple[int, ...]]]
    """Each Var or member, with the positions of the Params that it may depend on."""
    states: list[Any]
    rules: DecisionRules
    decisions: list[Any] | None = None
    """If they are given, every Var that is named nowhere is a state."""

    def roles(self) -> ComponentMap:
        """Each free Var that is named, with `_STATE`, `_DECISION`, or the positions of the Params that it may see.

        A Var that is named by itself keeps that role. Any other has that of the innermost Block that holds it,
        unless it is the coefficient of a rule.
        """
        items = [*self.recourse, *((s, _STATE) for s in self.states), *((d, _DECISION) for d in self.decisions or ())]
        items.sort(key=lambda item: _depth(item[0]))
        roles = ComponentMap((var, role) for given, role in items for var in _members(given) if not var.fixed)
        for other in self._all() if self.decisions is not None or any(g.ctype is Block for g, _ in items) else ():
            roles.update((coefficient, _DECISION) for coefficient in other.rules.coefficients.values())
        return roles

    def _all(self) -> list[Adjustable]:
        return [declaration.adjustable for declaration in declarations(self.rules.block) if declaration.adjustable]

    def adjusted(self) -> ComponentMap:
        """Each Var that has a rule, with the positions of its Params. A Var with no Params has no rule."""
        pairs = self.roles().items() if self.recourse and self.rules.degree else ()
        return ComponentMap((var, seen) for var, seen in pairs if seen and isinstance(seen, tuple))

    def determined(self) -> ComponentSet:
        """The state Vars. They include the derivatives of states and of recourse, whether listed or not."""
        listed, ruled, model = self.roles(), self.adjusted(), self.rules.block.model()
        given = ComponentSet(var for var, role in listed.items() if role == _STATE)
        if self.decisions is not None:
            named = {id(var) for other in self._all() for var in other.roles()}
            given.update(var for var in _members(self.rules.block) if var not in listed and id(var) not in named)
        changing = {id(var.parent_component()) for var in (*given, *ruled)}
        for component in model.component_objects(_VARS):
            if isinstance(component, DerivativeVar) and id(of := component.get_state_var()) in changing:
                given.update(v for key, v in component.items() if v not in listed and _follows(of, key, given, ruled))
        return ComponentSet(var for var in given if not var.fixed)

    @property
    def variables(self) -> list[Any]:
        return [*self.adjusted(), *self.determined()]

    def rewrite(self, contents: ModelContents, declaration: Declaration) -> ModelContents:
        """Substitute the rules for the recourse, and make each statement with a state range over the uncertainty sets.

        The bounds of both kinds of variable become constraints, which must hold at every point.
        """
        ruled, states = self.adjusted(), self.determined()
        everything = declarations(self.rules.block)
        changing, used = {id(var) for var in (*ruled, *states)}, dict[int, Any]()

        def ranged(statement: Statement, over: list[Declaration]) -> Statement:
            own = [leaf for leaf in nodes(statement.expr) if id(leaf) in changing]
            used.update((id(var), var) for var in own)
            if not any(var in states for var in own):
                return statement
            indexes = [*statement.indexes, *(index for d in over for index in d.indexes)]
            return replace(statement, indexes=list(dict.fromkeys(indexes)))

        goal = contents.objective and ranged(contents.objective, [d for d in everything if not d.is_objective_nominal])
        constraints = [ranged(statement, everything) for statement in contents.constraints]
        _require_continuous(used.values())
        owners: list[Any] = [*contents.statements, *everything]
        for index in {index for owner in owners for index in owner.indexes}:
            for var in (leaf for leaf in leaves_of(index.declared) if id(leaf) in changing):
                raise SIPModelError(
                    f"The set {index.declared} depends on '{var.name}', which is recourse or a state. "
                    "Range over a fixed set, and map it in the rule, as in t = x * s."
                )
        for var in list(used.values()):
            if (relation := _within(var, *contents.bounds(var))) is not None:
                constraints.append(ranged(Statement(var, var.name, relation), everything))
        rules = {id(var): self.rules.polynomial(var, seen) for var, seen in ruled.items() if id(var) in used}
        return replace(contents, objective=goal, constraints=constraints, substitutes={**contents.substitutes, **rules})


def _follows(of: Any, key: Any, given: ComponentSet, ruled: ComponentMap) -> bool:
    """Whether the derivative of `of[key]` is a state, as it is if that Var is a state, is recourse or is fixed."""
    return key in of and (of[key] in given or of[key] in ruled or of[key].fixed)


def _within(var: Any, lower: Any, upper: Any) -> Any:
    if lower is None:
        return None if upper is None else var <= upper
    return lower <= var if upper is None else RangedExpression((lower, var, upper), False)


def _members(given: Any) -> Iterable[Any]:
    """The members of a Var or a Param, or the Vars of a Block."""
    members = given.values() if given.is_indexed() else [given]
    if given.ctype is not Block:
        return members
    return [var for block in members for var in block.component_data_objects(_VARS, descend_into=EVERY_BLOCK)]


def _depth(given: Any) -> float:
    """How many Blocks lie round a Block. A Var lies deeper than any."""
    if given.ctype is not Block:
        return math.inf
    return 0 if given.parent_block() is None else 1 + _depth(given.parent_block())


def _require_continuous(variables: Iterable[Any]) -> None:
    for var in variables:
        if not var.is_continuous():
            raise SIPModelError(
                f"robustify: '{var.name}' is discrete, so it can be neither a state nor a polynomial in the Params. "
                "Leave it out of `recourse` and `states`, or name it in `decisions`, so that it is chosen beforehand."
            )


def declare(
    model: Any, declaration: Declaration, recourse: Any, states: Any, decisions: Any, degree: Any
) -> Adjustable | None:
    """Check the arguments of `robustify`, and return None if they name no Var. The model is not changed."""
    if not isinstance(degree, Integral) or isinstance(degree, bool) or not 0 <= int(degree) <= _HIGHEST_DEGREE:
        raise SIPModelError(f"robustify: degree is 0, 1 or 2, not {degree!r}.")
    position = {id(member): i for i, member in enumerate(declaration.members)}
    items, given_states = list(_items(_nested(recourse), position)), _flat(_nested(states))
    decided = None if decisions is None else _flat(_nested(decisions))
    if not items and not given_states and decided is None:
        return None
    # A Reference and its Var may both be among the states, as they are in a list of a flowsheet's components.
    taken = {id(var): "" for d in declarations(model) if d.adjustable for var in d.adjustable.roles()}
    taken |= dict.fromkeys(position, "")
    arguments = {"recourse": [item for item, _ in items], "states": given_states, "decisions": decided or []}
    for argument, given in ((argument, given) for argument, own in arguments.items() for given in own):
        if getattr(given, "ctype", None) not in (*_VARS, Block):
            raise SIPModelError(
                f"robustify: `{argument}` takes Vars, their members or Blocks, and '{getattr(given, 'name', given)}' "
                "is none."
            )
        for part in given.values() if given.is_indexed() else [given]:
            if part.model() is not model.model():
                raise SIPModelError(f"robustify: '{part.name}' in `{argument}` belongs to another model.")
            if id(part) in taken and (taken[id(part)] != argument or argument == "recourse"):
                raise SIPModelError(
                    f"robustify: '{part.name}' is given twice. A variable is uncertain, a decision, recourse or a "
                    "state, and once."
                )
            taken[id(part)] = argument
    adjustable = Adjustable(items, given_states, DecisionRules(model, declaration, int(degree)), decided)
    _require_continuous(adjustable.variables)
    return adjustable


def _nested(given: Any) -> Any:
    """Convert any containers to nested lists. A mapping becomes its pairs, and a slice of Vars a Reference."""
    if isinstance(given, IndexedComponent_slice):
        return list(given) if (reference := Reference(given)).ctype is Block else reference
    if hasattr(given, "ctype") or isinstance(given, str) or not isinstance(given, Iterable):
        return [] if given is None else given
    return [_nested(item) for item in (given.items() if isinstance(given, Mapping) else given)]


def _flat(given: Any) -> list[Any]:
    return [leaf for item in given for leaf in _flat(item)] if isinstance(given, list) else [given]


def _items(given: Any, position: Mapping[int, int]) -> Iterator[tuple[Any, tuple[int, ...]]]:
    """Each Var of `recourse`, with the positions of the Params that it may depend on."""
    if not isinstance(given, list):
        yield given, tuple(position.values())
    elif len(given) == 2 and (seen := _seen(given, position)) is not None:
        yield from ((var, seen) for var in _flat(given[0]))
    else:
        for part in given:
            yield from _items(part, position)


def _seen(pair: list[Any], position: Mapping[int, int]) -> tuple[int, ...] | None:
    """The positions of the Params in `(var, params)`; None if the pair is two items of `recourse`."""
    given = _flat(pair[1])
    params = [m for param in given for m in (_members(param) if hasattr(param, "ctype") else [param])]
    if any(getattr(p, "ctype", None) in (*_VARS, Block) and id(p) not in position for p in (params or given)):
        return None
    for param in (param for param in params if id(param) not in position):
        raise SIPModelError(
            f"robustify: recourse can see only the uncertain Params, and '{getattr(param, 'name', param)}' is not "
            "one of them. Write an item as (var, params)."
        )
    return tuple(sorted({position[id(param)] for param in params}))
