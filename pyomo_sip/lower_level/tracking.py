"""A local maximum of f(x, .) as a function of x, which is what local reduction imposes in place of a constraint.

`PeakTracker.follow` takes x and a point near a local maximiser, and returns the `Peak` there with its gradient in x.
The maximiser may lie on kinks of f. Each `abs` and `maximum` becomes an unknown that is no less than any of its
branches, which makes the lower-level problem smooth. The gradient is then that of its Lagrangian (Danskin's theorem).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.lower_level.decades import Decades
from pyomo_sip.lower_level.sqp import minimize_by_sqp
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.sets.base import IndexSet

MOST_KINKS = 60
_MOST_AXES = 40  # on a larger set the point stays where it is
_MOST_EVALUATIONS = 50
_MOST_PIVOTS = 10_000  # far more than nnls needs; its default can be too few for dependent columns
_UNIT = 0.02  # of the set's unit of distance: the length of a first step, short enough to stay on the peak
_PROBES = 3  # pairs of opposite directions, along which the units are measured
_ACTIVE = 1e-8  # units of slack
_STATIONARY = 1e-5  # units of gradient


@dataclass(frozen=True)
class Peak:
    point: Array
    value: float
    """It is -inf if no point nearby holds the limits."""
    gradient: Array
    """By x."""
    is_regular: bool
    """Whether the point is stationary, and can keep to its kinks and faces as x moves. If not, the gradient may err."""


def _branches(graph: Graph, node: Node) -> list[Node]:
    rule = graph.ops[node] in ATOMS and ATOMS[graph.ops[node]].branches
    return rule(graph, list(graph.args[node])) if rule else []


def branching_nodes(graph: Graph, roots: Sequence[Node]) -> list[Node]:
    """The nodes that are the largest of several branches, inner ones first."""
    return [node for node in graph.below(roots) if len(_branches(graph, node)) > 1]


class PeakTracker:
    """Of f over the points of the region at which the `limits`, expressions in x and u, are <= 0.

    The unknowns z are the point's coordinates and then the kinks' values. The functions are -f, which is minimised,
    and those that must be <= 0: the limits, the region's inequalities, and each branch less its kink.
    """

    def __init__(self, graph: Graph, body: Node, region: IndexSet, limits: Sequence[Node] = ()) -> None:
        moves, dim = not region.is_finite and region.dim <= _MOST_AXES, region.dim
        own = [graph.scaled(-1.0, body), *limits]
        kinks, walls = branching_nodes(graph, own), region.inequalities(graph, graph.coordinates(dim)) if moves else []
        unknowns = dict(zip(kinks, graph.coordinates(dim + len(kinks))[dim:], strict=True))
        branches = [(kink, branch) for kink in kinks for branch in _branches(graph, kink)]
        gaps = [graph.difference(branch, unknowns[kink]) for kink, branch in branches]
        functions = [*substitute(graph, own, unknowns), *walls, *substitute(graph, gaps, unknowns)]
        self._by_z, self._by_x = jacobian(graph, functions, "u"), jacobian(graph, functions)
        self._region, self._own, self._kinks = region, len(own), tape(graph, [body, *kinks])
        owners = np.array([-1] * (len(own) + len(walls)) + [kink for kink, _ in branches])
        self._branches = [np.flatnonzero(owners == kink) for kink in kinks]
        self._is_free, far = np.append(region.movable & moves, np.ones(len(kinks), bool)), np.full(len(kinks), np.inf)
        self._lower, self._upper = np.append(region.lower, -far), np.append(region.upper, far)
        steps = np.random.default_rng(0).standard_normal((_PROBES, dim)) * self._is_free[:dim]
        self._probes, self._decades = np.vstack([steps, -steps]), Decades(region)

    @np.errstate(all="ignore")
    def follow(self, x: Array, point: Array) -> Peak:
        z, dim = self._lifted(x, point), self._region.dim
        values, slopes = self._linearized(x, z)
        of_functions, of_z = units = self._units(x, z, slopes)
        if self._probes.any():
            free, offset = self._is_free, np.eye(1, len(values))[0] * values[0]

            def scaled(step: Array) -> tuple[Array, Array]:
                there = z.copy()
                there[free] += of_z[free] * step
                own, slopes = self._linearized(x, there)
                return (own - offset) / of_functions, (slopes * of_z / of_functions[:, None])[:, free]

            bounds = ((self._lower - z) / of_z)[free], ((self._upper - z) / of_z)[free]
            reached, step = z.copy(), minimize_by_sqp(scaled, self._pinned(values, slopes), bounds, _MOST_EVALUATIONS)
            reached[free] += of_z[free] * finite_or(step, 0.0)
            reached = self._lifted(x, self._region.project(reached[None, :dim])[0])
            there = self._linearized(x, reached)
            if (
                self._height(there[0], of_functions)
                >= self._height(values, of_functions) - 10 * _ACTIVE * of_functions[0]
            ):
                z, (values, slopes) = reached, there
        height = self._height(values, of_functions)
        gradient, is_regular = self._gradient(x, z, values, slopes, units) if height > -math.inf else (0 * x, False)
        return Peak(z[:dim], math.inf if math.isnan(height) else height, gradient, is_regular)

    def _height(self, values: Array, units: Array) -> float:
        return -math.inf if (values > _ACTIVE * units)[1 : self._own].any() else -float(values[0])

    def _lifted(self, x: Array, point: Array) -> Array:
        return np.append(point, self._kinks(x, point[None])[1:, 0])

    def _linearized(self, x: Array, z: Array) -> tuple[Array, Array]:
        values, entries = self._by_z(x, z[None])
        return values[:, 0], finite_or(self._by_z.dense(entries, len(z))[0], 0.0)

    def _units(self, x: Array, z: Array, slopes: Array) -> tuple[Array, Array]:
        """Those of the functions and of z: how much each changes as the point moves by its own unit."""
        region, point = self._region, z[None, : self._region.dim]
        unit = _UNIT * self._decades.units(point)[0]
        around = self._kinks(x, np.vstack([point, np.clip(point + unit * self._probes, region.lower, region.upper)]))
        changes = finite_or(np.abs(around - around[:, :1]), 0.0).max(axis=1)
        of_z = np.append(unit, np.where(changes[1:] > 0, changes[1:], 1.0))
        of_functions = np.abs(slopes * self._is_free) @ of_z
        of_functions[0] = max(of_functions[0], changes[0])
        return np.where(of_functions > 0, of_functions, 1.0), of_z

    def _pinned(self, values: Array, slopes: Array) -> Array:
        """Which functions must be 0. Unless a lower kink is better for all its users, it equals its largest branch."""
        is_pinned, signs = np.zeros(len(values), dtype=bool), 1.0 * (np.arange(len(values)) < self._own)
        for column, rows in reversed(list(enumerate(self._branches, self._region.dim))):
            effects = signs * slopes[:, column]
            if effects.min() >= 0 and effects.max() > 0:
                signs[rows] = 1.0
            else:
                largest = rows[values[rows].argmax()]
                is_pinned[largest], signs[largest] = True, effects.sum()
        return is_pinned

    def _gradient(
        self, x: Array, z: Array, values: Array, slopes: Array, units: tuple[Array, Array]
    ) -> tuple[Array, bool]:
        """From the multipliers of the active functions and bounds; and whether the peak is regular."""
        from scipy.optimize import nnls

        (of_functions, of_z), free = units, self._is_free
        is_pinned, slopes = self._pinned(values, slopes), (slopes * of_z / of_functions[:, None])[:, free]
        by_x = self._by_x.dense(self._by_x(x, z[None])[1], len(x))[0] / of_functions[:, None]
        active = 1 + np.flatnonzero((values >= -_ACTIVE * of_functions)[1:])
        sides = (1.0 * (self._upper - z <= _ACTIVE * of_z) - (z - self._lower <= _ACTIVE * of_z))[free]
        normals = np.vstack([slopes[active], np.diag(sides)[sides != 0]])
        shifts = np.vstack([by_x[active], np.zeros((len(normals) - len(active), len(x)))])
        if not len(normals) or not np.isfinite(shifts.sum() + slopes.sum()):
            return -of_functions[0] * by_x[0], not len(normals) and bool(np.linalg.norm(slopes[0]) <= _STATIONARY)
        multipliers, error = nnls(np.vstack([normals, -slopes[is_pinned]]).T, -slopes[0], maxiter=_MOST_PIVOTS)
        gradient = by_x[0] + multipliers @ np.vstack([shifts, -by_x[is_pinned]])
        # If no motion of z keeps them all active, the multipliers differ with the direction in which x moves.
        misfit = np.abs(normals @ np.linalg.lstsq(normals, shifts, rcond=_STATIONARY)[0] - shifts)
        can_move = (misfit <= _STATIONARY * np.abs(shifts).max(axis=0)).all()
        return -of_functions[0] * gradient, bool(can_move and error <= _STATIONARY)
