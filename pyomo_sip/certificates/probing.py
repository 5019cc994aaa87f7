"""Tests by function values, where first derivatives at x cannot decide.

`probe_for_descent` takes a point at which some variables have no slope, and searches random directions for a step that
lowers the Lagrangian. `steps_to_an_end` takes a descent step and returns how often it can be repeated, to test a
claim of unboundedness.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.certificates.lagrangian import Lagrangian
from pyomo_sip.certificates.multiplier_refinement import least_norm
from pyomo_sip.problem.linearization import Bounds, Cuts, Linearization, linearize
from pyomo_sip.problem.matrices import scaled
from pyomo_sip.problem.scales import Scales
from pyomo_sip.problem.spreading import fixed_sample
from pyomo_sip.tolerances import PLAUSIBLE

_PAIRS = 3  # of opposite random directions, each of which is also tried in a feasible version
_DISTANCES = (1e-3, 1e-2, 1e-1)  # as shares of the variables' magnitudes
_ONWARD = np.geomspace(1, 1e60, 61)  # x - 2 * x**0.99 falls until x is 1e30


def candidates(scales: Scales, cuts: Cuts, first: Lagrangian, is_flat: Array) -> tuple[Array, Lagrangian]:
    """Return which of the flat variables are worth probing, and the Lagrangian with the multipliers that may count.

    A variable that has a slope somewhere on the set moves the worst point. Then the curvature at fixed cuts is not
    the SIP's.
    """
    problem, rows, weights = scales.problem, len(scales.problem.rows), first.multipliers
    moves_points = first.at.rows.steepness[rows:].sum(axis=0) > 0
    for constraint, of in zip(problem.constraints, scales.of_constraints, strict=True):
        if not constraint.counterpart:  # Newton's method leaves no cuts but the worst points
            moves_points[of.columns] |= of(first.at.x, fixed_sample(problem.graph, constraint))[1].any(axis=1)
    bodies = [row.body for row in problem.rows] + [
        c.body for c, own in zip(problem.constraints, cuts, strict=True) for _ in own
    ]
    curved = {body for body, weight in zip(bodies, weights, strict=True) if weight and problem.graph.x_degree[body] > 1}
    is_in_objective, is_in_rows = np.zeros((2, problem.size), dtype=bool)
    is_in_objective[scales.of_objective.columns] = is_in_rows[problem.graph.leaves(list(curved), "x")] = True
    is_flat = is_flat & (is_in_objective | (is_in_rows & ~moves_points))
    counts = (np.arange(len(weights)) < rows) | ~(is_flat & moves_points).any()
    return is_flat, replace(first, multipliers=weights * counts * (is_flat & is_in_rows).any())


def probe_for_descent(
    scales: Scales, cuts: Cuts, first: Lagrangian, bounds: Bounds, moving: Array, negligible: float
) -> tuple[Array | None, bool]:
    """Return a step in the `moving` variables that lowers the Lagrangian or None, and whether it seemed constant.

    The step may violate a row that has a multiplier, since the other variables can restore that row at that price.
    """
    at, x, value, is_constant = first.at, first.at.x, scales.problem.cost(first.at.x), True
    directions = np.random.default_rng(0).standard_normal((_PAIRS, len(x))) * scales.magnitudes(x) * moving
    for direction in (*directions, *-directions, *_feasible(scales, at, bounds, directions)):
        for distance in _DISTANCES:
            there = np.clip(x + distance * direction, *bounds)
            change = scales.problem.cost(there) - value
            if first.multipliers.any():
                change += first.multipliers @ (linearize(scales.structure, cuts, there).rows.values - at.rows.values)
            is_constant = is_constant and abs(change) <= PLAUSIBLE * negligible
            if not change <= PLAUSIBLE * negligible:
                break
            if change < -2 * negligible:
                room = linearize(scales.structure, cuts, there).room
                if ((room >= np.minimum(at.room, 0.0)) | (first.multipliers != 0)).all():
                    return there - x, False
                break
    return None, is_constant


def _feasible(scales: Scales, at: Linearization, bounds: Bounds, directions: Array) -> Iterator[Array]:
    """Yield the directions, reflected at the active bounds and corrected to point into the active rows' interior."""
    x, near = at.x, PLAUSIBLE * scales.magnitudes(at.x)
    inward = (x - bounds[0] <= near).astype(float) - (bounds[1] - x <= near)
    binding = np.flatnonzero(at.room <= at.rows.steepness @ near)
    sides = np.sign(at.rows.values - at.lower - (at.upper - at.rows.values))[binding]
    slopes, weights = at.rows.slopes[binding], np.abs(x) * (inward == 0)
    for direction in directions if at.is_defined else ():
        direction = np.where(inward, inward * np.abs(direction), direction)
        wanted = -slopes @ direction - sides * _DISTANCES[0] * (abs(slopes) @ np.abs(direction))
        yield direction + weights * least_norm(scaled(slopes, columns=weights).T, wanted, is_careful=True)


def steps_to_an_end(scales: Scales, cuts: Cuts, x: Array, step: Array) -> float:
    """Return how many such steps lead to a bound, to an inactive row, or to where the objective stops decreasing.

    The result is infinite if none of these happens.
    """
    lower, upper = scales.problem.bounds
    at = linearize(scales.structure, cuts, x)
    rises, rooms = [step, -step], [upper - x, x - lower]
    # A variable whose step is only the solver's error does not approach its bound.
    noises = [PLAUSIBLE * np.maximum(np.abs(x), scales.units)] * 2
    if scales.structure.has_affine_heads:
        rise, noise = at.rows.slopes @ step, PLAUSIBLE * (at.rows.steepness @ np.abs(step))
        rises, rooms = [*rises, rise, -rise], [*rooms, at.upper - at.rows.values, at.rows.values - at.lower]
        noises += [noise, noise]
    rise, room = np.concatenate(rises), np.concatenate(rooms)
    is_met = (rise > np.concatenate(noises)) & (room > PLAUSIBLE * rise)  # the step ended on the others
    steps = float((room[is_met] / rise[is_met]).min(initial=np.inf))
    if scales.structure.is_linear:
        return steps
    # A ray leaves an active nonlinear row at once, so violations count only if no row is active.
    binds, last, gain = (at.room <= PLAUSIBLE * at.rows.terms(x)).any(), at.objective, 0.0
    for count in _ONWARD[_ONWARD < steps].tolist():
        with np.errstate(all="ignore"):
            there = linearize(scales.structure, cuts, np.clip(x + count * step, lower, upper))
            if not last - there.objective >= gain / 2 and not np.isnan(there.objective) and last > -np.inf:
                return count
            if not binds and (there.room < 0).any():
                return count
        last, gain = there.objective, last - there.objective
    return steps
