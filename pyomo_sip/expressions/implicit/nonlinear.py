"""Nonlinear systems F(y, a) = 0. `root` takes the residuals and a start, and returns the system and its arguments.

Values come from Newton's method, enclosures from Krawczyk's test, and derivatives from the implicit function theorem.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.derivatives import Partials, partials
from pyomo_sip.expressions.implicit import matrices
from pyomo_sip.expressions.implicit.compiled_newton import CompiledNewton, is_compilable
from pyomo_sip.expressions.implicit.existence import ExistenceTest
from pyomo_sip.expressions.implicit.linear import implicit_slopes
from pyomo_sip.expressions.implicit.newton import newton
from pyomo_sip.expressions.implicit.system import System
from pyomo_sip.expressions.intervals import EPSILON, Interval
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import Tape, tape

T = TypeVar("T")

_NO_X = np.zeros(0)
_OTHER_STARTS = 12
_FAR_OUTSIDE = 0.05  # of its unit: a solution that is outside its bounds by more prompts a search for another
_SAME = 1e-7  # relative distance within which two results of Newton's method are one solution
_UNROLLED_STEPS = 10
_MOST_KEPT = 200  # the most nodes in u that are kept inside a system, where each Newton step evaluates them
_LARGEST_CACHED = 10_000  # numbers
_CACHED_BATCHES = 64  # several constraints evaluate one state at the same points


class NonlinearSystem(System):
    """The residuals are nodes whose coordinates stand for the unknowns and then for the arguments.

    Of several solutions it takes the one that Newton's method reaches from `start`, or else the nearest that it finds
    within `bounds`.
    """

    def __init__(
        self, graph: Graph, residuals: Sequence[Node], count: int, start: Array, bounds: tuple[Array, Array]
    ) -> None:
        super().__init__(len(residuals))
        self._graph, self.equations, self._count, self.bounds = graph, list(residuals), count, bounds
        rows = enumerate(partials(graph, residuals, "u"))
        slopes = {(row, column): node for row, derivatives in rows for column, node in derivatives.items()}
        self.slopes = {place: node for place, node in slopes.items() if place[1] < self.size}
        self._by_args = {(row, j - self.size): node for (row, j), node in slopes.items() if j >= self.size}
        self._test = ExistenceTest(graph, self.equations, self.slopes, self._by_args, count)
        reach = np.clip(np.maximum(-bounds[0], bounds[1]), EPSILON, 1.0)
        self.units = np.where(np.abs(start) > _SAME * reach, np.abs(start), reach)
        self.name = "the states"
        self.keeps_its_branch = False
        """Whether a solution outside the bounds is accepted, without a search for one within them."""
        self.start_from(start)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_plan", "_compiled")} | {
            "_solved": {}
        }

    def start_from(self, start: Array) -> None:
        self.start, self._solved = start, dict[tuple[bytes, ...], Any]()
        self.units = np.maximum(self.units, np.abs(start))

    @cached_property
    def _plan(self) -> tuple[Tape, Array, Array]:
        rows, columns = np.array(list(self.slopes)).T
        return tape(self._graph, [*self.equations, *self.slopes.values()]), rows, columns

    def _linearise(self, unknowns: Array, args: Array) -> tuple[Array, Array]:
        evaluate, rows, columns = self._plan
        values = evaluate(_NO_X, np.concatenate([unknowns, args], axis=1)).T
        jacobians = np.zeros((len(args), self.size, self.size))
        jacobians[:, rows, columns] = values[:, self.size :]
        return values[:, : self.size], jacobians

    @cached_property
    def _compiled(self) -> CompiledNewton | None:
        if not is_compilable(self._graph, [*self.equations, *self.slopes.values()], self.size):
            return None
        return CompiledNewton(self._graph, self.equations, self.slopes, self._count, self.bounds)

    def _newton(self, starts: Array, args: Array) -> Array:
        if self._compiled is None:
            return newton(
                self._linearise, np.broadcast_to(starts, (len(args), self.size)), args, self.bounds, self.units
            )
        found, again = self._compiled(starts, args, self.units)
        if again.any():  # unlike CasADi, the tape allows for rounding at the edge of a function's domain
            starts = np.broadcast_to(starts, found.shape)[again]
            found[again] = newton(self._linearise, starts, args[again], self.bounds, self.units)
        return found

    def attempt(self, args: Array) -> Array:
        return self._newton(self.start, args)

    def solve(self, args: Array) -> Array:
        return self._cached(self._solve, np.asarray(args, dtype=float))

    def enclose(self, args: Interval) -> Interval:
        return self._cached(self._enclose, *args)

    def _cached(self, compute: Callable[..., T], *arrays: Array) -> T:
        if arrays[0].size > _LARGEST_CACHED:
            return compute(*arrays)
        key = tuple(array.tobytes() for array in arrays)
        if (found := self._solved.get(key)) is None:
            if len(self._solved) >= _CACHED_BATCHES:
                self._solved = {}
            found = self._solved[key] = compute(*arrays)
        return found

    def _solve(self, args: Array) -> Array:
        found = self.attempt(args)
        allowed = np.inf if self.keeps_its_branch else _FAR_OUTSIDE
        again = np.flatnonzero(~(self.excess(found) <= allowed) & np.isfinite(args).all(axis=1))
        if len(again):
            candidates = np.concatenate([found[again, None], self.from_other_starts(args[again])], axis=1)
            distances = np.abs((candidates - self.start) / self.units).max(axis=2)
            is_inside = self.excess(candidates) <= _FAR_OUTSIDE
            distances[:, 0] *= 0  # prefer the first solution, unless only another is within the bounds
            ranks = np.where(is_inside.any(axis=1, keepdims=True) & ~is_inside, np.nan, distances)
            found[again] = candidates[np.arange(len(again)), np.nan_to_num(ranks, nan=np.inf).argmin(axis=1)]
        return found

    def excess(self, unknowns: Array) -> Array:
        """How far each solution lies outside the bounds, relative to `units`."""
        return (np.maximum(self.bounds[0] - unknowns, unknowns - self.bounds[1]) / self.units).max(axis=-1)

    def from_other_starts(self, args: Array, count: int = _OTHER_STARTS) -> Array:
        """Multistart solutions, as an array (point, start, unknown).

        The starts are spread between the bounds, or over several orders of magnitude where a bound is missing.
        """
        (lower, upper), rng = self.bounds, np.random.default_rng(0)
        shares = (rng.permuted(np.tile(np.arange(count)[:, None], self.size), axis=0) + 0.5) / count
        signs = rng.permuted(np.tile(np.resize([1.0, -1.0], count)[:, None], self.size), axis=0)
        with np.errstate(all="ignore"):
            near = self.start + signs * self.units * 10 ** (4 * shares - 1)
            near = np.where(near < lower, lower + (self.start - lower) * shares**4, near)
            near = np.where(near > upper, upper - (upper - self.start) * shares**4, near)
            starts = np.where(np.isfinite(upper - lower), lower + (upper - lower) * shares, near)
            repeated = np.repeat(args, count, axis=0)
            found = self._newton(np.tile(starts, (len(args), 1)), repeated)
        return found.reshape(len(args), count, self.size)

    def _enclose(self, *ends: Array) -> Interval:
        args = ends[0], ends[1]
        centre, *at_corners = np.split(self._solve(np.vstack([matrices.ball(args)[0], *args])), 3)
        proved = self._test.radii(centre, args, self.units)
        # If Newton's method reaches another solution at a corner of the box, this enclosure does not describe it.
        strays = [~(np.abs(corner - centre) <= proved + _SAME * (np.abs(centre) + self.units)) for corner in at_corners]
        return matrices.around(centre, np.where(np.any(strays, axis=(0, 2))[:, None], np.nan, proved))

    def _at(self, nodes: Sequence[Node], unknowns: Sequence[Node], args: Sequence[Node]) -> list[Node]:
        places = self._graph.coordinates(self.size + self._count)
        return substitute(self._graph, nodes, dict(zip(places, [*unknowns, *args], strict=True)))

    def residuals(self, graph: Graph, unknowns: Sequence[Node], args: Sequence[Node]) -> list[Node]:
        return self._at(self.equations, unknowns, args)

    def partials(self, graph: Graph, args: Sequence[Node], inner: Sequence[Partials]) -> list[Partials]:
        by_unknowns, by_args = (
            dict(zip(group, self._at(list(group.values()), self.nodes(graph, args), args), strict=True))
            for group in (self.slopes, self._by_args)
        )
        return implicit_slopes(graph, by_unknowns, by_args, inner, self.size)

    def symbolic(self, args: list[Any]) -> Any:
        """A fixed number of Newton steps, or NaN if they do not converge. Only searches use it, and no proof."""
        import casadi as ca

        from pyomo_sip.expressions.symbolic import entries, to_casadi

        def newton_step() -> Any:
            y, a = ca.SX.sym("y", self.size), ca.SX.sym("a", self._count)
            known = dict(zip(self._graph.coordinates(self.size + self._count), entries(y) + entries(a), strict=True))
            residuals = ca.vcat(to_casadi(self._graph, self.equations, known))
            return ca.Function("step", [y, a], [-ca.solve(ca.jacobian(residuals, y), residuals)]), {}

        function, built = self._graph.cached(("newton step", self), newton_step)
        key = tuple(arg.element_hash() for arg in args)
        if key not in built:
            y, given = ca.SX(ca.DM(self.start)), ca.vcat(args)
            for _ in range(_UNROLLED_STEPS):
                step = function(y, given)
                y = y + step
            has_settled = ca.mmax(ca.fabs(step) / (ca.fabs(y) + self.units)) <= _SAME
            built[key] = ca.if_else(has_settled, y, np.nan), args  # a hash is an address, so the arguments must live
        return built[key][0]


def root(
    graph: Graph, residuals: Sequence[Node], unknowns: Sequence[Node], start: Array, bounds: tuple[Array, Array]
) -> tuple[NonlinearSystem, list[Node]]:
    """The system `residuals = 0` in the leaves `unknowns`, and the nodes that are its arguments.

    Interval arithmetic treats the arguments as independent, which overestimates if several depend on u. So expressions
    in u are kept inside the system, unless there are too many. So is a function of another argument.
    """
    inside, nodes = set(unknowns), graph.below(residuals, lambda node: graph.ops[node] != "implicit")
    for node in nodes:
        if not inside.isdisjoint(graph.args[node]):
            inside.add(node)
    varying = [node for node in nodes if graph.u_degree[node] and graph.args[node] and node not in inside]
    inside.update(varying if len(varying) <= _MOST_KEPT else ())
    outside = {arg for node in inside for arg in graph.args[node]} - inside
    outside -= {node for node in outside if len(graph.args[node]) == 1 and graph.args[node][0] in outside}
    args = sorted(arg for arg in outside if graph.x_degree[arg] or graph.u_degree[arg]) or [graph.one]
    places = dict(zip([*unknowns, *args], graph.coordinates(len(unknowns) + len(args)), strict=True))
    places.pop(graph.one, None)
    return NonlinearSystem(graph, substitute(graph, residuals, places), len(args), start, bounds), args
