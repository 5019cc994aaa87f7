"""Values, gradients and Hessians of constraints that contain states, by the implicit function theorem.

In come the expressions and fixed sample points. Out comes a function of x, compiled once in CasADi. The gradients come
from the states' sensitivities, and the Hessian from their adjoints. Both are solved for numerically.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.implicit.matrices import Pattern
from pyomo_sip.expressions.implicit.system import implicit_in
from pyomo_sip.expressions.native import Buffered
from pyomo_sip.expressions.nodes import Graph, Node

_SAME = 1e-6  # relative


class CompiledBodies:
    """CasADi functions of x, a point and the states there. Numbers for the states come from their systems."""

    def __init__(self, graph: Graph, bodies: Sequence[Node], size: int, dimension: int) -> None:
        import casadi as ca

        from pyomo_sip.expressions.symbolic import entries, to_casadi

        calls = list(dict.fromkeys((graph.data[node].system, graph.args[node]) for node in implicit_in(graph, bodies)))
        unknowns = [system.nodes(graph, args) for system, args in calls]
        states = [node for nodes in unknowns for node in nodes]
        x, u, y = ca.SX.sym("x", size), ca.SX.sym("u", dimension), ca.SX.sym("y", len(states))
        leaves = [*map(graph.variable, range(size)), *graph.coordinates(dimension), *states]
        known = dict(zip(leaves, entries(x) + entries(u) + entries(y), strict=True))
        equations = [
            residual
            for (system, args), nodes in zip(calls, unknowns, strict=True)
            for residual in system.residuals(graph, nodes, args)
        ]
        roots = [*bodies, *equations, *(arg for _, args in calls for arg in args)]
        built, count = ca.vcat(to_casadi(graph, roots, known)), len(bodies)
        last = count + len(states)
        slopes = ca.jacobian(built[:last], ca.vertcat(x, y))
        by_states = slopes[count:, size:]
        places = list(zip(*by_states.sparsity().get_triplet(), strict=True))
        self.patterns = [Pattern(len(states), own) for own in (places, [(j, i) for i, j in places]) if states]
        """Of the equations' Jacobian by the states, and of its transpose."""
        parts = [ca.horzcat(built[:count], slopes[:count, :]).T, slopes[count:, :size].T, by_states.nz[:]]
        self.whole = ca.Function("bodies", [x, u, y], [ca.densify(ca.vcat([ca.vec(part) for part in parts]))])
        multipliers = ca.SX.sym("multipliers", last)
        sensitivities = ca.SX.sym("sensitivities", size, len(states))
        moves = ca.vertcat(ca.SX.eye(size), sensitivities.T)
        second = moves.T @ (ca.jacobian(slopes.T @ multipliers, ca.vertcat(x, y)) @ moves)
        self.hessian = ca.Function("hessian", [x, u, y, multipliers, sensitivities], [ca.densify(second)])
        self.calls: list[tuple[Any, slice, Any]] = []
        """Innermost first: the system, its place among the states, and the function for its arguments."""
        first = 0
        for system, args in calls:
            function = ca.Function("args", [x, u, y], [ca.densify(built[last : last + len(args)])])
            self.calls.append((system, slice(first, first + system.size), function))
            first, last = first + system.size, last + len(args)


class _Mapped:
    def __init__(self, function: Any, points: Array) -> None:
        self._function = Buffered(function.map(len(points)))
        self._x, u, self._states = (part.reshape(len(points), -1) for part in self._function.inputs.values())
        (self._result,) = (part.reshape(len(points), -1) for part in self._function.outputs.values())
        u[:] = points

    def __call__(self, x: Array, states: Array) -> Array:
        self._x[:], self._states[:] = x, states
        self._function.run()
        return self._result


class BodiesAt:
    """A call gives a row for each point and body, the point's first: the value and then the gradient.

    The next call overwrites it. Each state is the one that its system finds at the first attempt.
    """

    def __init__(self, graph: Graph, bodies: Sequence[Node], size: int, points: Array) -> None:
        key = "compiled bodies", size, points.shape[1], *bodies
        compiled = graph.cached(key, lambda: CompiledBodies(graph, bodies, size, points.shape[1]))
        self.length, self._count, self._patterns = len(points) * len(bodies), len(bodies), compiled.patterns
        self._whole = _Mapped(compiled.whole, points)
        self._calls = [(system, place, _Mapped(args, points)) for system, place, args in compiled.calls]
        self._hessian, self._points = Buffered(compiled.hessian), points
        self._states = np.zeros((len(points), sum(system.size for system, _, _ in self._calls)))
        self._sensitivities = np.zeros((*self._states.shape, size))
        self._by_states = self._entries = np.zeros(0)

    def __call__(self, x: Array) -> Array:
        for system, place, args in self._calls:
            self._states[:, place] = system.attempt(args(x, self._states))
        numbers, (points, states), width = self._whole(x, self._states), self._states.shape, 1 + len(x)
        if not states:
            return numbers.reshape(-1, width)
        first, last = np.cumsum([self._count * (width + states), states * len(x)])
        rows, self._entries = numbers[:, :first].reshape(points, self._count, -1), numbers[:, last:]
        sizes = self._patterns[0].times(np.abs(self._entries), np.where(self._states, np.abs(self._states), 1.0))
        by_x = numbers[:, first:last].reshape(points, states, -1)
        self._by_states, self._sensitivities = rows[..., width:], -self._patterns[0].solved(self._entries, by_x, sizes)
        rows[..., 1:width] += self._by_states @ self._sensitivities
        return rows[..., :width].reshape(-1, width)

    def hessian(self, x: Array, weights: Array) -> Array:
        """Of the weighted sum of the rows, after a call at this x."""
        (own_x, *inputs), (result,) = self._hessian.inputs.values(), self._hessian.outputs.values()
        own_x[:], weights, total = x, weights.reshape(len(self._points), -1), np.zeros(len(result))
        chosen = np.flatnonzero(weights.any(axis=1))
        multipliers = weights[chosen]
        for transposed in self._patterns[1:]:
            entries, right = self._entries[chosen], np.einsum("pb,pbs->ps", multipliers, self._by_states[chosen])
            adjoints = -transposed.solved(entries, right, transposed.times(np.abs(entries), np.ones(right.shape)))
            multipliers = np.hstack([multipliers, adjoints])
        for i, own in zip(chosen, multipliers, strict=True):
            for given, part in zip(
                inputs, (self._points[i], self._states[i], own, self._sensitivities[i]), strict=True
            ):
                given[:] = part.ravel()
            self._hessian.run()
            total += result
        return total.reshape(len(x), -1)

    def is_on_branch(self, x: Array) -> bool:
        """Whether the last call, at this x, had the states that the rest of the solver will see."""
        return all(
            np.allclose(system.solve(args(x, self._states)), self._states[:, place], _SAME, 0.0)
            for system, place, args in self._calls
        )
