"""`RelaxedProblem`: the paper's value function G as a callable, for use with any optimiser.

It is built from a Pyomo model. A call takes index points, and returns the optimal value of the model with its
semi-infinite constraints imposed only at those points.
"""

from __future__ import annotations

import threading
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.prepare import RefinementState, prepare
from pyomo_sip.arrays import Array, format_point
from pyomo_sip.clock import Clock
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.float_errors import ignoring_float_errors
from pyomo_sip.limits import check_coordinates
from pyomo_sip.modeling.compiler.translate import translate
from pyomo_sip.modeling.given_points import Keys, keys_by_name, points_by_name, present_sets
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.scales import Scales
from pyomo_sip.reformulations.charts import Charted
from pyomo_sip.relaxation.base import Context, Status
from pyomo_sip.relaxation.solution import own_points
from pyomo_sip.relaxation.value_function import ValueFunction
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.solvers.config import options_from, validated
from pyomo_sip.solvers.subsolver import backends_for

_ROUNDING = 1e-9  # of a chart's size: how far a member may land outside it
_State = tuple[Problem, int, dict[str, IndexSet], dict[str, Keys], Options]


class RelaxedProblem:
    """The function G: the optimal value of a model whose semi-infinite constraints are imposed at given points only.

    G is in the objective's own sense: when minimising, it is -inf if that problem is unbounded and +inf if it is
    infeasible. Where the model is not convex, it is the best of the local minima found. A point of an interval, box or
    ball that moves is placed in the set as it stands now, and then moves with it.

    G can be pickled, so the workers of a process pool can evaluate it. Calls from several threads take turns.

    Args:
        model: A concrete model. It is read once, here, and is not changed.
        **options: The solver's options `subsolver`, `convex`, `starts`, `seed` and `tolerance`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from pyomo_sip import Interval, RelaxedProblem, SemiInfiniteConstraint
        >>> m = pyo.ConcreteModel()
        >>> m.level = pyo.Var()
        >>> m.cost = pyo.Objective(expr=m.level)
        >>> m.above = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, t: m.level >= t * (1 - t))
        >>> G = RelaxedProblem(m)
        >>> round(G([[0.1], [0.8]]), 6), round(G([[0.5]]), 6)
        (0.16, 0.25)
    """

    @ignoring_float_errors()
    def __init__(self, model: Any, **options: Any) -> None:
        chosen = options_from(validated(options))
        translation = translate(model, relax_bounds=chosen.relax_bounds)
        problem = translation.problem
        check_coordinates("starts", chosen.starts, problem.size)
        domains = {name: problem.domains[position] for name, position in translation.domain_of.items()}
        domains = present_sets(problem.graph, domains, problem.start)
        keys = keys_by_name({name: source.indexes for name, source in translation.sources.items()})
        self.__setstate__((problem, translation.sense, domains, keys, replace(chosen, executor=None, callback=None)))

    def __getstate__(self) -> _State:
        """The back ends cannot be pickled, so a copy makes its own."""
        return self._translated, self._sense, self._domains, self._keys, self._options

    @ignoring_float_errors()
    def __setstate__(self, state: _State) -> None:
        self._translated, self._sense, self._domains, self._keys, self._options = state
        self._clock, self._lock = Clock(), threading.Lock()
        # `_prepare` sets these, and sets them again when a point lies beyond the charts of an unbounded set.
        self._problem: Problem
        self._charted: list[Charted]
        self._relaxation: ValueFunction
        self._prepare({})

    def _prepare(self, seen: dict[str, Array]) -> None:
        options, clock = self._options, self._clock
        stated = prepare(self._translated, self._sense, options.convex, backends_for(options.subsolver), clock)
        job = stated.job(RefinementState(options.tolerance, seen, keeps_each_point=True))
        self._problem = job.problem
        self._charted = [step for step in (*stated.steps, *job.steps) if isinstance(step, Charted)]
        context = Context(job.problem, Scales(job.problem, job.convex), clock, options.tolerance)
        self._relaxation = ValueFunction(
            context, job.convex, job.backend_chain, np.random.default_rng(), options.starts
        )

    def _cuts(self, given: dict[str, Array]) -> tuple[Cuts, dict[str, Array]]:
        """Return the points in the reformulated problem's coordinates, and by constraint those that could not be
        mapped.
        """
        problem, cuts = self._problem, []
        is_reached = {name: np.zeros(len(points), dtype=bool) for name, points in given.items()}
        for constraint in problem.constraints:
            points = own = given[constraint.name]
            for step in self._charted:
                points = step.forward(constraint.name, points, problem.start)
            if points is own or not len(own):
                cuts.append(
                    own_points(problem, constraint, points) if len(own) else np.zeros((0, constraint.region.dim))
                )
                is_reached[constraint.name][:] = True
                continue
            members = constraint.region.project(np.nan_to_num(points, nan=-1.0, posinf=-1.0))
            is_member = np.isclose(members, points, rtol=_ROUNDING, atol=_ROUNDING * constraint.region.width).all(
                axis=1
            )
            cuts.append(members[is_member])
            is_reached[constraint.name] |= is_member.reshape(-1, len(own)).any(axis=0)
        unbounded = [name for name in given if np.isinf(self._domains[name].width).any()]
        return cuts, {name: given[name][~is_reached[name]] for name in unbounded if not is_reached[name].all()}

    @ignoring_float_errors()
    def __call__(self, points: Any) -> float:
        """G at `points`: an array with a row for each point or, with several index sets, one for each constraint."""
        given = points_by_name(points, self._domains, self._keys, takes_limits=True)
        with self._lock, self._clock.noting_interrupts(), watching(self._clock):
            value = self._value(given)
            self._clock.check()
        return value

    def _value(self, given: dict[str, Array]) -> float:
        cuts, missed = self._cuts(given)
        if missed:
            self._prepare(missed)
            cuts, missed = self._cuts(given)
        for name, far in missed.items():
            raise SIPModelError(
                f"Constraint '{name}' cannot be imposed at {format_point(far[0])}: it has no limit that holds for all "
                "x, or overflows there. Give a nearer point."
            )
        relaxation = self._relaxation
        if not relaxation.is_convex:
            relaxation.rng = np.random.default_rng(self._options.seed)  # the same points always give the same value
        solution = relaxation.solve_and_check(cuts)
        if solution.status is Status.FAILED:
            raise RuntimeError(
                f"The subsolver failed at these points ({solution.outcome.note}). Try other start values."
            )
        return self._sense * solution.value + 0.0
