"""A small convex quadratic program as a least-distance problem, solved by nonnegative least squares.

With the Hessian's Cholesky factor L and z = L' y + L^-1 cost, the program asks for the shortest z in a polyhedron. Its
dual is one call of `nnls`, an active-set method. A singular Hessian gets a proximal term, and a few such calls. In go
the program and its rows. Out come y and the multipliers, or a status that says why there are none.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import nnls

from pyomo_sip.arrays import Array
from pyomo_sip.problem.matrices import dense
from pyomo_sip.relaxation.base import Status
from pyomo_sip.relaxation.program import ConicForm, Program

_LARGEST = 20_000  # entries of the rows; with more, the interior point method is quicker
_WIDE = 4  # variables for each row; with so many, it is not
_DEFINITE = 1e-6  # the least ratio of the factor's diagonal entries
_PROXIMAL_WEIGHT, _PROXIMAL_STEPS = 1e-4, 4  # beside an objective of order 1
_EMPTY = 1e-14  # the residual is about 1 / |z|, and 0 if the polyhedron is empty


def least_distance(data: Program, form: ConicForm, rows: Array, precision: float) -> tuple[Array, Array] | Status:
    """The constraints are rows @ y <= form.sides, of which the first `form.equalities` are equalities."""
    is_quick = rows.size <= _LARGEST or _WIDE * len(rows) <= len(data.cost)
    if data.hessian is None or len(form.sizes) or not rows.size or not is_quick:
        return Status.FAILED
    hessian, count, y = dense(data.hessian), form.equalities, np.zeros(len(data.cost))
    for weight in (0.0, _PROXIMAL_WEIGHT):
        factor, failure = dpotrf(hessian + weight * np.eye(len(y)), lower=True)
        if not failure and factor.diagonal().min() >= _DEFINITE * factor.diagonal().max():
            break
    else:
        return Status.FAILED
    rows, sides = np.concatenate([rows, -rows[:count]]), np.append(form.sides, -form.sides[:count])
    normals = dtrtrs(factor, rows.T, lower=True)[0]
    for _ in range(_PROXIMAL_STEPS):
        shift = dtrtrs(factor, data.cost - weight * y, lower=True)[0]
        multipliers = _dual_solution(normals, sides + shift @ normals, 1 + np.sqrt(shift @ shift))
        if isinstance(multipliers, Status):
            return multipliers
        centre, y = y, -dtrtrs(factor, shift + normals @ multipliers, lower=True, trans=True)[0]
        slack = sides - rows @ y
        if not (np.where(multipliers > 0, np.abs(slack), -slack) <= precision / 10).all():
            break
        if weight * np.abs(y - centre).max() <= precision / 100:
            multipliers[:count] -= multipliers[len(form.sides) :]
            return y, multipliers[: len(form.sides)]
    return Status.FAILED


def _dual_solution(normals: Array, sides: Array, length: float) -> Array | Status:
    """The multipliers of the shortest z with z @ normals <= sides. `length` is the size that z is expected to have."""
    try:
        weights, residual = nnls(np.vstack([normals, sides / length]), np.append(np.zeros(len(normals)), -1.0))
    except (RuntimeError, ValueError):  # it cycles, or a number is not finite
        return Status.FAILED
    return Status.INFEASIBLE if residual < _EMPTY else weights * length / residual**2
