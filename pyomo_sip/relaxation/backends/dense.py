"""A primal-dual interior point method for dense linear, quadratic and second-order cone programs.

It is Mehrotra's predictor-corrector method with Nesterov-Todd scaling and Gondzio's centrality correctors. Each step
solves the normal equations by one Cholesky factorisation, which on a filter's program is many times faster than a
sparse solver. It takes the cuts and the bounds, and returns x and the multipliers. A small quadratic program goes to
`least_distance` first. On an infeasible program it fails, and the next back end confirms the cause.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf, dpotrs

from pyomo_sip.arrays import Array
from pyomo_sip.blas import one_thread
from pyomo_sip.clock import Clock
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.matrices import dense
from pyomo_sip.relaxation.backends.cones import Orthant, SecondOrderCones
from pyomo_sip.relaxation.backends.least_distance import least_distance
from pyomo_sip.relaxation.base import Context, Outcome, Status
from pyomo_sip.relaxation.program import UNDEFINED, ConicForm, Program, program

_MOST_STEPS, _MOST_STALLS = 50, 2
_ACCEPTABLE = 1e-7  # a run that stalls with errors this small has its answer
_FRACTION_TO_BOUNDARY = 0.99
_CENTRALITY_CORRECTORS, _LONG_STEP = 2, 0.9  # they are tried while a step is shorter than this
_WORTHWHILE = 0.02  # the least that one of them must add to the two step lengths
_SPREAD = 10.0  # a product of a slack and its multiplier is central if it is within this factor of the mean
_RELATIVE_SHIFT = 1e-15  # of the diagonal, so that rounding does not make the normal equations indefinite
_PRIMAL_REGULARISATION = 1e-10
"""The weight of a proximal term in each step. Without it, y grows without bound along directions that hardly change any
row, as in a filter with far more taps than it needs. It vanishes at the solution, and so does not change that."""
_DUAL_REGULARISATION = 1e-8
"""The same for the multipliers of linear rows. It caps a row's weight in the normal equations, which would otherwise
lose the last digits of a degenerate program."""
_INEXACT = 1e-11  # a smaller dual residual is harmless
_REFINED_BELOW = 1e-3  # duality gap; further from the solution a step needs no iterative refinement
_PRIMAL_EMPHASIS = 20.0  # a violation is judged against terms that may be far below 1, as in a stop band
_FAR = 1e6
_RANK = 1e-14  # of the largest singular value: equalities that are dependent to this share count once
_BETWEEN_CHECKS = 4e9  # multiplications, or a tenth of a second


class DenseBackend:
    """With `proximal_weight`, that weight times half the squared distance from the start is added to the objective."""

    def __init__(self, context: Context, proximal_weight: float = 0.0) -> None:
        self._context, self._proximal_weight = context, proximal_weight

    @one_thread()  # SciPy and its BLAS may have been loaded since the solve began
    def solve(self, cuts: Cuts, start: Array, bounds: Bounds) -> Outcome:
        context = self._context
        data = program(context, cuts, bounds).without_fixed().with_proximal_term(start, self._proximal_weight)
        if not data.is_defined:
            return UNDEFINED
        form = data.conic_form()
        rows = np.concatenate([dense(data.matrix), np.eye(len(data.cost)), dense(data.entries.slopes)])[form.rows]
        context.clock.check()
        rows *= form.signs[:, None]
        found = least_distance(data, form, rows, context.precision)
        if found is Status.INFEASIBLE:  # G confirms that by a Farkas combination
            return Outcome(Status.INFEASIBLE, note="the least-distance problem has no solution")
        if isinstance(found, Status):
            found = _interior_point(data, form, rows, context.precision, context.clock)
        if isinstance(found, Status):
            return Outcome(Status.FAILED, note="the dense interior point method did not converge")
        return data.conic_outcome(form, *found)


def _interior_point(
    data: Program, form: ConicForm, rows: Array, precision: float, clock: Clock
) -> tuple[Array, Array] | Status:
    """The solution and the multipliers of the form's rows, or `FAILED` if no iterate was accurate enough."""
    best, least, stalls = None, np.inf, 0
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise", under="ignore"):
            iterate = _Iterate(data, form, rows, clock)
            for _ in range(_MOST_STEPS):
                clock.check()
                if (error := iterate.error()) < least:
                    best, least = (iterate.y, np.concatenate([iterate.v, iterate.z])), error
                stalls = stalls + 1 if least <= _ACCEPTABLE and error > least else 0
                if error <= precision / 4 or stalls > _MOST_STALLS or iterate.seems_infeasible():
                    break
                iterate.step()
    except (FloatingPointError, np.linalg.LinAlgError, ValueError):
        pass  # rounding has reached the cones' boundary, and the best iterate so far may do
    return best if best and least <= _ACCEPTABLE else Status.FAILED


def _largest(vector: Array) -> float:
    magnitudes = np.abs(vector)
    return float(magnitudes[magnitudes.argmax()]) if len(vector) else 0.0  # several times as quick as max


def _longer(length: float) -> float:
    return min(1.3 * length + 0.2, 1.0)


def _towards_mean(mean: float, products: Array) -> Array:
    """The changes that would make the products central. A very large product is only lowered a little."""
    return np.maximum(np.clip(products, mean / _SPREAD, mean * _SPREAD) - products, -mean * _SPREAD)


class _Direction(NamedTuple):
    """A Newton direction. Its parts for s and z are in the scaled coordinates."""

    y: Array
    v: Array
    s: Array
    z: Array


class _Iterate:
    """For the program's objective, subject to s = sides - matrix @ y in the cones and equalities @ y = levels.

    The multipliers are z for the cones and v for the equalities.
    """

    def __init__(self, data: Program, form: ConicForm, rows: Array, clock: Clock) -> None:
        self._clock, self._cost, size, count = clock, data.cost, len(data.cost), form.equalities
        self._equalities, self._levels = rows[:count], form.sides[:count]
        self._matrix, self._sides = rows[count:], form.sides[count:]
        self._hessian = np.zeros((size, size)) if data.hessian is None else dense(data.hessian)
        self._needs_qr, self._dual_error, self._size = False, np.inf, 1.0
        self._is_linear = data.hessian is None and not len(form.sizes)
        sizes = np.append(np.ones(form.inequalities, dtype=int), form.sizes)
        self._cones = cones = SecondOrderCones(sizes) if len(form.sizes) else Orthant(len(sizes))

        # The start is a least-squares point, in which rows that are far away count for little.
        weights = 1 / (1 + np.maximum(self._sides[cones.heads], 0.0))
        self.y, self.v = self._factorised(self._matrix * weights[cones.owners, None])(0 * data.cost, self._levels)
        self.s = cones.interior(self._sides - self._matrix @ self.y)
        self.z = cones.identity / self.s[cones.heads][cones.owners] / np.sqrt(len(cones.heads))

        # `error` computes these for the next step.
        self._rows_gradient: Array
        self._dual_residual: Array
        self._cone_residual: Array
        self._equality_residual: Array

    def error(self) -> float:
        """Compute the residuals for the next step, and return the largest of them and the duality gap."""
        curvature = self._hessian @ self.y
        self._rows_gradient = self.z @ self._matrix + self.v @ self._equalities
        self._dual_residual = curvature + self._cost + self._rows_gradient
        self._cone_residual = self._matrix @ self.y + self.s - self._sides
        self._equality_residual = self._equalities @ self.y - self._levels
        size = self._size = 1 + _largest(self.y)
        before, self._dual_error = self._dual_error, _largest(self._dual_residual)
        # An exact step only lowers the dual residual, so a rise shows that the normal equations have lost their digits.
        self._needs_qr |= self._dual_error > max(before, _INEXACT)
        return max(
            self._dual_error,
            _PRIMAL_EMPHASIS * _largest(self._cone_residual / (size + np.abs(self._sides))),
            _largest(self._equality_residual) / size,
            float(self.s @ self.z / (1 + abs(self.y @ (self._cost + curvature)))),
        )

    def seems_infeasible(self) -> bool:
        """Whether the multipliers have become a Farkas combination, which excludes all but a very distant y."""
        depth = -(self.z @ self._sides + self.v @ self._levels)
        return bool(depth > 0 and depth > _FAR * self._size * np.abs(self._rows_gradient).sum())

    def step(self) -> None:
        cones = self._cones
        scaling = cones.scaling(self.s, self.z)
        point, matrix = scaling.inverse(self.s), self._matrix
        regularised, damping = scaling, np.ones(1)
        if isinstance(cones, Orthant):
            shifted = self.s + _DUAL_REGULARISATION * self.z
            regularised, damping = cones.scaling(shifted, self.z), self.s / shifted
        solve, to_boundary = self._factorised(regularised.inverse(matrix)), cones.step_to_boundary(point)
        residual = scaling.inverse(self._cone_residual)
        descent = -self._dual_residual
        shortfall = -self._equality_residual

        def direction(target: Array, is_refined: bool) -> _Direction:
            """The direction whose parts for s and z add up to `target`."""
            dz = damping * (target + residual)
            dy, dv = solve(descent - scaling.inverse(dz) @ matrix, shortfall)
            dz += damping * scaling.inverse(matrix @ dy)
            if is_refined:
                left = descent - self._hessian @ dy - scaling.inverse(dz) @ matrix - dv @ self._equalities
                more_y, more_v = solve(left, shortfall - self._equalities @ dy)
                dy, dv, dz = dy + more_y, dv + more_v, dz + damping * scaling.inverse(matrix @ more_y)
            return _Direction(dy, dv, target - dz, dz)

        def lengths(move: _Direction, fraction: float) -> tuple[float, float]:
            """The primal and the dual step length. Only in a linear program may they differ."""
            primal, dual = min(fraction * to_boundary(move.s), 1.0), min(fraction * to_boundary(move.z), 1.0)
            return (primal, dual) if self._is_linear else (min(primal, dual),) * 2

        predictor = direction(-point, is_refined=False)
        primal, dual = lengths(predictor, 1.0)
        gap = point @ point
        centring = ((point + primal * predictor.s) @ (point + dual * predictor.z) / gap) ** 3
        mean, is_refined = min(centring, 1.0) * gap / len(cones.heads), bool(gap < _REFINED_BELOW)
        aim = mean * cones.identity - cones.product(predictor.s, predictor.z)
        corrector = direction(cones.quotient(aim, point) - point, is_refined)
        primal, dual = lengths(corrector, _FRACTION_TO_BOUNDARY)
        for _ in range(_CENTRALITY_CORRECTORS):
            if min(primal, dual) > _LONG_STEP:
                break
            # Aim to bring back towards the mean those products that a longer step would leave far from it.
            s, z = point + _longer(primal) * corrector.s, point + _longer(dual) * corrector.z
            aim += cones.of_eigenvalues(partial(_towards_mean, mean), cones.product(s, z))
            centred = direction(cones.quotient(aim, point) - point, is_refined)
            if sum(found := lengths(centred, _FRACTION_TO_BOUNDARY)) < primal + dual + _WORTHWHILE:
                break
            corrector, (primal, dual) = centred, found
        self.y, self.s = self.y + primal * corrector.y, self.s + primal * scaling.forward(corrector.s)
        self.v, self.z = self.v + dual * corrector.v, self.z + dual * scaling.inverse(corrector.z)

    def _factorised(self, rows: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
        """A function of (a, b) that solves (hessian + rows' rows) y + equalities' v = a with equalities y = b."""
        equalities, weight = self._equalities, 0.0
        if len(equalities):
            # An augmented Lagrangian term makes the matrix definite along directions that only the equalities fix.
            weight = float(np.trace(self._hessian) + np.square(rows).sum()) / len(self._cost)
            rows = np.concatenate([rows, np.sqrt(weight) * equalities])
        factor = None if self._needs_qr else self._by_cholesky(rows)
        if factor is None:
            self._needs_qr, factor = True, self._by_qr(rows)
        if not len(equalities):
            return lambda a, b: (dpotrs(factor, a, lower=True)[0], b)
        across = dpotrs(factor, equalities.T, lower=True)[0]
        schur_inverse = np.linalg.pinv(equalities @ across, rcond=_RANK)

        def solve(a: Array, b: Array) -> tuple[Array, Array]:
            y = dpotrs(factor, a + weight * b @ equalities, lower=True)[0]
            v = schur_inverse @ (equalities @ y - b)
            return y - across @ v, v

        return solve

    def _by_cholesky(self, rows: Array) -> Array | None:
        """The lower triangular factor of hessian + rows' rows, or None if rounding has made that indefinite."""
        matrix, batch = self._hessian.copy(), max(int(_BETWEEN_CHECKS / self._hessian.size), 1)
        for first in range(0, len(rows), batch):
            self._clock.check()
            dsyrk(1.0, rows[first : first + batch].T, 1.0, matrix.T, lower=True, overwrite_c=True)
        diagonal = matrix.ravel()[:: len(matrix) + 1]
        diagonal[:] = diagonal * (1 + _RELATIVE_SHIFT) + _PRIMAL_REGULARISATION
        factor, failure = dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        return None if failure else factor

    def _by_qr(self, rows: Array) -> Array:
        """The same factor without forming the product, which squares the condition. It takes several times as long."""
        triangle = np.linalg.cholesky(self._hessian + _PRIMAL_REGULARISATION * np.eye(len(self._cost))).T
        batch = max(int(_BETWEEN_CHECKS / self._hessian.size), len(triangle))
        for first in range(0, len(rows), batch):
            self._clock.check()
            triangle = np.asarray(np.linalg.qr(np.concatenate([rows[first : first + batch], triangle]), mode="r"))
        return triangle.T
