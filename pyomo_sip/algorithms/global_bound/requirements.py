"""What spatial branch and bound requires: functions that SCIP has, and bounds on the variables of nonconvex terms.

A problem goes in. Out come those bounds, given or implied, or a `SIPModelError` that names the part at fault.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_sip.algorithms.prepare import Job
from pyomo_sip.arrays import Array
from pyomo_sip.clock import Clock
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.algebra import terms
from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.lower_level.choice import sign_over
from pyomo_sip.problem.curvature import Analysis, Curvature
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.problem import OBJECTIVE, Problem
from pyomo_sip.problem.signs import Signs
from pyomo_sip.relaxation.backends.scip_expressions import NotInScip, check_exportable
from pyomo_sip.relaxation.spatial.model import SpatialModel
from pyomo_sip.relaxation.spatial.overflow import overflowing
from pyomo_sip.relaxation.spatial.scaling import NO_BOUND, Coordinates, coordinates, curved_variables
from pyomo_sip.sets.base import IndexSet

_WIDE, _TOO_WIDE = 1e3, 1e7  # times a variable's typical size: bounds that are worth tightening, and that say nothing
_PRECISION = 1e-7  # of the rows from which a bound is derived
_MOST_FAILURES = 4  # variables in a row for which no bound is found, so that a large model is refused quickly
_NAMED = 5  # variables in one message


def _refusal(cause: str, remedy: str) -> SIPModelError:
    return SIPModelError(f'optimum="global" {cause}. {remedy}, or drop the option for a local answer.')


def _parts(problem: Problem) -> list[tuple[str, Node, int, IndexSet | None]]:
    """For each function that is bounded from above: its name, its body, the body's sign, and its set."""
    parts: list[tuple[str, Node, int, IndexSet | None]] = [(OBJECTIVE, problem.objective, 1, None)]
    for row in problem.rows:
        name = row.name if row.name == OBJECTIVE else f"'{row.name}'"
        limits = ((1, row.upper), (-1, -row.lower))
        parts += [(name, row.body, sign, None) for sign, limit in limits if limit < math.inf]
    return parts + [(f"'{c.name}'", c.body, 1, c.region) for c in problem.constraints]


def require_known_functions(job: Job) -> None:
    problem, graph = job.problem, job.problem.graph
    for name, body, _, _ in _parts(problem):
        try:
            check_exportable(graph, body)
        except NotInScip as reason:
            remedy = "Write it with powers, exp, log, sin, cos, abs, maximum and minimum of the variables"
            raise _refusal(f"cannot bound {name}, since {reason}", remedy) from None
    # SCIP would take the domain of a function for a constraint, also at a point that is outside the moving Region.
    for own in job.regions.every:
        signs = Signs(problem, [own.body], own.within)
        for node in graph.below([own.body], graph.x_degree.__getitem__):
            atom = ATOMS.get(graph.ops[node])
            if atom and atom.domain.has_ends and atom.domain.is_left(signs.range(graph.args[node][0]), 0.0):
                cause = f"cannot bound '{own.name}', since its {graph.ops[node]} may be undefined outside its Region"
                raise _refusal(cause, "Keep the argument inside the domain with `maximum`")


def required_bounds(problem: Problem, cuts: Cuts, x: Array, steps: Array, value: float, clock: Clock) -> Bounds:
    """Bounds that hold wherever the objective is at most `value`, which is that of x. `steps` are its natural steps.

    Those that are missing or too wide are derived from the cuts, by optimisation-based bound tightening.
    """
    typical = coordinates(problem, problem.bounds, x, steps).typical
    # An epigraph variable has the range of its kink, which the user cannot change.
    reach = np.where([v.stands_for is None for v in problem.variables], _TOO_WIDE * typical, NO_BOUND)
    lower, upper = np.where(np.abs(problem.bounds - x) <= reach, problem.bounds, [[-np.inf], [np.inf]])

    def open_ends(j: int) -> Array:
        return np.abs([lower[j], upper[j]] - x[j]) > reach[j]

    def tighten(j: int) -> None:
        for sign, own in ((1, lower), (-1, upper)):
            model = SpatialModel(problem, cuts, coordinates(problem, (lower, upper), x, steps), _PRECISION, clock)
            own[j] = sign * max(sign * own[j], sign * model.implied_bound(j, sign, value))

    wide = _in_nonconvex_terms(problem, upper - lower > _WIDE * typical)
    pending, failures = list(wide), 0
    while pending:
        before = open_ends(j := pending.pop(0)).sum()
        tighten(j)
        is_open = open_ends(j)
        failures = failures + 1 if 0 < is_open.sum() == before else 0
        if failures > min(len(pending), _MOST_FAILURES):
            raise _lacks_bound(problem, j, int(is_open.argmax()), x[j], wide[j])
        pending += [j] * bool(is_open.any())  # the bounds of the others may imply its own
    tightened: set[int] = set()
    while found := _first_overflow(problem, cuts, coordinates(problem, (lower, upper), x, steps)):
        name, node = found
        if tightened.issuperset(positions := problem.graph.leaves([node], "x")):
            names = ", ".join(f"'{problem.variables[j].name}'" for j in positions[:_NAMED])
            cause = f"cannot bound {name}, since its {problem.graph.ops[node]} grows beyond SCIP's numbers"
            raise _refusal(cause, f"Give {names} closer bounds")
        for j in positions:
            tighten(j)
            tightened.add(j)
    # A far bound that no closer one has replaced still holds.
    lower, upper = np.where(np.abs(problem.bounds) < NO_BOUND, np.clip([lower, upper], *problem.bounds), [lower, upper])
    return np.where(problem.integer, np.ceil(lower), lower), np.where(problem.integer, np.floor(upper), upper)


def _lacks_bound(problem: Problem, j: int, end: int, value: float, name: str) -> SIPModelError:
    if (kink := problem.variables[j].stands_for) is not None:
        names = ", ".join(f"'{problem.variables[k].name}'" for k in problem.graph.leaves([kink], "x")[:_NAMED])
        return _refusal(f"needs bounds on what is under a nonconvex kink of {name}", f"Give {names} bounds")
    side, given = ("lower", "upper")[end], problem.bounds[end][j]
    fault = f"Its {side} bound of {given:g} is too far from {value:.3g} for SCIP, and no closer one could be derived"
    return _refusal(
        f"needs bounds on the variable '{problem.variables[j].name}', which is in a nonconvex term of {name}. "
        + (fault if math.isfinite(given) else f"It has no {side} bound, and none could be derived"),
        "Give it bounds round the values that make sense",
    )


def _first_overflow(problem: Problem, cuts: Cuts, at: Coordinates) -> tuple[str, Node] | None:
    parts = _parts(problem)
    for (name, body, sign, _), points in zip(parts, [NO_POINT] * (len(parts) - len(cuts)) + list(cuts), strict=True):
        for point in points:
            if node := overflowing(problem.graph, body, sign, point[None], at):
                return name, node
    return None


def _in_nonconvex_terms(problem: Problem, is_wanted: Array) -> dict[int, str]:
    """The wanted variables on which SCIP has to branch, each with the name of a function that makes it do so."""
    graph, found = problem.graph, dict[int, str]()
    for name, body, sign, region in _parts(problem):
        if not is_wanted[curved_variables(graph, [body])].any():
            continue
        analysis = Analysis(problem, [body], region, sign_over)
        if Curvature.CONVEX not in analysis.of(body).times(sign):
            weights = terms(graph, body)[0].items()
            others = [t for t, w in weights if Curvature.CONVEX not in analysis.of(t).times(sign if w > 0 else -sign)]
            found = {j: name for j in curved_variables(graph, others) if is_wanted[j]} | found
    return found
