"""Sequential quadratic programming for a small dense problem whose functions are evaluated in Python.

It has Powell's damped BFGS update and a line search on the l1 penalty function. In go functions and variables that are
scaled to order 1, and out comes the last iterate, which the caller has to check. SciPy's SLSQP does not do: its penalty
equals the multipliers, so at a vertex its line search stalls with a violation of 1e-8, after hundreds of evaluations.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pyomo_sip.arrays import Array, finite_or

_CONVERGED = 1e-7  # a step this short leaves an error of about its square in the values
_FULL_STEP = 1e-4  # a shorter step needs no line search, which could refuse it for its curvature or by rounding
_LEAST_CURVATURE = 1e-7
_SHARES = (1.0, 0.3, 0.03)  # of the violations: what a step is asked to remove, until the linearisation allows it


def minimize_by_sqp(
    functions: Callable[[Array], tuple[Array, Array]],
    is_equality: Array,
    bounds: tuple[Array, Array],
    evaluations: int,
) -> Array:
    """Minimise the first function from y = 0, with each of the others = 0 or <= 0.

    `functions` gives their values and their Jacobian, and is called about `evaluations` times at most.
    """
    y, hessian = np.zeros(len(bounds[0])), np.eye(len(bounds[0]))
    rows = np.concatenate([np.arange(len(is_equality)), np.flatnonzero(is_equality)])
    signs = np.where(np.arange(len(rows)) < len(is_equality), 1.0, -1.0)
    limits, penalties = np.concatenate([bounds[1], -bounds[0]]), np.zeros(len(rows) - 1)
    walls, limits = np.vstack([hessian, -hessian])[np.isfinite(limits)], limits[np.isfinite(limits)]

    def evaluated(step: Array) -> tuple[Array, Array]:
        """An equality is two inequalities."""
        nonlocal evaluations
        evaluations -= 1
        values, slopes = functions(np.clip(y + step, *bounds))
        return signs * values[rows], signs[:, None] * finite_or(slopes[rows], 0.0)

    def solved(values: Array) -> tuple[Array, Array] | None:
        normals = np.vstack([slopes[1:], walls])
        try:
            return _quadratic_step(hessian, slopes[0], normals, np.append(values[1:], walls @ y - limits))
        except (RuntimeError, ValueError):  # it did not converge, or a number has overflowed
            return None

    def is_accepted(step: Array, there: Array) -> bool:
        gain = values[0] - there[0] + penalties @ (np.maximum(values, 0.0) - np.maximum(there, 0.0))[1:]
        return bool(np.isfinite(there).all() and (gain > 0 or np.abs(step).max() <= _FULL_STEP))

    values, slopes = evaluated(0 * y)
    while evaluations > 0 and np.isfinite(values).all() and (proposal := solved(values)):
        step, multipliers = proposal[0], proposal[1][: len(rows) - 1]
        if np.abs(step).max() <= _CONVERGED:
            return np.clip(y + step, *bounds)
        penalties = np.maximum(penalties / 2, 2 * multipliers + _FULL_STEP)
        taken, there = step, evaluated(step)
        if np.isfinite(there[0]).all() and not is_accepted(step, there[0]):
            taken = (solved(there[0] - slopes @ step) or proposal)[0]  # a second-order correction
            there = evaluated(taken)
        while not is_accepted(taken, there[0]):
            if evaluations <= 0:
                return y
            taken = step = step / 4
            there = evaluated(step)
        hessian = bfgs_update(hessian, taken, np.append(1.0, multipliers) @ (there[1] - slopes))
        y, (values, slopes) = np.clip(y + taken, *bounds), there
    return y


def _quadratic_step(hessian: Array, gradient: Array, normals: Array, values: Array) -> tuple[Array, Array] | None:
    """The step and its multipliers, by Lawson and Hanson's reduction to nonnegative least squares."""
    from scipy.optimize import nnls

    curvatures, axes = np.linalg.eigh(hessian)
    root = axes / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))
    normals, gradient = normals @ root, gradient @ root
    if not len(values):
        return -root @ gradient, values
    length = max(float(np.linalg.norm(gradient)), 1.0)
    for share in _SHARES:
        system = np.vstack([-normals.T, (np.where(values > 0, share, 1.0) * values - normals @ gradient) / length])
        weights, residual = nnls(system, np.eye(len(system))[-1], maxiter=10 * len(values) + 100)
        if residual > _FULL_STEP:
            multipliers = length * weights / residual**2
            return -root @ (gradient + multipliers @ normals), multipliers
    return None


def bfgs_update(hessian: Array, step: Array, change: Array) -> Array:
    """Powell's damped update, which stays positive definite. `change` is that of the Lagrangian's gradient."""
    expected = hessian @ step
    curvature = step @ expected
    if not curvature > 0:
        return hessian
    if step @ change < 0.2 * curvature:
        change = expected + 0.8 * curvature / (curvature - step @ change) * (change - expected)
    return hessian + np.outer(change, change) / (step @ change) - np.outer(expected, expected) / curvature
