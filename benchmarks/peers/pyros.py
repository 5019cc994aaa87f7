"""Library models by PyROS, Pyomo's cutting-set solver for robust optimisation. A value is NaN if it does not finish."""

import logging
import math
from typing import Any

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)
from pyomo.common.log import LoggingIntercept

from benchmarks.peers.finite import NotApplicable, boxes, finite_model, objective
from benchmarks.peers.output import output_discarded
from pyomo_sip import Ball, models
from pyomo_sip.modeling.functions import abs_as_root
from pyomo_sip.modeling.rewrite import rewritten

_BOUND = 100.0
ROLES = {
    "two_stage": (["x"], ["z"], ["q"]),
    "reactor_cooler": (["volume", "area"], ["recycle", "hot"], ["rate", "transfer"]),
}
"""The first-stage variables, the second-stage ones, and the uncertain Params."""


def _one_uncertain_point(m: Any, dim: int, start: Any) -> list[Any]:
    if m.component("point") is None:
        m.point = pyo.Param(range(dim), initialize=dict(enumerate(start)), mutable=True)
    return [list(m.point.values())]


def static(name: str, seconds: float) -> tuple[Any, float]:
    """At its own tolerance, 1e-4. Free variables get bounds, without which its first master problem is unbounded."""
    from pyomo.contrib import pyros as package

    sets = []

    def points(m: Any, declared: Any) -> Any:
        if isinstance(declared, Ball):
            center, radius, _ = declared.arguments
            sets.append(package.AxisAlignedEllipsoidalSet(center, [radius] * len(center)))
            return _one_uncertain_point(m, len(center), center)
        (lower, upper), *others = boxes(declared)
        if others:
            raise NotApplicable("its set is a union")
        sets.append(package.BoxSet(list(zip(lower, upper, strict=True))))
        return _one_uncertain_point(m, len(lower), ((lower + upper) / 2).tolist())

    m = finite_model(name, points)
    objective(m).expr = rewritten(objective(m).expr, abs_as_root)
    variables = list(m.component_data_objects(pyo.Var))
    for var in variables:
        var.bounds = -_BOUND if var.lb is None else var.lb, _BOUND if var.ub is None else var.ub
    scip = pyo.SolverFactory("scip_direct")
    scip.config.time_limit = seconds
    with LoggingIntercept(), LoggingIntercept(module="pyomo"), output_discarded():
        results = pyo.SolverFactory("pyros").solve(
            *(m, variables, [], list(m.point.values()), sets[0], scip, scip),
            objective_focus=package.ObjectiveType.worst_case,
            solve_master_globally=True,
            bypass_local_separation=True,
            time_limit=seconds,
            progress_logger=logging.getLogger(__name__),
        )
    is_solved = results.pyros_termination_condition == package.pyrosTerminationCondition.robust_optimal
    return m, pyo.value(objective(m)) if is_solved else math.nan


def with_recourse(name: str, degree: int, objective: str, seconds: float) -> float:
    """From the nominal solution, with pounce and SCIP. The quick start is solved globally, as in the manual.

    The reactor is solved locally, and without the global search for violations, which SCIP does not finish in time.
    """
    from pyomo.contrib import pyros

    module, local, scip = models.load(name), pyo.SolverFactory("pounce"), pyo.SolverFactory("scip_direct")
    m, is_global, scip.config.time_limit = module.nominal(), name == "two_stage", seconds
    with LoggingIntercept(), LoggingIntercept(module="pyomo"), output_discarded():
        (scip if is_global else local).solve(m)
        results = pyo.SolverFactory("pyros").solve(
            m,
            *([m.component(each) for each in role] for role in ROLES[name]),
            pyros.BoxSet(list(zip(module.LOWER, module.UPPER, strict=True))),
            local,
            scip,
            backup_local_solvers=[scip],
            decision_rule_order=degree,
            objective_focus="worst_case" if objective == "worst" else "nominal",
            solve_master_globally=is_global,
            bypass_global_separation=not is_global,
            time_limit=seconds,
            progress_logger=logging.getLogger(__name__),
        )
    is_solved = results.pyros_termination_condition.name in ("robust_optimal", "robust_feasible")
    return results.final_objective_value if is_solved else math.nan


def on_flowsheet(flowsheet: Any, seconds: float) -> float:
    """With pounce, and without the global search for violations."""
    from pyomo.contrib import pyros

    local = pyo.SolverFactory("pounce")
    with LoggingIntercept(), LoggingIntercept(module="pyomo"), output_discarded():
        results = pyo.SolverFactory("pyros").solve(
            *(
                flowsheet.model,
                flowsheet.decisions,
                [],
                flowsheet.uncertain,
                pyros.BoxSet(flowsheet.ranges),
                local,
                local,
            ),
            objective_focus="worst_case",
            bypass_global_separation=True,
            time_limit=seconds,
            progress_logger=logging.getLogger(__name__),
        )
    is_solved = results.pyros_termination_condition.name == "robust_feasible"
    return results.final_objective_value if is_solved else math.nan
