"""The relaxed problem as a model of SCIP's, scaled and with the best value that is known as a cutoff.

In go a problem, its cuts and `Coordinates`. `SpatialModel.search` then returns a lower bound on G, and an x below the
cutoff if it has found one. `tightened` gives the bounds on x that the cuts and the cutoff imply.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyscipopt

from pyomo_sip.arrays import Array
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.problem import Problem
from pyomo_sip.relaxation.backends.scip import add_row, add_variables, minimise, optimize, quiet_model
from pyomo_sip.relaxation.backends.scip_expressions import to_scip
from pyomo_sip.relaxation.spatial.scaling import Coordinates, coordinates, curved_variables, magnitudes

_PARAMETERS = {
    "expr/log/minzerodistance": 0.0,
    "expr/pow/minzerodistance": 0.0,
}
_ROW_SIZE = 100.0
_GAP_SIZE = 1e-3  # of the gap in SCIP's objective, which is far above its tolerances
_WIDE = 1e3  # times a variable's typical size; wider bounds are worth tightening
_HUGE = 1e9  # units; SCIP's arithmetic means little beyond it
_SAFETY = 1e-4  # of an implied bound and of the unit, by which it is loosened


class Finding(NamedTuple):
    bound: float
    """No x that satisfies the cuts has a lower value. It is +inf if there is no such x."""
    x: Array | None
    """One that satisfies them to SCIP's tolerance."""
    nodes: int
    status: str


class SpatialModel:
    def __init__(self, problem: Problem, cuts: Cuts, at: Coordinates, clock: Clock) -> None:
        self._problem, self._at, self._clock, self._model = problem, at, clock, quiet_model()
        model = self._model
        model.setParams(_PARAMETERS)
        self._y = add_variables(model, problem.integer, (at.y(at.bounds[0]), at.y(at.bounds[1])))
        self._x = [o + unit * y for o, unit, y in zip(at.origin.tolist(), at.units.tolist(), self._y, strict=True)]
        for row in problem.rows:
            for body, weight in self._weighted(row.body, NO_POINT):
                add_row(model, body, weight * row.lower, weight * row.upper)
        for constraint, points in zip(problem.constraints, cuts, strict=True):
            for body, _ in self._weighted(constraint.body, points) if len(points) else ():
                add_row(model, body, -math.inf, 0.0)

    def _weighted(self, body: Node, points: Array, weight: float | None = None) -> Iterator[tuple[Any, float]]:
        """For each point, a multiple of the body and its factor. By default, that gives it the size of every row."""
        sizes = magnitudes(self._problem.graph, body, points, self._at)
        weights = np.array([weight]) if weight else _ROW_SIZE / np.where(sizes[body] > 1e-100, sizes[body], 1.0)
        for pair in zip(
            to_scip(self._problem.graph, body, self._x, weights, points, sizes), weights.tolist(), strict=True
        ):
            self._clock.check()
            yield pair

    def search(self, value: float, gap: float, report: Callable[[float, int], None]) -> Finding:
        """Search until the bound is within `gap` of `value`, or an x is found that is lower than that.

        `report` gets the bound and the number of nodes as they grow, also before the clock's stop is raised.
        """
        model, weight = self._model, _GAP_SIZE / gap
        [(objective, _)] = self._weighted(self._problem.objective, NO_POINT, weight)
        minimise(model, objective)
        if value < math.inf:
            model.setObjlimit(weight * (value - gap))
        model.setParam("limits/solutions", 1)

        def bound() -> float:
            scaled = model.getDualbound()
            return min(
                math.copysign(math.inf, scaled) if model.isInfinity(abs(scaled)) else scaled / weight, value - gap
            )

        def on_event(event: Any) -> bool:
            if event.getType() & pyscipopt.SCIP_EVENTTYPE.NODESOLVED:
                report(bound(), model.getNTotalNodes())
            return False

        status = optimize(model, self._clock, on_event)
        if status in ("error", "unbounded", "inforunbd"):
            return Finding(-math.inf, None, 0, status)
        x = None
        if model.getNSols() and status != "infeasible":
            y = np.array([model.getVal(variable) for variable in self._y])
            x = self._at.x(np.where(self._problem.integer, np.round(y), y))
        return Finding(bound(), x, model.getNTotalNodes(), status)

    def implied_bound(self, j: int, sign: int, value: float) -> float:
        """The lower (`sign` 1) or upper bound of x_j where the objective is at most `value`, by the root node alone."""
        model = self._model
        [(objective, weight)] = self._weighted(self._problem.objective, NO_POINT)
        add_row(model, objective, -math.inf, weight * value + _SAFETY)
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)
        model.setParam("limits/nodes", 1)
        model.setObjective(sign * self._y[j])
        is_bound = optimize(model, self._clock) in ("optimal", "nodelimit")
        least = model.getDualbound() if is_bound and abs(model.getDualbound()) < _HUGE else -math.inf
        return float(self._at.origin[j] + self._at.units[j] * sign * (least - _SAFETY * (1 + abs(least))))


def tightened(problem: Problem, cuts: Cuts, x: Array, value: float, clock: Clock) -> Bounds:
    """Bounds that hold for each x whose objective is at most `value`: optimisation-based bound tightening.

    It is for the variables of nonlinear terms whose bounds are missing, or say nothing of their size.
    """
    lower, upper = (np.where(np.abs(own) < 1e19, own, np.sign(own) * np.inf) for own in problem.bounds)
    for j in curved_variables(problem.graph, problem.bodies()):
        at = coordinates(problem, cuts, (lower, upper), x)
        if upper[j] - lower[j] > _WIDE * at.typical[j]:
            least, most = (SpatialModel(problem, cuts, at, clock).implied_bound(j, sign, value) for sign in (1, -1))
            lower[j], upper[j] = max(lower[j], least), min(upper[j], most)
    return np.where(problem.integer, np.ceil(lower), lower), np.where(problem.integer, np.floor(upper), upper)
