"""The full-space formulation of a problem with implicit states: each sample point has its own copy of the states.

The copies are variables, and their equations are rows. Any back end can solve that, even from an x at which the states
do not exist. Copies are costly, so a point is added only once its constraint is active or violated. In come the sample
points, a start and the bounds. Out come x and the multipliers, without the copies.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.implicit.nonlinear import NonlinearSystem
from pyomo_sip.expressions.implicit.system import implicit_in
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.fixing import with_start
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.problem import OrdinaryRow, Problem, Variable
from pyomo_sip.problem.scales import Scales
from pyomo_sip.problem.template import Template
from pyomo_sip.relaxation.base import BackendChain, Context, Outcome, Status, solved
from pyomo_sip.relaxation.local import BackendFactory, solve_locally

_FEW_LANDMARKS = 9
_TIGHT = 1e-6  # of a constraint's size
_NEAR = 1e-2  # of its size: a start that violates a constraint by more tells nothing of where it will bind
_ADDED_IN_A_ROUND = 3  # violated cuts of one constraint in one round
_BEYOND_BOUNDS = 0.1  # of a state's size, so that the multipliers go to the constraints that state its bounds
_SAME_BRANCH = 1e-4


class _FullSpaceProblem:
    """The finite problem for some of the cuts. Its rows are the problem's, the cuts', then the states' equations."""

    def __init__(self, context: Context, bodies: list[Node], margins: list[float], x: Array) -> None:
        problem, graph = context.problem, context.problem.graph
        roots = [*problem.bodies()[: 1 + len(problem.rows)], *bodies]
        calls = dict.fromkeys((graph.data[node].system, graph.args[node]) for node in implicit_in(graph, roots, "x"))
        self._nodes, guesses, equations = list[Node](), list[Variable](), list[Node]()
        for system, args in calls:
            self._nodes += system.nodes(graph, args)
            equations += system.residuals(graph, self._nodes[-system.size :], args)
            guesses += _guesses(system)
        copies = {node: graph.variable(problem.size + i) for i, node in enumerate(self._nodes)}
        fixed = [node for node in implicit_in(graph, roots) if not graph.x_degree[node]]
        copies |= zip(fixed, map(graph.constant, tape(graph, fixed)(x)[:, 0]), strict=True)
        self._nonlinear = [
            (system, substitute(graph, args, copies), substitute(graph, system.nodes(graph, args), copies))
            for system, args in calls
            if isinstance(system, NonlinearSystem)
        ]
        objective, *rest = substitute(graph, roots + equations, copies)
        limits = [(row.lower, row.upper) for row in problem.rows] + [(-math.inf, -margin) for margin in margins]
        limits += [(0.0, 0.0)] * len(equations)
        rows = [OrdinaryRow(f"copy {i}", body, *pair) for i, (body, pair) in enumerate(zip(rest, limits, strict=True))]
        self._graph, self._guesses = graph, np.array([guess.start for guess in guesses])
        copied = with_start(Problem(graph, objective, problem.variables + guesses, rows), self.completed(x))
        self.context = Context(copied, Scales(copied), context.clock, context.tolerance)

    def states(self, x: Array) -> Array:
        return tape(self._graph, self._nodes)(x)[:, 0]

    def completed(self, x: Array) -> Array:
        states = self.states(x)
        return np.append(x, np.where(np.isfinite(states), states, self._guesses))

    def is_on_branch(self, whole: Array, size: int) -> bool:
        """Whether the copies are the solutions that the rest of the solver will see at this x.

        Where continuation has found none, later solutions are followed from the copies.
        """
        for system, *parts in self._nonlinear if np.isnan(self.states(whole[:size])).any() else ():
            system.learn(*(tape(self._graph, nodes)(whole).T for nodes in parts))
        allowed = _SAME_BRANCH * (np.abs(whole[size:]) + np.abs(self._guesses) + _SAME_BRANCH)
        return bool((np.abs(self.states(whole[:size]) - whole[size:]) <= allowed).all())


def _guesses(system: object) -> list[Variable]:
    if not isinstance(system, NonlinearSystem):
        return [Variable("state")] * system.size  # type: ignore[attr-defined]
    room = _BEYOND_BOUNDS * np.minimum(
        system.units, system.bounds[1] - system.bounds[0] + _BEYOND_BOUNDS * system.units
    )
    columns = (system.bounds[0] - room, system.bounds[1] + room, system.start)
    return [Variable("state", *entry) for entry in zip(*(column.tolist() for column in columns), strict=True)]


class StateCopies:
    def __init__(self, context: Context, factory: BackendFactory) -> None:
        self._context, self._factory = context, factory
        problem = context.problem
        self._templates = [Template(problem.graph, constraint.body) for constraint in problem.constraints]
        self._landmarks = [c.region.landmarks() for c in problem.constraints]
        self._bodies: dict[tuple[int, bytes], Node] = {}
        self._cuts: Cuts | None = None
        self._chosen: list[Array] = []
        self._last: tuple[object, _FullSpaceProblem, BackendChain] | None = None

    def solve(self, cuts: Cuts, start: Array, bounds: Bounds) -> Outcome:
        size, x, has_left_branch = self._context.problem.size, np.clip(start, *bounds), False
        if cuts is not self._cuts:
            self._cuts, self._chosen = cuts, [self._first(i, points) for i, points in enumerate(cuts)]
            self._add_violated(cuts, x, is_first=True)
        while True:
            copied, backend_chain = self._copied(cuts, x)
            own = copied.context.problem.bounds
            whole = np.append(bounds[0], own[0][size:]), np.append(bounds[1], own[1][size:])
            outcome = solve_locally(
                copied.context, backend_chain, [], np.clip(copied.completed(x), *whole), whole, False
            )
            if outcome.status is Status.UNBOUNDED and not all(chosen.all() for chosen in self._chosen):
                self._chosen = [np.ones_like(chosen) for chosen in self._chosen]
                continue
            if outcome.status is not Status.SOLVED or outcome.x is None:
                return Outcome(outcome.status, note=outcome.note, is_certain=outcome.is_certain, bound=outcome.bound)
            x = outcome.x[:size]
            if self._add_violated(cuts, x):
                continue
            if copied.is_on_branch(outcome.x, size):
                return self._outcome(cuts, x, outcome)
            if has_left_branch:
                return Outcome(Status.FAILED, note="the states' equations have several solutions or a singular one")
            has_left_branch = True

    def _first(self, index: int, points: Array) -> Array:
        landmarks = self._landmarks[index][:_FEW_LANDMARKS]
        chosen = (points[:, None] == landmarks).all(axis=2).any(axis=1)
        return chosen | (not chosen.any())

    def _add_violated(self, cuts: Cuts, x: Array, is_first: bool = False) -> bool:
        """Add the cuts that x violates most, and at first the active ones too. Return whether there were any."""
        problem, scales, wanted = self._context.problem, self._context.scales, []
        for i, (points, chosen) in enumerate(zip(cuts, self._chosen, strict=True)):
            if chosen.all():
                continue
            values = finite_or(problem.values(problem.constraints[i], x, points), np.inf) + scales.margins[i]
            size = scales.sizes[i] or 1.0
            floor = max(self._context.precision * scales.floors[i], values[chosen].max())
            if is_first and values.min() < -_TIGHT * size and values.max() < _NEAR * size:
                floor = -_TIGHT * size
            worst = np.argsort(-np.where(chosen, -np.inf, values), kind="stable")[:_ADDED_IN_A_ROUND]
            wanted += [(-values[j] / size, i, j) for j in worst.tolist() if values[j] > floor and not chosen[j]]
        known = {point.tobytes() for points, chosen in zip(cuts, self._chosen, strict=True) for point in points[chosen]}
        most = len(known) + (problem.size if is_first else max(len(known), _ADDED_IN_A_ROUND))
        for excess, i, j in sorted(wanted):
            is_affordable = len(known) < most or cuts[i][j].tobytes() in known
            if is_affordable and not (is_first and -excess > _NEAR):
                self._chosen[i][j] = True
                known.add(cuts[i][j].tobytes())
        return bool(wanted)

    def _copied(self, cuts: Cuts, x: Array) -> tuple[_FullSpaceProblem, BackendChain]:
        places = [(i, point) for i, points in enumerate(cuts) for point in points[self._chosen[i]]]
        bodies = [self._body(*place) for place in places]
        margins = [float(self._context.scales.margins[i]) for i, _ in places]
        if self._last is None or self._last[0] != (bodies, margins):
            copied = _FullSpaceProblem(self._context, bodies, margins, x)
            self._last = (bodies, margins), copied, self._factory(copied.context, False)
        return self._last[1:]

    def _body(self, index: int, point: Array) -> Node:
        """The constraint at one point. Constraints that share a state there get the same node, and so one copy."""
        key = index, point.tobytes()
        if key not in self._bodies:
            self._context.clock.check()
            graph, template = self._context.problem.graph, self._templates[index]
            numbers = map(graph.constant, template.coefficients_at(point[None])[:, 0])
            self._bodies[key] = substitute(
                graph, [template.body], dict(zip(template.coefficients, numbers, strict=True))
            )[0]
        return self._bodies[key]

    def _outcome(self, cuts: Cuts, x: Array, outcome: Outcome) -> Outcome:
        problem = self._context.problem
        is_there = np.concatenate([np.ones(len(problem.rows), dtype=bool), *self._chosen])
        multipliers = np.zeros(len(is_there))
        multipliers[is_there] = outcome.row_multipliers[: is_there.sum()]
        return replace(solved(problem, cuts, x, multipliers), bound=outcome.bound)
