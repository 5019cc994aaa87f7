"""Feasibility restoration: Gauss-Newton projection of a back end's x onto the rows and cuts that it violates.

A back end holds a constraint to an absolute tolerance, while the allowance is relative to the terms at x. In goes its
x, and out comes a nearby one that violates nothing by more than rounding, if the steps converge. Each step is the
least relative change of x, so a variable near 0 stays there.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.certificates.feasibility import rounding_of_small_cuts
from pyomo_sip.certificates.multiplier_refinement import least_norm
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.linearization import Bounds, Cuts, linearize
from pyomo_sip.problem.matrices import scaled
from pyomo_sip.relaxation.base import Context
from pyomo_sip.tolerances import LIKELY_ROUNDING, NOISE, RESOLVED, SMALL_CUT, VANISHED

_MOST_STEPS = 40  # at a double root each step only halves the distance
_MOST_SETBACKS = 4  # steps that violate further constraints, or gain little
_NEAR_ZERO = 10.0  # tolerances, as a share of a variable's unit


def restored(context: Context, cuts: Cuts, x: Array, bounds: Bounds) -> Array:
    """The least violated of the iterates; x itself if it cannot be improved."""
    problem, scales, counts = context.problem, context.scales, [len(points) for points in cuts]
    lower, upper = scales.row_bounds()
    lower, upper = np.append(lower, np.full(sum(counts), -np.inf)), np.append(upper, -scales.margins.repeat(counts))
    is_held, is_free = lower == upper, ~problem.integer & (bounds[0] < bounds[1])
    best, least, setbacks, last = x, (np.inf, np.inf), 0, np.inf
    given = np.abs(x)
    for _ in range(_MOST_STEPS):
        context.clock.check()
        with np.errstate(all="ignore"):
            at = linearize(scales.structure, cuts, x)
        if not at.is_defined:
            break
        rows = at.rows
        violations, terms = rows.values - np.clip(rows.values, lower, upper), rows.terms(x)
        noise, first = NOISE * terms, len(problem.rows)
        is_small = (violations > noise)[first:] & (terms[first:] < SMALL_CUT * scales.sizes.repeat(counts))
        noise[first:] += LIKELY_ROUNDING * rounding_of_small_cuts(problem, cuts, x, is_small)
        is_broken = np.abs(violations) > noise
        if not is_broken.any():
            return x
        shares = np.abs(violations[is_broken]) / np.maximum(terms[is_broken], 1e-300)
        largest = float(np.abs(violations[is_broken]).max())
        if (shares.max(), largest) < least:
            best, least = x, (shares.max(), largest)
        setbacks, last, is_held = setbacks + (largest > last / 2), min(largest, last), is_held | is_broken
        if setbacks > _MOST_SETBACKS:
            break
        # Where a constant outweighs the terms, no relative change will do, and a variable at 0 has to move.
        is_short = is_broken & (np.abs(violations) > rows.steepness @ (np.abs(x) * is_free))
        weights = np.where(is_short @ rows.steepness > 0, scales.magnitudes(x), np.abs(x)) * is_free
        held = np.flatnonzero(is_held)
        # Dependent rows, such as the balances of a network, must not magnify their rounding errors into a long step.
        step = least_norm(scaled(rows.slopes[held], columns=weights).T, -violations[held], False, RESOLVED)
        moved = x + weights * step
        moved[np.abs(moved) <= VANISHED * np.maximum(np.abs(x), given)] = 0.0
        x, is_free = np.clip(moved, *bounds), is_free & (bounds[0] <= moved) & (moved <= bounds[1])
    return best


def on_linear_equations(context: Context, x: Array, bounds: Bounds) -> Array:
    """The nearest point that holds the linear equations, moved back within the bounds.

    From a path that disagrees with its own derivatives, an interior point method needs hundreds of short steps.
    """
    scales, (lower, upper) = context.scales, context.scales.structure.row_bounds
    held = np.flatnonzero((lower == upper) & ~scales.is_curved_row)
    if not len(held):
        return x
    with np.errstate(all="ignore"):
        rows = linearize(scales.structure, [NO_POINT[:0]] * len(context.problem.constraints), x).rows
    weights = scales.units * (bounds[0] < bounds[1])
    step = least_norm(scaled(rows.slopes[held], columns=weights).T, (upper - rows.values)[held], False, RESOLVED)
    return np.clip(x + weights * step, *bounds)


def rounded_to_zero(context: Context, x: Array, bounds: Bounds) -> Array:
    """x without what a back end cannot tell from 0. A constraint whose terms must all vanish allows nothing else."""
    is_near = np.abs(x) <= _NEAR_ZERO * context.tolerance * context.scales.units
    return np.clip(np.where(is_near, 0.0, x), *bounds)
