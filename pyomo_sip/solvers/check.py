"""`check(model)`: verification of the variables' present values against the model's constraints and bounds.

In: a model whose variables have values, from any solver. Out: a `Check`, with the largest violation, where it occurs,
and whether feasibility was proved. It solves the lower-level problems once, and does not change the model.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from pyomo_sip.algorithms.exchange.failures import unsolved_states
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import check_domains
from pyomo_sip.algorithms.refinement.stated_constraints import StatedConstraints, Worst, feasibility
from pyomo_sip.arrays import Array, format_point
from pyomo_sip.clock import Clock
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.implicit.nonlinear import first_unsolved
from pyomo_sip.expressions.tape import tape
from pyomo_sip.float_errors import ignoring_float_errors
from pyomo_sip.modeling.compiler.stages import without_states
from pyomo_sip.modeling.compiler.translate import translate
from pyomo_sip.modeling.compiler.translation import Translation
from pyomo_sip.problem.problem import Problem, Variable
from pyomo_sip.reformulations.base import Decision, SupportPoint
from pyomo_sip.reformulations.gsip.affine_images import MovingSets
from pyomo_sip.reformulations.rounded_constants import RoundedConstants
from pyomo_sip.reformulations.states.uniqueness import ambiguity, has_no_solution, with_nonlinear_states
from pyomo_sip.sets.moving import nodes_of
from pyomo_sip.solvers.check_rows import worst_ordinary
from pyomo_sip.solvers.config import DEFAULTS, options_from, validated
from pyomo_sip.solvers.progress_line import progress_line
from pyomo_sip.solvers.tables import html_table

_logger = logging.getLogger("pyomo_sip")


@dataclass(frozen=True, eq=False)
class ConstraintCheck:
    """The margin of one semi-infinite constraint: a row of `Check.constraints`."""

    constraint: str
    """Its name. For the bounds of a state or of recourse, that is the variable's."""
    max_violation: float
    """Its largest f(x, u) found, in its own units. If that is negative, it is the room that is left."""
    point: Array | None
    """Where that is. None if the set is empty at the variables' values."""
    feasibility: str
    """"proved", "searched" or "violated"."""


@dataclass(frozen=True, eq=False)
class Check:
    """What `check` returns: the worst violation of all, and a row for each semi-infinite constraint."""

    max_violation: float
    """The largest f(x, u) found; negative if there is room everywhere. Or that of a broken row or bound."""
    constraint: str | None
    """Its name, which for a bound is the variable's."""
    point: Array | None
    """The index point at which it occurs. None for an ordinary constraint or a bound."""
    feasibility: str
    """"proved", "searched" or "violated"."""
    constraints: tuple[ConstraintCheck, ...] = field(default=(), repr=False)
    """The same four fields for each semi-infinite constraint, in the model's order."""

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        header = ("constraint", "largest f", "point", "feasibility")
        return html_table([_cells(self)], ("the worst", *header[1:])) + html_table(
            [*map(_cells, self.constraints)], header
        )


_Row = TypeVar("_Row", Check, ConstraintCheck)


def _cells(row: Check | ConstraintCheck) -> tuple[str, ...]:
    point = "" if row.point is None else format_point(row.point)
    return row.constraint or "", f"{row.max_violation:.4g}", point, row.feasibility


def _at_present_values(translation: Translation) -> Problem:
    """The semi-infinite constraints alone, in a problem whose start is the variables' values, within bounds or not."""
    problem, variables = translation.problem, translation.variables
    for constraint in problem.constraints:
        for j in problem.graph.leaves([constraint.body, *nodes_of(problem.graph, constraint.region)], "x"):
            if variables[j] is not None and variables[j].value is None:
                raise SIPModelError(
                    f"Constraint '{constraint.name}' cannot be evaluated: "
                    f"the variable '{variables[j].name}' has no value. "
                    "Solve the model or set the value first."
                )
    values = [
        v.start if var is None or var.value is None else var.value
        for v, var in zip(problem.variables, variables, strict=True)
    ]
    unbounded = [
        Variable(v.name, start=value, integer=v.integer) for v, value in zip(problem.variables, values, strict=True)
    ]
    return replace(problem, rows=[], variables=unbounded)


@ignoring_float_errors()
def check(
    model: Any,
    *,
    tolerance: float = DEFAULTS.tolerance,
    proof: str = DEFAULTS.proof,
    effort: float = DEFAULTS.effort,
    seed: int = DEFAULTS.seed,
    pointwise: bool = False,
    relax_bounds: float = DEFAULTS.relax_bounds,
) -> Check:
    """Find the worst violation of a model's constraints at the variables' present values, whichever solver set them.

    The active semi-infinite constraints are searched and proved as in a solve. If they hold, the ordinary constraints,
    bounds and integers are judged too, wherever the variables have values.

    Args:
        model: A concrete model, which is not changed.
        tolerance: The largest violation accepted, for a constraint of order 1.
        proof: `"auto"` tries a proof within a work budget, `"required"` works harder, and `"off"` only searches.
        effort: Multiplies the work of the search and the proof, for a constraint that is not yet proved.
        seed: The seed of the search.
        pointwise: By default a constraint is allowed the same violation at every point, in proportion to its size, so
            that another solver's last digits pass. If True, the allowance follows the terms at each point, as it does
            in a solve.
        relax_bounds: Widens the bounds of the Vars, as the same option of a solve does.

    Returns:
        A `Check`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from pyomo_sip import Interval, SemiInfiniteConstraint, check
        >>> m = pyo.ConcreteModel()
        >>> m.level = pyo.Var(initialize=0.2)
        >>> m.above = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, t: m.level >= t * (1 - t))
        >>> worst = check(m)
        >>> print(worst.constraint, worst.feasibility, round(worst.max_violation, 6), worst.point.round(3))
        above violated 0.05 [0.5]
    """
    given = {"tolerance": tolerance, "proof": proof, "effort": effort, "seed": seed, "relax_bounds": relax_bounds}
    options = options_from(validated(given))
    with progress_line(clock := Clock(phase="translation")):
        translation = without_states(translate(model, with_objective=False, relax_bounds=options.relax_bounds))
        problem = _at_present_values(translation)
        margins = _margins(problem, options, pointwise, clock)
    unproved = translation.with_black_boxes
    found = _overall([_at_most_searched(m, m.constraint in unproved) for m in margins], translation)
    if found.feasibility == "violated":
        return found
    translation = replace(translation, problem=RoundedConstants().apply(translation.problem))
    broken = worst_ordinary(model, translation, problem.start, options.tolerance, pointwise)
    return (
        _at_most_searched(found, bool(unproved))
        if broken is None
        else Check(*broken, None, "violated", found.constraints)
    )


def _at_most_searched(row: _Row, has_black_box: bool) -> _Row:
    return replace(row, feasibility="searched") if has_black_box and row.feasibility == "proved" else row


def _margins(problem: Problem, options: Options, pointwise: bool, clock: Clock) -> list[ConstraintCheck]:
    moving, x = MovingSets(), problem.start
    problem = RoundedConstants().apply(moving.apply(problem))
    found: dict[str, list[Worst]] = {constraint.name: [] for constraint in problem.constraints}
    for row in problem.rows:  # the solver keeps a moving set's bounds in order
        if (extent := float(tape(problem.graph, [row.body])(x)[0, 0])) < -options.tolerance:
            found[row.name].append(Worst(row.name, -extent, x[:0], True, False))
    check_domains(problem, clock)
    in_order = [constraint for constraint in problem.constraints if not found[constraint.name]]
    for worst in StatedConstraints(problem, options, clock, is_pointwise=pointwise).at(x, in_order):
        found[worst.name].append(worst)
        if worst.maximum == math.inf and problem.stages:
            _require_states(problem, worst, options.tolerance)

    def margin(name: str, parts: list[Worst]) -> ConstraintCheck:
        worst = max(parts, key=lambda one: (one.is_violated, one.maximum))
        place = Decision(x, support=[SupportPoint(name, worst.point.copy(), 0.0)])
        point = moving.invert(place).support[0].point if len(worst.point) else None
        return ConstraintCheck(name, float(worst.maximum), point, feasibility(parts))

    if options.proof != "off" and (reason := ambiguity(problem, x, options.tolerance)):
        _logger.warning("Feasibility is at best searched, not proved. %s", reason)
        for name in with_nonlinear_states(problem):
            found[name] = [replace(worst, is_proved=False) for worst in found[name]]
    return [margin(name, parts) for name, parts in found.items()]


def _require_states(problem: Problem, worst: Worst, tolerance: float) -> None:
    """A failure to find the states is a violation only if it is proved that there are none within their bounds."""
    for constraint in (c for c in problem.constraints if c.name == worst.name):
        found = first_unsolved(problem.graph, constraint.body, problem.start, worst.point)
        if found and not has_no_solution(problem.graph, *found, tolerance):
            raise SIPModelError(unsolved_states(problem, constraint, problem.start, worst.point))


def _overall(margins: list[ConstraintCheck], translation: Translation) -> Check:
    if not margins:
        return Check(0.0, None, None, "proved")
    # A small constraint may be violated while a large one, with a larger f, is within its tolerance.
    worst = max(margins, key=lambda one: (one.feasibility == "violated", one.max_violation))
    weakest = next(word for word in ("violated", "searched", "proved") if any(m.feasibility == word for m in margins))
    # What is left of a state's equation says that the state exists. It has no margin.
    equalities = {constraint.name for constraint in translation.problem.constraints if constraint.is_equality}
    equations = {name for name, own in translation.sources.items() if own.pieces[0].is_equality} - equalities
    rows = tuple(row for row in margins if row.constraint not in equations or row.feasibility != "proved")
    name = None if worst.max_violation == -math.inf else worst.constraint
    return Check(worst.max_violation, name, worst.point, weakest, rows)
