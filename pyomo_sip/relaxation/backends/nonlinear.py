"""Nonlinear programs, by CasADi's SQP method for speed or by IPOPT for robustness.

In come an `Instance`, a start, the bounds, and the weights and units that `reweighting.py` has chosen. Out come a
status, x and the weighted rows' multipliers.
"""

from __future__ import annotations

from typing import Any

import casadi as ca
import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.blas import one_thread
from pyomo_sip.expressions.native import Buffered
from pyomo_sip.problem.linearization import Bounds
from pyomo_sip.relaxation.backends.first_multipliers import FirstMultipliers
from pyomo_sip.relaxation.backends.formulation import Instance, ParametricProgram
from pyomo_sip.relaxation.base import Context, Status
from pyomo_sip.relaxation.screening import MOST_SCREENED

_FILL_MATTERS_FROM = 100  # variables
_QUIET = {
    "print_time": False,
    "error_on_fail": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "inputs_check": False,  # it warns of more equalities than variables
}
_STATUS = {
    "Solve_Succeeded": Status.SOLVED,
    "Solved_To_Acceptable_Level": Status.SOLVED,
    "Infeasible_Problem_Detected": Status.INFEASIBLE,
    "Diverging_Iterates": Status.UNBOUNDED,
}


class _IterationCallback(ca.Callback):
    """IPOPT calls `eval` after each iteration, and stops if that returns [True]. It is given none of the iterate."""

    def __init__(self) -> None:
        super().__init__()
        self.construct("must_stop", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> Any:
        return ca.Sparsity(0, 0)


class NonlinearSolver:
    """`method` is "sqpmethod" or "ipopt"."""

    def __init__(self, context: Context, method: str, is_convex: bool) -> None:
        self._context, self._method = context, method
        self._is_convex = is_convex
        self._solvers: dict[tuple[bool | int, ...], tuple[Buffered, FirstMultipliers | None]] = {}
        self._callback: _IterationCallback | None = None
        self._known: tuple[tuple[int, ...], dict[str, Any]] | None = None
        # SQP's line search stalls on rounding near the solution, and full steps may diverge far from it. So both are
        # tried. A damped run is one with the line search.
        self._dampings = (True,) if method != "sqpmethod" else (False, True) if is_convex else (True, False)

    def _options(self, program: ParametricProgram, is_damped: bool) -> dict[str, Any]:
        context, precision = self._context, self._context.precision
        if self._method == "sqpmethod":
            return {
                "qpsol": "daqp",
                "qpsol_options": {"error_on_fail": False, "daqp": {"primal_tol": precision / 4}},
                "convexify_strategy": "eigen-reflect",
                # A small margin costs the quadratic programs digits, and a large one slows a flat problem.
                "convexify_margin": 1e-3 if is_damped else 1e-5,
                "max_iter_eig": 200 + 50 * context.problem.size,
                "tol_pr": precision,
                "tol_du": 1e-9,
                "max_iter": 30 if is_damped else 20,
                "max_iter_ls": 8 if is_damped else 0,
                # A robust loss is nearly linear far from the fit, so a step must be cut back by orders of magnitude.
                "beta": 0.3 if program.has_long_sums else 0.8,
                "min_step_size": 1e-15,
                **dict.fromkeys(("print_header", "print_iteration", "print_status"), False),
            }
        ipopt = {"print_level": 0, "sb": "yes", "option_file_name": ""}
        # MUMPS pairs its pivots by their values at the start. If many are 0 there, a banded matrix fills in.
        if context.problem.size > _FILL_MATTERS_FROM:
            ipopt.update(mumps_permuting_scaling=0)
        ipopt.update(
            tol=1e-10,
            constr_viol_tol=precision,
            bound_relax_factor=precision / 10,
            max_iter=400 + 10 * min(context.problem.size, 260),
        )
        ipopt.update(acceptable_tol=1e-7, acceptable_constr_viol_tol=1e-8, acceptable_compl_inf_tol=1e-8)
        if not self._is_convex:  # at a minimum, rounding can keep the gradient large while the objective is constant
            ipopt.update(acceptable_tol=1e-3, acceptable_obj_change_tol=1e-11)
        if not self._is_convex and context.problem.has_guards:  # the usual push of 0.01 would undo a trace's start
            ipopt.update(bound_push=1e-8, bound_frac=1e-8)
        self._callback = self._callback or _IterationCallback()
        return {"ipopt": {**ipopt, "diverging_iterates_tol": 1e15}, "iteration_callback": self._callback}

    def _derivatives(self, program: ParametricProgram) -> dict[str, Any]:
        nlp, is_sqp = program.nlp, self._method == "sqpmethod"
        name, outputs = "jac_fg" if is_sqp else "jac_g", [nlp["f"], program.gradient] * is_sqp
        function = ca.Function(f"nlp_{name}", [nlp["x"], nlp["p"]], [*outputs, nlp["g"], program.jacobian])
        self._context.clock.require(program.seconds / 2)
        hessian = program.hessian if is_sqp else ca.triu(program.hessian)
        return {
            name: function,
            "hess_lag": ca.Function("nlp_hess_l", [nlp["x"], nlp["p"], *program.multipliers], [hessian]),
        }

    def _solver(self, program: ParametricProgram, is_damped: bool) -> tuple[Buffered, FirstMultipliers | None]:
        key = (is_damped, *program.slots)
        if (solver := self._solvers.get(key)) is None:
            if self._known is None or self._known[0] != program.slots:
                self._known = program.slots, self._derivatives(program)
            options = _QUIET | self._known[1] | self._options(program, is_damped)
            function = ca.nlpsol("relaxed", self._method, program.nlp, options)
            context = self._context
            is_screened = not self._is_convex and context.problem.size <= MOST_SCREENED
            stays_near = context.is_warm or (is_screened and context.scales.of_objective.is_affine)
            is_estimated = stays_near and self._method == "sqpmethod"
            solver = Buffered(function), FirstMultipliers(program, options["jac_fg"]) if is_estimated else None
            self._context.clock.check()
            self._solvers = dict(list(self._solvers.items())[-5:]) | {key: solver}
        return solver

    def run(
        self, instance: Instance, x: Array, weights: Array, units: Array, bounds: Bounds
    ) -> tuple[Status, str, Array, Array]:
        """Return the status, the solver's own message, x, and the weighted rows' multipliers."""
        result = self._call(instance, x, weights, units, bounds, self._dampings[0])
        if _STATUS.get(result[0]) is not Status.SOLVED and len(self._dampings) > 1:
            if not self._dampings[0]:
                result = self._call(instance, x, weights, units, bounds, True)
            elif np.isfinite(result[1]).all():
                second = self._call(instance, result[1], weights, units, bounds, False)
                result = second if _STATUS.get(second[0]) is Status.SOLVED else result
        # IPOPT's steps vanish at a minimum where the gradient is only rounding error. The certificate checks that it is
        # a minimum.
        has_stalled = self._method == "ipopt" and result[0] == "Search_Direction_Becomes_Too_Small"
        status = Status.SOLVED if has_stalled else _STATUS.get(result[0], Status.FAILED)
        return status, f"{self._method}: {result[0]}", *result[1:]

    def _call(
        self, instance: Instance, x: Array, weights: Array, units: Array, bounds: Bounds, is_damped: bool
    ) -> tuple[str, Array, Array]:
        solver, estimate = self._solver(instance.program, is_damped)
        inputs, size = solver.inputs, len(x)
        inputs["x0"][:], inputs["lbx"][:], inputs["ubx"][:] = x / units, bounds[0] / units, bounds[1] / units
        inputs["lbg"][:], inputs["ubg"][:] = (instance.lower * weights)[1:], (instance.upper * weights)[1:]
        if self._method != "sqpmethod":
            _widen_surplus_equalities(inputs, self._context.precision)
        parameters = inputs["p"]
        parameters[:size], parameters[size : size + len(weights)] = units, weights
        parameters[size + len(weights) :] = instance.coefficients
        solver.outputs["x"][:] = np.nan
        if not (_is_ordered(inputs["lbx"], inputs["ubx"]) and _is_ordered(inputs["lbg"], inputs["ubg"])):
            status = "the bounds are in conflict or undefined"
        elif self._callback is None:  # SQP takes none
            if estimate:
                inputs["lam_g0"][:] = estimate(inputs)
            self._context.clock.require(instance.program.seconds / 4)
            status = _status_of_run(solver)
        else:
            with (
                one_thread(has_ipopt=True),
                self._context.clock.polled(lambda must_stop: [must_stop]) as self._callback.eval,
            ):
                status = _status_of_run(solver)
        self._context.clock.check()
        x = np.minimum(np.maximum(solver.outputs["x"] * units, bounds[0]), bounds[1])
        return status, x, solver.outputs["lam_g"].copy()


def _is_ordered(lower: Array, upper: Array) -> bool:
    """Two equal infinite bounds have no width, like an undefined one."""
    return bool((upper - lower).min(initial=0.0) >= 0)


def _status_of_run(solver: Buffered) -> str:
    try:
        solver.run()
        return solver.status()
    except (RuntimeError, SystemError) as error:
        # A signal handler of the user's has raised. IPOPT keeps its exception, and SQP leaves only this word.
        if error.__cause__ or str(error) == "KeyboardInterrupt":
            raise error.__cause__ or KeyboardInterrupt from None
        return str(error).strip().splitlines()[-1]


def _widen_surplus_equalities(inputs: dict[str, Array], width: float) -> None:
    """IPOPT refuses more equalities than variables, even if they are consistent."""
    is_equality = inputs["lbg"] == inputs["ubg"]
    if is_equality.sum() > (inputs["lbx"] < inputs["ubx"]).sum():
        inputs["lbg"][is_equality] -= width
        inputs["ubg"][is_equality] += width
