"""Nonlinear systems F(y, a) = 0. `root` takes the residuals and a start, and returns the system and its arguments.

Values come from continuation, enclosures from Krawczyk's test, and derivatives from the implicit function theorem.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.derivatives import Partials, partials
from pyomo_sip.expressions.implicit import matrices
from pyomo_sip.expressions.implicit.continuation import followed
from pyomo_sip.expressions.implicit.existence import ExistenceTest
from pyomo_sip.expressions.implicit.linear import implicit_slopes
from pyomo_sip.expressions.implicit.system import System, implicit_in
from pyomo_sip.expressions.intervals import EPSILON, Interval
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import Tape, tape

T = TypeVar("T")

_NO_X = np.zeros(0)
_OTHER_STARTS = 12
_ITERATIONS, _FEW_ITERATIONS = 250, 8  # the few are for each unknown, as each may have a kink to cross
_FAR_OUTSIDE = 0.05  # of its unit: a solution that is outside its bounds by more prompts a search for another
_SAME = 1e-7  # relative distance within which two results of Newton's method are one solution
_MOST_KNOWN = 256  # solutions that are remembered
_SEARCHED_AT_ONCE = 20_000  # the points of a batch that get other starts, times the square of the unknowns
_MOST_KEPT = 200  # the most nodes in u that are kept inside a system, where each Newton step evaluates them
_LARGEST_CACHED = 10_000  # numbers
_CACHED_BATCHES = 64  # several constraints evaluate one state at the same points


class NonlinearSystem(System):
    """The residuals are nodes whose coordinates stand for the unknowns and then for the arguments.

    A solution is followed from the nearest one that is known within `bounds`, and at first from `start`. Where that
    fails, other starts are tried.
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
        self.start, self._pattern = start, matrices.Pattern(self.size, list(self.slopes))
        self._known = np.empty((0, count + self.size))
        """Each row has arguments and their solution. The first is the nominal one."""
        self._solved = dict[tuple[bytes, ...], Any]()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_solved": {}}

    def start_at(self, args: Array) -> None:
        """Solve for the nominal arguments. If that solution is within the bounds, all others are followed from it."""
        if self.excess(found := self.solve(args)[0]) <= _FAR_OUTSIDE:
            self.start, self.units = found, np.maximum(self.units, np.abs(found))
            self._remember(args, found[None])

    def learn(self, args: Array, guesses: Array) -> None:
        """Take over what another solver has found, where no solution was found here."""
        if (is_lost := np.isnan(self.solve(args)[:, 0])).any():
            self._remember(args[is_lost], self._from_guesses(guesses[is_lost], args[is_lost]))
            self._solved = {}

    def _remember(self, args: Array, solutions: Array) -> None:
        """Follow later solutions from these, if they are within the bounds. The oldest ones make room."""
        new = np.hstack([args, solutions])[self.excess(solutions) <= _FAR_OUTSIDE]
        known = np.vstack([self._known, new[:: 4 * len(new) // _MOST_KNOWN + 1]])
        self._known = np.vstack([known[:1], known[-_MOST_KNOWN:]]) if len(known) > 2 * _MOST_KNOWN else known

    def _linearise(self, unknowns: Array, args: Array) -> tuple[Array, Array]:
        values = self._graph.cached(("residuals", self), self._tape)(_NO_X, np.concatenate([unknowns, args], axis=1)).T
        return values[:, : self.size], values[:, self.size :]

    def _tape(self) -> Tape:
        return tape(self._graph, [*self.equations, *self.slopes.values()])

    @np.errstate(all="ignore")
    def _from_guesses(self, guesses: Array, args: Array) -> Array:
        return followed(self._linearise, self._pattern, guesses, args, args, self.units, _ITERATIONS)

    def attempt(self, args: Array) -> Array:
        return self._followed(args, min(_FEW_ITERATIONS * self.size, _ITERATIONS))

    @np.errstate(all="ignore")
    def _followed(self, args: Array, iterations: int) -> Array:
        found, known, count = np.full((len(args), self.size), np.nan), self._known, self._count
        new = np.flatnonzero(np.isfinite(args).all(axis=1))
        if len(known):
            nearest = known[_nearest(known[:, :count], args[new])]
            found[new], is_new = nearest[:, count:], (nearest[:, :count] != args[new]).any(axis=1)
            new, (first, start) = new[is_new], np.hsplit(nearest[is_new], [count])
        if len(new):
            found[new] = (
                followed(self._linearise, self._pattern, start, first, args[new], self.units, iterations)
                if len(known)
                else self._from_guesses(np.tile(self.start, (len(new), 1)), args[new])
            )
            self._remember(args[new], found[new])
        return found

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
        found = self._followed(args, _ITERATIONS)
        allowed = np.inf if self.keeps_its_branch else _FAR_OUTSIDE
        again = np.flatnonzero(~(self.excess(found) <= allowed) & np.isfinite(args).all(axis=1))
        if len(again := again[: _SEARCHED_AT_ONCE // self.size**2 or 1]):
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
        found = self._from_guesses(np.tile(starts, (len(args), 1)), np.repeat(args, count, axis=0))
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
        from pyomo_sip.expressions.callback import evaluated_by_us

        graph, key = self._graph, (self, *(arg.element_hash() for arg in args))
        nodes = self.nodes(graph, graph.coordinates(self._count))
        # All unknowns share one call. A hash is an address, so the arguments are kept alive with it.
        return graph.cached(key, lambda: (evaluated_by_us(graph, nodes, args), args))[0]


def nonlinear_in(graph: Graph, roots: Sequence[Node]) -> list[Node]:
    """The unknowns of nonlinear systems below the roots, innermost first."""
    return [n for n in implicit_in(graph, roots) if isinstance(getattr(graph.data[n], "system", None), NonlinearSystem)]


def first_unsolved(graph: Graph, body: Node, x: Array, point: Array) -> tuple[NonlinearSystem, Array] | None:
    """The innermost system in the body for which no solution is found at this point, with its arguments there."""
    nodes = nonlinear_in(graph, [body])
    for i in np.flatnonzero(np.isnan(tape(graph, nodes)(x, point[None])[:, 0]))[:1]:
        if np.isfinite(args := tape(graph, graph.args[nodes[i]])(x, point[None])[:, 0]).all():
            return graph.data[nodes[i]].system, args
    return None


def _nearest(known: Array, args: Array) -> Array:
    """For each row of `args`, the nearest row of `known`. Each coordinate is measured by its spread."""
    spread = np.maximum(np.abs(known - known[0]).mean(axis=0), _SAME * np.abs(known[0]) + 1e-100)
    known, args = (known - known[0]) / spread, (args - known[0]) / spread
    return np.asarray((np.square(known).sum(axis=1) - 2 * args @ known.T).argmin(axis=1))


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
    unary = (node for node in outside if len(graph.args[node]) == 1 and graph.ops[node] != "implicit")
    outside -= {node for node in unary if graph.args[node][0] in outside}
    args = sorted(arg for arg in outside if graph.x_degree[arg] or graph.u_degree[arg]) or [graph.one]
    places = dict(zip([*unknowns, *args], graph.coordinates(len(unknowns) + len(args)), strict=True))
    places.pop(graph.one, None)
    return NonlinearSystem(graph, substitute(graph, residuals, places), len(args), start, bounds), args
