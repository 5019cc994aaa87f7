"""What spatial branch and bound cannot bound: a problem goes in, and a `SIPModelError` names the part at fault."""

from __future__ import annotations

import math

import numpy as np

from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.algebra import terms
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.lower_level.choice import sign_over
from pyomo_sip.problem.curvature import Analysis, Curvature
from pyomo_sip.problem.linearization import Bounds
from pyomo_sip.problem.problem import OBJECTIVE, Problem
from pyomo_sip.relaxation.backends.scip_expressions import NotInScip, check_exportable
from pyomo_sip.relaxation.spatial.scaling import curved_variables
from pyomo_sip.sets.base import IndexSet

_OR_DROP = "or drop the option for a local answer."


def _parts(problem: Problem) -> list[tuple[str, Node, int, IndexSet | None]]:
    """For each function that is bounded from above: its name, its body, the body's sign, and its set."""
    parts: list[tuple[str, Node, int, IndexSet | None]] = [(OBJECTIVE, problem.objective, 1, None)]
    for row in problem.rows:
        limits = (1, row.upper), (-1, -row.lower)
        parts += [(f"'{row.name}'", row.body, sign, None) for sign, limit in limits if limit < math.inf]
    return parts + [(f"'{c.name}'", c.body, 1, c.region) for c in problem.constraints]


def require_known_functions(problem: Problem) -> None:
    for name, body, _, _ in _parts(problem):
        try:
            check_exportable(problem.graph, body)
        except NotInScip as reason:
            raise SIPModelError(
                f'optimum="global" cannot bound {name}, since {reason}. Write it with powers, exp, log, sin, cos, abs, '
                f"maximum and minimum of the variables, {_OR_DROP}"
            ) from None


def require_bounds(problem: Problem, bounds: Bounds) -> None:
    """Branching on a variable ends only if its range is finite. A convex term needs no branching."""
    graph, is_open = problem.graph, np.isinf(bounds[0]) | np.isinf(bounds[1])
    for name, body, sign, region in _parts(problem) if is_open.any() else ():
        analysis = Analysis(problem, [body], region, sign_over)
        if Curvature.CONVEX in analysis.of(body).times(sign):
            continue
        weights = terms(graph, body)[0].items()
        nonconvex = [t for t, w in weights if Curvature.CONVEX not in analysis.of(t).times(sign if w > 0 else -sign)]
        for j in filter(is_open.__getitem__, curved_variables(graph, nonconvex)):
            sides = " and no ".join(
                side for side, own in zip(("lower", "upper"), bounds, strict=True) if np.isinf(own[j])
            )
            raise SIPModelError(
                f"optimum=\"global\" needs bounds on the variable '{problem.variables[j].name}', which is in a "
                f"nonconvex term of {name}. It has no {sides} bound, and none could be derived. Give it bounds, "
                + _OR_DROP
            )
