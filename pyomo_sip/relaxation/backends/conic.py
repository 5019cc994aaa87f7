"""Sparse quadratic and second-order cone programs, by Clarabel's interior point method.

In come the cuts and the bounds. Out come x and the multipliers, with those of the norms' entries. A robust
counterpart over a ball has such a cone, at whose apex a general nonlinear solver finds no derivative.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy.sparse import csc_array, eye_array, triu, vstack

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.matrices import scaled, sparse
from pyomo_sip.relaxation.base import Context, Outcome, Status
from pyomo_sip.relaxation.program import UNDEFINED, program

_REGULARISATIONS = (1e-11, 1e-8)  # with Clarabel's default, the second, it stalls on cuts that lie close together
_NEAR = 1e-5  # an answer with smaller residuals and gap is worth checking and refining, whatever Clarabel calls it
_ALMOST = 1e-7  # with these, it is not solved again
_PATIENCE = 15  # iterations, within which a near answer's error has to halve
_SECONDS_PER_ENTRY = 1.5e-6  # for ordering and the first factorisation, during which Clarabel calls no callback
_SECONDS_PER_PRODUCT = 1e-10  # a factor with k entries in its n columns takes at least k**2 / n products
_WITHOUT_X = {"PrimalInfeasible": Status.INFEASIBLE, "DualInfeasible": Status.UNBOUNDED}


class ConeProgram(NamedTuple):
    """Minimise z @ hessian @ z / 2 + cost @ z, with sides - matrix @ z in the product of Clarabel's `cones`."""

    hessian: Any
    cost: Array
    matrix: Any
    sides: Array
    cones: list[Any]

    @property
    def is_defined(self) -> bool:
        return all(np.isfinite(part).all() for part in (self.hessian.data, self.cost, self.matrix.data, self.sides))


class ConicBackend:
    """With `proximal_weight`, that weight times half the squared distance from the start is added to the objective."""

    def __init__(self, context: Context, proximal_weight: float = 0.0) -> None:
        self._context, self._proximal_weight = context, proximal_weight

    def solve(self, cuts: Cuts, start: Array, bounds: Bounds) -> Outcome:
        data = program(self._context, cuts, bounds).without_fixed().with_proximal_term(start, self._proximal_weight)
        if not data.is_defined:
            return UNDEFINED
        form, size = data.conic_form(), len(data.cost)
        rows = vstack([sparse(data.matrix), eye_array(size, format="csr"), sparse(data.entries.slopes)], format="csr")
        cones = [clarabel.ZeroConeT(form.equalities), clarabel.NonnegativeConeT(form.inequalities)]
        cones += map(clarabel.SecondOrderConeT, form.sizes.tolist())
        hessian = csc_array((size, size)) if data.hessian is None else sparse(data.hessian)
        answer = solve_with_clarabel(
            self._context, ConeProgram(hessian, data.cost, scaled(rows[form.rows], form.signs), form.sides, cones)
        )
        return answer if isinstance(answer, Outcome) else data.conic_outcome(form, *answer)


def solve_with_clarabel(context: Context, data: ConeProgram) -> tuple[Array, Array] | Outcome:
    """The solution and the duals, or an outcome that says why there are none."""
    hessian = triu(data.hessian, format="csc") if data.hessian.nnz else data.hessian.tocsc()
    matrix = data.matrix.tocsc()
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = context.precision / 2
    settings.reduced_tol_feas = settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = _ALMOST
    # By default it gives up on exponential and power cones at the first few short steps.
    settings.min_switch_step_length, settings.min_terminate_step_length = 1e-3, 1e-6
    results = []
    for settings.static_regularization_constant in _REGULARISATIONS:
        context.clock.require(_SECONDS_PER_ENTRY * (hessian.nnz + matrix.nnz + matrix.shape[0]))
        solver = clarabel.DefaultSolver(hessian, data.cost, matrix, data.sides, data.cones, settings)
        context.clock.require(_factorisation_seconds(solver, matrix))
        with context.clock.polled(bool, partial(_has_stalled, [])) as must_stop:
            solver.set_termination_callback(must_stop)
            results.append(solver.solve())
        word = str(results[-1].status)
        if status := _WITHOUT_X.get(word):
            # G confirms infeasibility by a Farkas combination, which costs less than asking the other back ends.
            return Outcome(status, note=f"Clarabel: {word}", is_certain=status is Status.INFEASIBLE)
        if word in ("Solved", "AlmostSolved") or (word == "CallbackTerminated" and _error(results[-1]) <= _ALMOST):
            return np.array(results[-1].x), np.array(results[-1].z)
    nearest = min(results, key=_error)
    if _error(nearest) > _NEAR:
        return Outcome(Status.FAILED, note=f"Clarabel: {word}")
    return np.array(nearest.x), np.array(nearest.z)


def _has_stalled(errors: list[float], iterate: Any) -> bool:
    """Near a degenerate answer, Clarabel may take hundreds of steps that gain nothing. `errors` is their record."""
    errors.append(max(iterate.gap_rel, iterate.res_primal, iterate.res_dual))
    return errors[-1] <= _NEAR and min(errors[-_PATIENCE:]) > min(errors[:-_PATIENCE], default=np.inf) / 2


def _factorisation_seconds(solver: Any, matrix: Any) -> float:
    return float(_SECONDS_PER_PRODUCT * solver.get_info().linsolver.nnzL ** 2 / sum(matrix.shape))


def factorisation_seconds(hessian: Any, matrix: Any) -> float:
    """The least time to factorise a KKT system with these patterns, from Clarabel's ordering of it."""
    settings, (rows, columns) = clarabel.DefaultSettings(), matrix.shape
    settings.verbose, cones = False, [clarabel.ZeroConeT(rows)]
    solver = clarabel.DefaultSolver(
        triu(hessian, format="csc"), np.zeros(columns), matrix, np.zeros(rows), cones, settings
    )
    return _factorisation_seconds(solver, matrix)


def _error(result: Any) -> float:
    gap = abs(result.obj_val - result.obj_val_dual) / max(abs(result.obj_val), 1.0)
    return float(finite_or(np.array([result.r_prim, result.r_dual, gap]), np.inf).max())
