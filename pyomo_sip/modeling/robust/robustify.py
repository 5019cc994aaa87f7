"""`robustify`: declaring that some Params of an existing model are uncertain.

In: a model, the Params and their set. Out: the same model with a `Declaration` attached, its uncertain bounds moved to
constraints, and a Var for the coefficients of any decision rules.
"""

from __future__ import annotations

from collections.abc import Container, Iterable
from numbers import Integral
from typing import Any

from pyomo.common.collections import ComponentSet
from pyomo.core import Block, Constraint, Objective, Param, Var
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.dae import ContinuousSet

from pyomo_sip.errors import SIPModelError
from pyomo_sip.modeling.components import own_indexes
from pyomo_sip.modeling.index import Index
from pyomo_sip.modeling.index_sets import DeclaredSet, declared
from pyomo_sip.modeling.keyed_arguments import best_matching
from pyomo_sip.modeling.pyomo_internals import own_unit
from pyomo_sip.modeling.region import leaves_of
from pyomo_sip.modeling.rewrite import uses
from pyomo_sip.modeling.robust.adjustable import declare
from pyomo_sip.modeling.robust.affine_image import AffineImage
from pyomo_sip.modeling.robust.bounds import frozen_bounds, move_bounds, uncertain_bounds
from pyomo_sip.modeling.robust.declaration import EVERY_BLOCK, Declaration, add_guard, declarations
from pyomo_sip.modeling.robust.derived_data import DerivedData
from pyomo_sip.modeling.robust.disjuncts import transformation_blocks
from pyomo_sip.modeling.robust.edited_bounds import present_bounds, refuse_rescaled_bounds
from pyomo_sip.modeling.robust.preprocessed import refuse_preprocessed
from pyomo_sip.modeling.set_units import in_units
from pyomo_sip.modeling.validation import require_concrete
from pyomo_sip.modeling.worst_case_value import evaluate_at_worst_case


def robustify(
    model: Any,
    params: Any,
    over: Any,
    recourse: Any = (),
    states: Any = (),
    degree: int = 1,
    objective: str = "worst",
    *,
    decisions: Any = None,
) -> None:
    """Declare some Params of a model uncertain, so that its constraints and bounds must hold for all their values.

    The model is changed in place, and the declaration also covers what is added later, by hand or by a transformation.
    Constraints stay as they are written. An uncertain bound moves to a new constraint, `<variable>_robust_bounds`.

    Args:
        model: A concrete model.
        params: Mutable Params or fixed Vars, or their members. They go to the set's coordinates by key or name if
            those have any, and otherwise in order.
        over: The uncertainty set: an index set, which is converted to the Params' units, or one of PyROS's sets.
        recourse: Vars that are chosen once the Params are known, each as a polynomial in them. An item
            `(var, params)` depends on those Params only.
        states: Vars that the model's equalities determine for each value of the Params.
        degree: The degree of the recourse's polynomials: 0, 1 or 2.
        objective: `"worst"` takes the objective at its worst, and `"nominal"` at the Params' present values.
        decisions: The Vars that are chosen in advance. If they are given, every other free Var that is not `recourse`
            is a state. In all three arguments, a Block stands for those of its free Vars that are not named otherwise.

    Examples:
        A part takes between 2 and 4 hours to make, and there are 100 hours:

        >>> import pyomo.environ as pyo
        >>> from pyomo_sip import Interval, robustify
        >>> m = pyo.ConcreteModel()
        >>> m.hours = pyo.Param(initialize=3, mutable=True)
        >>> m.parts = pyo.Var(bounds=(0, None))
        >>> m.output = pyo.Objective(expr=m.parts, sense=pyo.maximize)
        >>> m.shift = pyo.Constraint(expr=m.hours * m.parts <= 100)
        >>> robustify(m, m.hours, Interval(2, 4))
        >>> round(pyo.SolverFactory("sip_anneal").solve(m).sip.value, 6)
        25.0
    """
    require_concrete(model)
    if objective not in ("worst", "nominal"):
        raise SIPModelError(f"robustify: objective is 'worst' or 'nominal', not {objective!r}.")
    earlier = declarations(model)
    members, wholes = _members(params, earlier)
    keys = dict(zip(map(id, members), _keys(params, members), strict=False))
    if chosen := declared(over):
        over, members = _fitted(chosen, members, list(keys.values()))
    declaration = Declaration(members, *_point(members, keys, over), objective == "nominal", wholes=wholes)
    adjustable = declaration.adjustable = declare(model, declaration, recourse, states, decisions, degree)
    ids = set(map(id, members))
    bounds = list(uncertain_bounds(model, ids))
    sizes_a_set = any(id(leaf) in ids for d in earlier for index in d.indexes for leaf in leaves_of(index.declared))
    is_used = bounds or sizes_a_set or will_grow(model) or _is_used(model, ids)
    derived = DerivedData(model.model(), declaration)
    refuse_preprocessed(model, members)
    refuse_rescaled_bounds(model.model(), earlier, ids)
    if not (is_used or derived.found or any(frozen_bounds(model.model(), ids, ComponentSet()))):
        raise SIPModelError(
            f"robustify: no constraint, bound or objective of '{model.name}' uses the Params, "
            f"such as '{members[0].name}'. Call it on the finished model, and keep pyo.value away from them."
        )

    # Nothing has been changed up to here, so an error leaves the model as it was.
    declaration.follows_gdp = bool(transformation_blocks(model))
    move_bounds(model, bounds, declaration)
    declaration.left_bounds, declaration.unrelated = present_bounds(model), derived.unrelated
    if adjustable is not None:
        adjustable.rules.attach(adjustable.adjusted())
    for data in model.component_data_objects(Objective):
        if objective == "worst" and uses(data.expr, ids):
            evaluate_at_worst_case(data)
    inner = [block for block in model.block_data_objects(descend_into=Block) if block is not model]
    for block in [model, *(block for block in inner if _is_used(block, ids))]:
        add_guard(block, declaration)  # a block can be solved or cloned by itself


def _point(members: list[Any], keys: dict[int, Any], over: Any) -> tuple[list[Index], list[Any]]:
    """The symbolic points, and each member as an expression in them."""
    if isinstance(over, DeclaredSet):
        images = [AffineImage(over)]
    else:
        from pyomo_sip.modeling.robust.pyros_sets import from_pyros

        images = from_pyros(over)
    if (dim := sum(image.dim for image in images)) != len(members):
        raise SIPModelError(
            f"robustify: the dimensions differ: {len(members)} Params and a set of dimension {dim}. "
            "Give one Param for each coordinate."
        )
    indexes: list[Index] = []
    point: list[Any] = []
    for image in images:
        own = members[len(point) : len(point) + image.dim]
        names = [member.name for member in own]
        is_direct = image.matrix is None
        indexes.append(Index(image.source, "uncertain" if is_direct else "deviation", names if is_direct else None))
        indexes[-1].param_keys = [keys[id(member)] for member in own if keys and is_direct]
        point += image.of(indexes[-1].coordinates)
    return indexes, point


def will_grow(model: Any) -> bool:
    """Whether the model has a ContinuousSet that is not discretised yet, and so will gain constraints."""
    return any("scheme" not in s.get_discretization_info() for s in model.model().component_objects(ContinuousSet))


def _is_used(block: Any, ids: Container[int]) -> bool:
    return any(
        uses(data.expr, ids) or any(id(leaf) in ids for i in own_indexes(data) for leaf in leaves_of(i.declared))
        for data in block.component_data_objects((Constraint, Objective), descend_into=EVERY_BLOCK)
    )


def _members(params: Any, earlier: list[Declaration]) -> tuple[list[Any], list[Any]]:
    """The uncertain scalars, and the indexed components that were given whole."""
    params = list(params) if isinstance(params, IndexedComponent_slice) else params
    is_one = hasattr(params, "ctype") or not isinstance(params, Iterable) or isinstance(params, str)
    given = [params] if is_one else list(params)
    given = [each for item in given for each in (item if isinstance(item, IndexedComponent_slice) else [item])]
    members = []
    for param in given:
        ctype = getattr(param, "ctype", None)
        if ctype not in (Param, Var):
            raise _not_uncertain(param)
        if not param.is_indexed():
            members.append(param)
        elif ctype is Param and not (param.mutable or param.is_reference()):
            raise _not_uncertain(param)
        else:
            members += [param[key] for key in (param if param.is_reference() else param.index_set())]
    for member in members:
        if not hasattr(member, "ctype") or not (
            member.fixed if member.is_variable_type() else member.parent_component().mutable
        ):
            raise _not_uncertain(member)
    if not members:
        raise SIPModelError("robustify: no Params were given. Give one for each coordinate of the set.")
    if len(set(map(id, members))) < len(members):
        raise SIPModelError("robustify: a Param is given twice. Give each once, in the order of the set's coordinates.")
    taken = {id(member) for declaration in earlier for member in declaration.members}
    for member in (member for member in members if id(member) in taken):
        raise SIPModelError(
            f"robustify: '{member.name}' is uncertain already. To try another set, robustify a clone of the nominal "
            "model, or describe the set by mutable Params."
        )
    return members, [param for param in given if param.is_indexed()]


def _keys(params: Any, members: list[Any]) -> list[Any]:
    """What a table may call each member: its key, or the name of a scalar."""
    [only, *others] = params if isinstance(params, (list, tuple)) else [params]
    if not others and isinstance(only, IndexedComponent_slice):
        return [] if any(each.is_indexed() for each in only) else list(only.wildcard_keys())
    if not others and getattr(only, "is_reference", bool)():
        return list(only)
    keys = [member.local_name if member.index() is None else member.index() for member in members]
    are_several = len({id(member.parent_component()) for member in members}) > 1
    return [] if are_several and any(isinstance(key, Integral) for key in keys) else keys  # p[1] is not q[1]


def _in_order_of(over: DeclaredSet, members: list[Any], keys: list[Any]) -> list[Any]:
    """The members in the order of the set's coordinates, if those carry the members' keys or their full names."""
    positions = best_matching([keys, [member.name for member in members]], over.keys)
    return members if positions is None else [members[i] for i in positions]


def _fitted(over: DeclaredSet, members: list[Any], keys: list[Any]) -> tuple[DeclaredSet, list[Any]]:
    """The set in the members' units, and the members in its order."""
    try:
        members = _in_order_of(over, members, keys)
        return in_units(over, [own_unit(member) for member in members]), members
    except SIPModelError as error:
        raise SIPModelError(f"robustify: in the set {over} for '{members[0].name}', {error}") from None


def _not_uncertain(given: Any) -> SIPModelError:
    return SIPModelError(
        f"robustify: '{getattr(given, 'name', given)}' is not a mutable Param or a fixed Var. Declare it with "
        "Param(mutable=True); any other Param is already a plain number in the expressions."
    )
