"""The robust counterpart of each constraint that is affine in u: a problem goes in, and comes out with more rows.

a(x) + d(x) . u <= 0 holds on a set exactly if a(x) + support(d(x)) <= 0, where support(d) is the maximum of d . u over
the set. The way back reads the worst-case point from the multipliers of the support function's rows, which give it even
where the maximiser is not unique. A large lattice has the support function of its box, and a worst-case point in that
box is written as a mixture of corners. A constraint that is affine less priced norms is first made affine.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.problem import Counterpart, Problem, SemiInfinite
from pyomo_sip.reformulations.base import Decision, Reformulation, SupportPoint
from pyomo_sip.reformulations.robust_counterpart.dual_norms import AffineForm, as_affine, concave_forms
from pyomo_sip.reformulations.robust_counterpart.support_rows import DualUse, Imposed, Writer
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import ALL_CORNERS_UP_TO, BoxGeometry

_LEAST_SHARE = 1e-8  # a smaller one is the back end's error


class Counterparts(Reformulation):
    """The constraints stay in the problem, marked, since x is still checked against them."""

    def __init__(self, clock: Clock | None = None) -> None:
        self._clock = clock
        self._imposed: dict[int, Imposed] = {}
        self._forms: dict[int, AffineForm] = {}

    def _rewritten(self, problem: Problem) -> Problem:
        clock, self._clock = self._clock or Clock(), None
        self._graph, self._constraints, self._imposed = problem.graph, problem.constraints, {}
        slopes, concave = {}, concave_forms(problem)
        extended = problem.copy() if concave else problem
        for i, constraint in enumerate(problem.constraints):
            if i in concave:
                self._forms[i] = as_affine(extended, constraint.region, *concave[i])
            elif _has_counterpart(problem, constraint):
                self._forms[i] = AffineForm(constraint.body, _convex_set(constraint))
            else:
                continue
            clock.check()
            slopes[i] = jacobian(problem.graph, [self._forms[i].body], "u")
        if not slopes:
            return problem
        writer = Writer(extended, [factor for of in slopes.values() for factor in of.factors])
        for i, of in slopes.items():
            clock.check()
            constraint = problem.constraints[i]
            if writer.is_conic(region := self._forms[i].region):
                self._imposed[i] = writer.impose(replace(constraint, region=region), of)
                writer.result.constraints[i] = replace(constraint, counterpart=Counterpart(self._imposed[i].row))
        return writer.result if self._imposed else problem

    def points(self, decision: Decision, cones: Mapping[int, Array] | None = None) -> dict[int, tuple[Array, float]]:
        """For each constraint whose counterpart binds, the index point and the multiplier that its rows stand for.

        `cones[row]` is the w for which that row's norm(v) acts as w . v. At the apex, x does not tell.
        """
        multipliers = decision.row_multipliers
        if decision.x is None or not len(multipliers):
            return {}
        binding = {i: imposed for i, imposed in self._imposed.items() if multipliers[imposed.row] > 0}
        prices = np.zeros(len(multipliers))
        for imposed in binding.values():
            for row, price in imposed.prices:
                prices[row] += price * multipliers[imposed.row]
        shares = np.clip(multipliers / np.where(prices > 0, prices, np.inf), 0.0, 1.0)
        found = {}
        for i, imposed in binding.items():
            point, multiplier = imposed.base.copy(), float(multipliers[imposed.row])
            for row, where, move in imposed.moves:
                point[where] += shares[row] * move
            for dual in imposed.duals:
                weights = np.zeros(len(dual.form.owners))
                weights[dual.parts] = self._weights(dual, decision.x, multipliers, cones or {}) / multiplier
                weights[0] = 1.0
                point[dual.first : dual.first + dual.form.dim] = dual.form.by_direction @ weights
            found[i] = _convex_set(self._constraints[i]).project(self._forms[i].original(point)[None])[0], multiplier
        return found

    def _weights(self, dual: DualUse, x: Array, multipliers: Array, cones: Mapping[int, Array]) -> Array:
        """The multipliers of a dual form's parts. A cone's multiplier is spread over its entries."""
        weights, is_entry = multipliers[dual.rows] / dual.scale, dual.form.is_entry[dual.parts]
        for row in np.unique(dual.rows[is_entry]).tolist():
            entries = np.flatnonzero(is_entry & (dual.rows == row))
            if row in cones:
                weights[entries] *= cones[row][: len(entries)]
            else:
                values = tape(self._graph, [dual.nodes[k] for k in entries.tolist()])(x)[:, 0]
                weights[entries] *= values / (np.linalg.norm(values) or 1.0)
        return weights

    def invert(self, decision: Decision, cones: Mapping[int, Array] | None = None) -> Decision:
        found = [
            SupportPoint(self._constraints[i].name, member, share * multiplier, self._constraints[i].side)
            for i, (point, multiplier) in self.points(decision, cones).items()
            for member, share in _as_mixture(self._constraints[i].region, point)
        ]
        return super().invert(replace(decision, support=decision.support + found))


def _convex_set(constraint: SemiInfinite) -> IndexSet:
    """The set whose support function is used. One that can be listed keeps its points, and so gets cuts."""
    return constraint.region if constraint.region.is_listable else constraint.region.hull


def _as_mixture(region: IndexSet, point: Array) -> list[tuple[Array, float]]:
    """Members and their shares, with this point of the hull as their mean. Each discrete coordinate is at an end."""
    if region.is_listable:
        return [(point, 1.0)]
    heights = np.clip((point - region.lower) / region.units, 0.0, 1.0)
    steps = np.unique([0.0, 1.0, *heights[~region.movable]]).tolist()
    return [
        (np.where(region.movable, point, np.where(heights > low, region.upper, region.lower)), high - low)
        for low, high in itertools.pairwise(steps)
        if high - low > _LEAST_SHARE
    ]


def _has_counterpart(problem: Problem, constraint: SemiInfinite) -> bool:
    graph, region = problem.graph, _convex_set(constraint)
    if graph.u_degree[constraint.body] > 1 or not region.has_support:
        return False
    # If d(x) is nonlinear, the new rows are convex only together, and an outer approximation linearises each alone.
    if graph.x_degree[constraint.body] > 1 and problem.integer.any():
        slopes = jacobian(graph, [constraint.body], "u").nodes
        if any(graph.x_degree[slope] > 1 for slope in slopes):
            return False
    # The first relaxed problem has all the corners of a small box, which impose the constraint exactly.
    return not (isinstance(region, BoxGeometry) and region.movable.sum() <= ALL_CORNERS_UP_TO)
