"""Mixed-integer nonlinear programs, by SCIP's spatial branch and bound.

In come the cuts and the bounds. Out come x and SCIP's dual bound, which `integers.py` checks. The solve fails
if SCIP lacks one of the problem's functions.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyscipopt

from pyomo_sip.arrays import Array
from pyomo_sip.clock import STOPS, Clock
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.matrices import dense
from pyomo_sip.relaxation.backends.multiplier_estimate import with_multipliers
from pyomo_sip.relaxation.backends.scip_expressions import NotInScip, to_scip
from pyomo_sip.relaxation.base import Backend, Context, Outcome, Status
from pyomo_sip.relaxation.integer_scaling import ContinuousRelaxation, can_show_infeasibility, is_well_scaled
from pyomo_sip.relaxation.program import Program, program

_PARAMETERS = {
    "misc/catchctrlc": False,
    "timing/clocktype": 2,  # wall time
    # Below these, SCIP's LP solver prints warnings that no option silences.
    "numerics/feastol": 1e-7,
    "propagating/obbt/dualfeastol": 1e-7,
    "constraints/nonlinear/tightenlpfeastol": False,
}
_MAGNIFICATION = 100.0  # of every function, to make up for that coarse feasibility tolerance
_LEAST_MAGNIFICATION = 0.01
_EVENT = pyscipopt.SCIP_EVENTTYPE
_FREQUENT_EVENTS = _EVENT.PRESOLVEROUND | _EVENT.LPEVENT | _EVENT.NODESOLVED | _EVENT.BESTSOLFOUND
_MOST_STALLED_NODES = 2000  # without a better x. Spatial branching, or branching over a huge range, may never end
_LEAST_SECONDS = 1e-3
# By default SCIP keeps the argument of a logarithm or a negative power away from 0, which could exclude every x.
_FEASIBILITY_PARAMETERS = {"expr/log/minzerodistance": 0.0, "expr/pow/minzerodistance": 0.0, "limits/solutions": 1}
_ROOM = 1e-5  # far above SCIP's tolerance, so that equations which agree only to rounding do not conflict
_SEARCH_WORK = 40_000  # nodes, times the number of variables and rows
_SMALLEST_SEARCH, _LARGEST_SEARCH = 20, 2000  # variables and rows
_INSIDE = (0.618, 0.01)  # of a variable's magnitude


class ScipBackend:
    """`heuristic` proposes an integer point first. That is SCIP's cutoff, and stands if SCIP finds no better."""

    def __init__(self, context: Context, relaxation: ContinuousRelaxation, heuristic: Backend) -> None:
        self._context, self._relaxation, self._heuristic = context, relaxation, heuristic
        self._last: tuple[object, Outcome] | None = None

    def solve(self, cuts: Cuts, start: Array, bounds: Bounds) -> Outcome:
        """SCIP uses no start, so its answer is kept for the other starts of a multistart."""
        context = self._context
        key = (
            context.scales.version,
            context.preconditioning.preconditioner,
            [array.tobytes() for array in (*cuts, *bounds)],
        )
        if self._last is None or self._last[0] != key:
            try:
                self._last = key, self._solve(cuts, bounds)
            except NotInScip as reason:
                self._last = key, Outcome(Status.FAILED, note=str(reason))
        return self._last[1]

    def _solve(self, cuts: Cuts, bounds: Bounds) -> Outcome:
        context, problem = self._context, self._context.problem
        start, centre = np.clip(problem.start, *bounds), self._relaxation.centre(cuts, bounds)
        data = self._relaxation.integer_program(cuts, bounds, centre, start)
        model, variables = scip_model(context, data)
        offset, weight = self._set_objective(model, variables, data, is_shifted=centre is not None)
        if not (context.scales.structure.is_convex and np.isfinite(data.bounds)[:, problem.integer].all()):
            model.setParam("limits/stallnodes", _MOST_STALLED_NODES)
            model.setParam("limits/nodes", 50 * _MOST_STALLED_NODES)
        best, cutoff = self._heuristic.solve(cuts, start, bounds), math.inf
        if best.status is Status.SOLVED and best.x is not None:
            cutoff = problem.cost(best.x)
            model.setObjlimit(weight * (cutoff - offset))
        else:
            best = Outcome(Status.FAILED, note="SCIP found no x")

        try:
            status = optimize(model, context.clock)
        except STOPS:
            if model.getStatus() in ("timelimit", "userinterrupt"):
                x, bound = _best_x(model, variables, data) if model.getNSols() else None, model.getDualbound()
                proved = None if model.isInfinity(abs(bound)) else min(offset + bound / weight, cutoff)
                context.unfinished.append(Outcome(Status.SOLVED, x, bound=proved))
            raise
        if status == "unbounded":
            return Outcome(Status.UNBOUNDED)
        if status == "infeasible" and cutoff == math.inf:
            return Outcome(Status.INFEASIBLE) if is_well_scaled(data, problem.integer) else best
        if status in ("error", "inforunbd"):
            return Outcome(Status.FAILED, note=f"SCIP: {status}")
        if model.getNSols():
            x = _best_x(model, variables, data)
            if problem.cost(x) < cutoff:
                best = with_multipliers(context, cuts, x, bounds)
        bound = model.getDualbound()
        if best.status is not Status.SOLVED or model.isInfinity(-bound):
            return best
        return replace(best, bound=min(offset + bound / weight, cutoff))

    def _set_objective(
        self, model: Any, variables: ScipVariables, data: Program, is_shifted: bool
    ) -> tuple[float, float]:
        """Minimise weight * (objective - offset), to the gap that the solve aims for. Return the offset and weight."""
        problem, scales, gap = self._context.problem, self._context.scales, self._context.gap
        # A curved objective may be flat just where `data` was linearised, which would give it a huge weight.
        is_exact = scales.structure.is_conic or scales.of_objective.is_affine
        weight = _magnification(data) * (data.source.objective_weight if is_exact else scales.objective_weight)
        if is_shifted and scales.structure.is_conic:
            # The value is far larger than what a step changes, so SCIP gets only the difference from the centre.
            minimise(model, _magnification(data) * _quadratic(data, variables.scaled))
            model.setParam("limits/absgap", weight * gap.aimed(data.source.offset) / 2)
            return data.source.offset, weight
        minimise(model, *to_scip(problem.graph, problem.objective, variables.stated, np.array([weight])))
        model.setParam("limits/gap", gap.aimed(1.0) / 2)
        return 0.0, weight


def find_feasible_point(context: Context, cuts: Cuts) -> Outcome:
    """Any x that nearly satisfies the sampled problem, as a failed outcome's x; or the finding that there is none."""
    problem = context.problem
    size = problem.size + len(problem.rows) + sum(map(len, cuts))
    if size > _LARGEST_SEARCH:
        return Outcome(Status.FAILED)
    data = program(context, cuts, problem.bounds, problem.start)
    # A slope may be undefined at the start, as that of log(x) at 0.
    for distance in _INSIDE if not data.is_defined else ():
        reach = np.minimum(context.scales.magnitudes(problem.start), (problem.bounds[1] - problem.bounds[0]) / 2)
        x = problem.start + distance * np.where(problem.start + reach <= problem.bounds[1], reach, -reach)
        if (data := program(context, cuts, problem.bounds, x)).is_defined:
            break
    try:
        model, variables = scip_model(context, data, _ROOM)
    except NotInScip:
        return Outcome(Status.FAILED)
    model.setParams(_FEASIBILITY_PARAMETERS | {"limits/nodes": _SEARCH_WORK // max(size, _SMALLEST_SEARCH)})
    status = optimize(model, context.clock)
    if status == "infeasible" and can_show_infeasibility(data):
        return Outcome(Status.INFEASIBLE)
    return Outcome(Status.FAILED, _best_x(model, variables, data) if status != "error" and model.getNSols() else None)


def _best_x(model: Any, variables: ScipVariables, data: Program) -> Array:
    source, y = data.source, np.array([model.getVal(variable) for variable in variables.scaled])
    return np.clip(source.preconditioner.x(np.where(source.context.problem.integer, np.round(y), y)), *source.bounds)


class ScipVariables(NamedTuple):
    scaled: list[Any]
    """SCIP's own variables."""
    stated: list[Any]
    """The problem's variables, as expressions in those."""


def scip_model(context: Context, data: Program, room: float = 0.0) -> tuple[Any, ScipVariables]:
    """A quiet SCIP model of the sampled problem's constraints. `data` gives the coordinates and the weights.

    Each weighted row is loosened by `room`.
    """
    problem, graph = context.problem, context.problem.graph
    source, preconditioner = data.source, data.source.preconditioner
    model = quiet_model()
    y = add_variables(model, problem.integer, data.bounds)
    x = [
        origin + unit * variable
        for origin, unit, variable in zip(preconditioner.origin.tolist(), preconditioner.units.tolist(), y, strict=True)
    ]
    for j, row in zip(preconditioner.block, preconditioner.basis.tolist(), strict=True):
        x[j] = float(preconditioner.origin[j]) + pyscipopt.quicksum(
            a * y[k] for a, k in zip(row, preconditioner.block, strict=True)
        )
        add_row(model, x[j], source.bounds[0][j], source.bounds[1][j])

    # A weight is 0 or undefined where a function has no finite slope at the point of linearisation.
    weights = _magnification(data) * np.where(source.weights > 1e-100, source.weights, 1.0)
    first = len(problem.rows)
    for row, weight, lower, upper in zip(problem.rows, weights[:first], *context.scales.row_bounds(), strict=True):
        context.clock.check()
        (body,) = to_scip(graph, row.body, x, weight[None])
        add_row(model, body, weight * lower - room, weight * upper + room)
    for constraint, points, margin in zip(problem.constraints, source.cuts, context.scales.margins, strict=True):
        own, first = weights[first : first + len(points)], first + len(points)
        for body, weight in zip(
            to_scip(graph, constraint.body, x, own, points) if len(points) else (), own, strict=True
        ):
            context.clock.check()
            add_row(model, body, -math.inf, room - weight * margin)
    return model, ScipVariables(y, x)


def quiet_model() -> Any:
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams(_PARAMETERS)
    return model


def add_variables(model: Any, integer: Array, bounds: Bounds) -> list[Any]:
    return [
        model.addVar(vtype="I" if is_integer else "C", lb=_finite(lower), ub=_finite(upper))
        for is_integer, lower, upper in zip(integer, *bounds, strict=True)
    ]


def _magnification(data: Program) -> float:
    """Coordinates that are magnified already need less, and large values would spoil SCIP's cuts."""
    return float(
        np.clip(_MAGNIFICATION**2 * data.source.preconditioner.relative_unit, _LEAST_MAGNIFICATION, _MAGNIFICATION)
    )


def minimise(model: Any, objective: Any) -> None:
    """Set the objective. SCIP takes only a linear one, so any other becomes a row."""
    if not isinstance(objective, pyscipopt.Expr) or objective.degree() > 1:
        epigraph = model.addVar(lb=None)
        model.addCons(objective - epigraph <= 0)
        objective = epigraph
    model.setObjective(objective)


def _quadratic(data: Program, y: list[Any]) -> Any:
    hessian = np.zeros((0, 0)) if data.hessian is None else dense(data.hessian)
    linear = pyscipopt.quicksum(cost * variable for cost, variable in zip(data.cost.tolist(), y, strict=True))
    return linear + pyscipopt.quicksum(float(hessian[i, j]) / 2 * y[i] * y[j] for i, j in np.argwhere(hessian))


def _finite(limit: float) -> float | None:
    return float(limit) if math.isfinite(limit) else None


def add_row(model: Any, body: Any, lower: float, upper: float) -> None:
    if math.isfinite(lower) or math.isfinite(upper):
        model.addCons(pyscipopt.ExprCons(body, _finite(lower), _finite(upper)))


class _Poll(pyscipopt.Eventhdlr):
    """Python sees Ctrl-C only while Python code runs. SCIP's own handler of it would print, and may end the process."""

    def eventinit(self) -> None:
        self.model.catchEvent(_FREQUENT_EVENTS, self)


def optimize(model: Any, clock: Clock, watch: Callable[[Any], bool] = lambda _: False) -> str:
    """Solve, and return SCIP's status. `watch` gets its events, and may stop it by returning True."""
    if clock.remaining < math.inf:
        model.setParam("limits/time", max(clock.remaining, _LEAST_SECONDS))
    poll = _Poll()
    model.includeEventhdlr(poll, "clock", "stops with the solve")
    with clock.polled(lambda must_stop: must_stop and model.interruptSolve(), watch) as poll.eventexec:
        try:
            model.optimize()
        except Exception as error:  # PySCIPOpt raises no narrower class, as when its LP solver gives up
            if not str(error).startswith("SCIP"):
                raise
            return "error"
    return model.getStatus()
