"""When the exchange method gives up, and what it then says.

In go its iterates and the relaxed problems that had no x. Out comes whether to go on; if not, the cause is
recorded. The causes are a relaxed problem that is infeasible or unsolved, a pole, and a violation that does not fall.
"""

from __future__ import annotations

import math

import numpy as np

from pyomo_sip.algorithms.state import Iterate, SolverState
from pyomo_sip.arrays import Array, format_point
from pyomo_sip.certificates.evidence import Stop
from pyomo_sip.expressions.implicit.nonlinear import first_unsolved
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.problem import Problem, SemiInfinite
from pyomo_sip.relaxation.base import Status
from pyomo_sip.relaxation.solution import Solution

_MOST_FAILURES = 3  # relaxed problems in a row that no back end solved
_MOST_UNDEFINED = 20  # iterates at which a constraint was undefined somewhere
_MOST_STALLS = 5  # steps in a row that did not halve the violation, though no points were missing
_REMEDY = "Try other start values, bounds on the variables, or another subsolver."


def pole(name: str, point: Array) -> str:
    return (
        f"Constraint '{name}' has a pole or is undefined near the index point {format_point(point)} for the last x. "
        "Add a constraint on x that keeps it defined on the whole set."
    )


def unsolved_states(problem: Problem, constraint: SemiInfinite, x: Array, point: Array) -> str | None:
    """The message for a constraint that has no value at this point because its states were not found."""
    if (found := first_unsolved(problem.graph, constraint.body, x, point)) is None:
        return None
    return (
        f"No solution of the equations for {found[0].name} was found at the index point {format_point(point)}, where "
        f"'{constraint.name}' needs one. There may be none at the x that was tried. Shrink the set, bound the other "
        "variables, or start the states nearer to a solution."
    )


def end_as_infeasible(state: SolverState, solution: Solution) -> None:
    """End a search whose relaxed problem has no x."""
    state.relaxed = solution
    if solution.checked:
        state.raise_bound(solution.checked.bound)
    state.end(Stop.SEEMS_INFEASIBLE, "no x satisfies the constraints")


class Failures:
    def __init__(self, state: SolverState) -> None:
        self._state = state
        self._failures = self._undefined = self._stalls = 0
        self._least, self._last_solved = math.inf, state.last

    @property
    def has_stalled(self) -> bool:
        return self._stalls >= _MOST_STALLS

    def record_violation(self, iterate: Iterate) -> bool:
        """Count a violated iterate, and return whether to go on. If not, record why."""
        separation, constraints = iterate.separation, self._state.problem.constraints
        self._undefined += separation.max_violation == math.inf
        if self._undefined > _MOST_UNDEFINED:
            i = int(separation.max_values.argmax())
            point = separation.peaks[i].points[0]
            note = unsolved_states(self._state.problem, constraints[i], separation.x, point)
            self._state.end(Stop.GAVE_UP, note or pole(constraints[i].name, point))
            return False
        has_halved = 1 < separation.target_ratio < self._least / 2
        if (iterate.is_inexact or separation.is_feasible) and not has_halved:
            self._stalls, self._least = self._stalls + 1, min(self._least, max(separation.target_ratio, 1.0))
        else:
            self._stalls, self._least = 0, separation.target_ratio
        if self._stalls <= _MOST_STALLS:
            return True
        worst = max(range(len(constraints)), key=lambda i: separation.maxima[i].violation_ratio, default=0)
        broken = iterate.broken_row or f"constraint '{constraints[worst].name}'"
        self._state.end(Stop.GAVE_UP, f"The subsolver cannot hold {broken} to the tolerance. Raise `tolerance`.")
        return False

    def record_failure(self, solution: Solution) -> bool:
        """Count a relaxed problem that gave no x, and return whether other cuts may help. If not, record why."""
        state = self._state
        if solution.status is Status.INFEASIBLE and state.oracle.margins is not None:
            state.end(Stop.GAVE_UP, "strict=True could not be met: no x satisfies the constraints with room to spare.")
            return False
        if solution.status is Status.INFEASIBLE:
            relaxed = state.relaxed
            end_as_infeasible(state, solution)
            state.relaxed = (
                relaxed if state.answer and state.answer.is_feasible and state.bound.bound < math.inf else solution
            )
            return False
        if state.last is not self._last_solved:  # the count restarts after any solve that gave an x
            self._failures, self._last_solved = 0, state.last
        self._failures += 1
        if self._failures <= _MOST_FAILURES:
            state.relaxation.check_every_solve()
            return True
        cause = solution.outcome.note or "unbounded, and unsolved within a box"
        message = f"The subsolver failed on {self._failures} relaxed problems in a row ({cause}). {_REMEDY}"
        state.end(Stop.GAVE_UP, self._where_undefined(solution.cuts) or message)
        return False

    def _where_undefined(self, cuts: Cuts) -> str:
        problem, last = self._state.problem, self._state.last
        x = last.solution.x if last else problem.start
        for constraint, points in zip(problem.constraints, cuts, strict=True):
            undefined = points[~np.isfinite(problem.values(constraint, x, points))]
            if len(undefined):
                return unsolved_states(problem, constraint, x, undefined[0]) or (
                    f"Constraint '{constraint.name}' is undefined at the index point {format_point(undefined[0])} "
                    "for the last x. Give bounds or start values that keep it defined, or shrink the set."
                )
        return ""
