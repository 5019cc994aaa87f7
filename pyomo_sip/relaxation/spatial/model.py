"""The relaxed problem as a scaled model of SCIP's, with the best value that is known as a cutoff.

In go a problem, its cuts and `Coordinates`. `search` returns a lower bound on G, and an x below the cutoff if it has
found one. `implied_bound` returns a bound on one variable. A model serves for one of these calls.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyscipopt

from pyomo_sip.arrays import Array
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.algebra import terms
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.signs import Signs
from pyomo_sip.relaxation.backends.scip import add_row, add_variables, optimize, quiet_model
from pyomo_sip.relaxation.backends.scip_expressions import NotInScip, to_scip
from pyomo_sip.relaxation.spatial.overflow import overflowing
from pyomo_sip.relaxation.spatial.scaling import Coordinates, magnitudes, objective_magnitude
from pyomo_sip.sets.base import IndexSet

_PARAMETERS = {
    # By default SCIP keeps the argument of a logarithm or a negative power away from 0, which could exclude an x.
    "expr/log/minzerodistance": 0.0,
    "expr/pow/minzerodistance": 0.0,
    "expr/pow/expandmaxexponent": 1,  # a square that is multiplied out has far weaker bounds
    # These take rows that agree to 1e-9 for parallel, and then cuts with small coefficients exclude feasible points.
    "constraints/linear/presolpairwise": False,
    "constraints/linear/presolusehashing": False,
    # Always widen bounds before propagating them. With the default, presolve lost the best fit of a sum of Gaussians.
    "constraints/nonlinear/varboundrelax": "b",
    "propagating/obbt/freq": -1,  # where a product has a small factor, its bounds can exclude the optimum
    "timing/statistictiming": False,
}
_ROOM = 1e-7  # by which each row is loosened: SCIP's tolerance, and a hundred times what it takes for 0
_GAP_SIZE = 1e-3  # of the gap in SCIP's objective, which is far above its tolerances
_DOUBT = 0.03  # of the gap: what those tolerances may add to a bound
_LEAST_GAP = 1e-10  # of the objective's magnitude; SCIP cannot resolve less
_HUGE = 1e9  # units; SCIP's arithmetic means little beyond it
_SAFETY = 1e-4  # of an implied bound and of the unit, by which it is loosened


class Finding(NamedTuple):
    bound: float
    """No x that satisfies the cuts has a lower value. It is +inf if there is no such x."""
    x: Array | None
    """One that satisfies them to the precision."""
    nodes: int
    has_failed: bool = False
    """Whether SCIP gave up, found no limit to the objective, or excluded the incumbent."""


_FAILURE = Finding(-math.inf, None, 0, has_failed=True)


class SpatialModel:
    """`precision` is the share of its magnitude by which a row or a cut may be violated."""

    def __init__(self, problem: Problem, cuts: Cuts, at: Coordinates, precision: float, clock: Clock) -> None:
        self._problem, self._at, self._row_size, self._clock = problem, at, _ROOM / precision, clock
        model = self._model = quiet_model()
        model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.OFF)  # the local solves have done their work
        model.setParams(_PARAMETERS)
        self._y = add_variables(model, problem.integer, (at.y(at.bounds[0]), at.y(at.bounds[1])))
        self._x = [o + unit * y for o, unit, y in zip(at.origin.tolist(), at.units.tolist(), self._y, strict=True)]
        for row in problem.rows:
            self._add_row(row.body, row.lower, row.upper)
        for constraint, points in zip(problem.constraints, cuts, strict=True):
            self._impose(constraint.body, points, constraint.region)

    def _impose(self, body: Node, points: Array = NO_POINT, region: IndexSet | None = None) -> None:
        """body <= 0 at each point. A row that SCIP cannot take, as t**x at t = 0, is left out, so the bound holds."""
        for alternatives in _disjunctions(self._problem, body, region):
            for point in points:
                with suppress(NotInScip):
                    self._add_one_of([self._weighted(own, point[None]) for own in alternatives])

    def _add_row(self, body: Node, lower: float, upper: float) -> None:
        for sign, limit in ((1.0, upper), (-1.0, -lower)):
            if limit < math.inf:
                self._impose(self._problem.graph.scaled(sign, body, -limit))

    def _weighted(self, body: Node, point: Array, weight: float | None = None) -> Any:
        """A multiple of the body at the point. By default it has the size of every row."""
        self._clock.check()
        graph = self._problem.graph
        if overflowing(graph, body, 1, point, self._at):
            raise NotInScip("a term overflows")
        sizes = magnitudes(graph, body, point, self._at)
        weights = np.array([weight or self._row_size / sizes.get(body, 1.0)])
        return next(to_scip(graph, body, self._x, weights, point, sizes))

    def _add_one_of(self, expressions: list[Any]) -> None:
        """At least one of them is <= 0."""
        model = self._model
        if len(expressions) == 1:
            return add_row(model, expressions[0], -math.inf, _ROOM)
        choices = [model.addVar(vtype="B") for _ in expressions]
        for expression, is_chosen in zip(expressions, choices, strict=True):
            excess = model.addVar()
            add_row(model, expression - excess, -math.inf, _ROOM)
            model.addConsIndicator(excess <= 0, is_chosen)
        return add_row(model, pyscipopt.quicksum(choices), 1.0, 1.0)

    def _minimise(self, weight: float) -> None:
        """SCIP takes only a linear objective, so it gets the epigraph."""
        level = self._model.addVar(lb=None, obj=1.0)
        for alternatives in _disjunctions(self._problem, self._problem.objective, None):
            self._add_one_of([self._weighted(own, NO_POINT, weight) - level for own in alternatives])

    def search(
        self, value: float, gap: float, excess: float, most_nodes: int, report: Callable[[float, int], None]
    ) -> Finding:
        """Search until the bound is within `gap` of the incumbent's `value`, or an x is found that is lower than that.

        The cutoff lies above the value, by the gap and the `excess` that exact feasibility may cost. So the incumbent
        tests SCIP: if the search finds that nothing is below the cutoff, its bounds are wrong.

        `report` gets the bound and the number of nodes after each node, so it has them when the clock stops the search.
        """
        model, gap = self._model, max(gap, _LEAST_GAP * objective_magnitude(self._problem, self._at))
        weight, target, cutoff = _GAP_SIZE / gap, value - gap, value + gap + excess
        try:
            self._minimise(weight)
        except NotInScip:
            return _FAILURE
        model.setParam("limits/totalnodes", most_nodes)
        if value < math.inf:
            model.setObjlimit(weight * cutoff)
            model.setParams({"limits/dual": weight * target, "limits/primal": weight * target})
        else:
            model.setParam("limits/solutions", 1)

        def bound() -> float:
            scaled = model.getDualbound()
            return min(scaled * math.inf if model.isInfinity(abs(scaled)) else scaled / weight, target)

        def on_event(event: Any) -> bool:
            if event.getType() & pyscipopt.SCIP_EVENTTYPE.NODESOLVED and bound() < target:
                report(bound() - _DOUBT * gap, model.getNTotalNodes())
            return False

        status = optimize(model, self._clock, on_event)
        if status in ("error", "unbounded", "inforunbd") or (status == "infeasible" and value < math.inf):
            return _FAILURE
        x = None
        if model.getNSols() and status != "duallimit" and bound() < target:
            y = np.array([model.getVal(variable) for variable in self._y])
            x = self._at.x(np.where(self._problem.integer, np.round(y), y))
        return Finding(bound() - _DOUBT * gap, x, model.getNTotalNodes())

    def implied_bound(self, j: int, sign: int, value: float) -> float:
        """The lower (`sign` 1) or upper bound of x_j where the objective is at most `value`, by the root node alone."""
        model = self._model
        self._add_row(self._problem.objective, -math.inf, value + _SAFETY * abs(value))
        model.setParam("limits/nodes", 1)
        model.setObjective(sign * self._y[j])
        is_bound = optimize(model, self._clock) in ("optimal", "nodelimit")
        least = model.getDualbound() if is_bound and abs(model.getDualbound()) < _HUGE else -math.inf
        return float(self._at.origin[j] + self._at.units[j] * sign * (least - _SAFETY * (1 + abs(least))))


def _disjunctions(problem: Problem, body: Node, region: IndexSet | None) -> list[list[Node]]:
    """body <= 0 as lists of expressions, in each of which one is <= 0.

    SCIP has no minimum, and bounds its formula in `abs` poorly. So a minimum becomes a choice among its arguments, and
    its least value gives a row that holds before any choice is made.
    """
    graph = problem.graph
    weights, offset = terms(graph, body)
    for node, weight in weights.items():
        if graph.ops[node] == "maximum" and graph.x_degree[node] and weight < 0:
            rest = graph.linear([(own, other) for other, own in weights.items() if other != node], offset)
            least = weight * Signs(problem, [node], region).range(node)[1]
            choice = [graph.linear([(1.0, rest), (weight, branch)]) for branch in graph.args[node]]
            return [choice, [graph.scaled(1.0, rest, least)]] if math.isfinite(least) else [choice]
    return [[body]]
