"""Families: smooth constraints on intervals that have one form, and are searched and proved as one batch.

`families` takes lower-level problems, and groups those that differ only in their numbers, their variables and their
interval. A family has one template, in which those numbers and the variables' values are further coordinates. So one
pass over its tape evaluates every member, and one Chebyshev model of it bounds each member on a box of its own. A
member that needs more than a plain grid or a plain model gets no answer here, and is left to its own method.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.atoms import Continuity, continuity_of
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import schedule, tape
from pyomo_sip.lower_level.base import LocalMaximizers, LowerLevelProblem, Maximizer, Query
from pyomo_sip.lower_level.contents import operations
from pyomo_sip.lower_level.heuristic.line import GRID, POINTS_FOR_A_PEAK, LineSearch, blended_grid, refine_brackets
from pyomo_sip.lower_level.knots import tables_in
from pyomo_sip.lower_level.verified.claim import Claim, Refuted
from pyomo_sip.lower_level.verified.discs import has_discs
from pyomo_sip.lower_level.verified.models import Models
from pyomo_sip.sets.box import BoxGeometry

_NO_X = np.zeros(0)
_FEWEST, _MOST = 6, 128  # members of a batch: with fewer it gains nothing, and more would leave the processor's cache
_MOST_NODES = 100  # a longer body spends its time on arithmetic, and not on calls
_SAMPLES = 6  # on each side of a peak
_EFFORT = 0.1  # of one constraint's, so that little is lost where the batch fails


class Statement(NamedTuple):
    """That a member's f(x, .) is at most `threshold`, where the search has found no more than `maximum`."""

    x: Array
    threshold: float
    maximum: float


class _Member(NamedTuple):
    position: int
    subproblem: LowerLevelProblem
    nodes: list[Node]
    """In an order that depends only on the form, as do the next two."""
    numbers: list[float]
    variables: list[int]


def families(subproblems: Sequence[LowerLevelProblem], methods: Sequence[Maximizer]) -> list[Family]:
    lines = [i for i, method in enumerate(methods) if type(method) is LineSearch]
    groups: dict[Hashable, list[_Member]] = defaultdict(list)
    for i in lines if len(lines) >= _FEWEST else ():
        if _is_plain(subproblems[i]):
            form, member = _read(i, subproblems[i])
            groups[form].append(member)
    batches = [(group, -(-len(group) // _MOST)) for group in groups.values() if len(group) >= _FEWEST]
    return [Family(group[first::count]) for group, count in batches for first in range(count)]


def _is_plain(subproblem: LowerLevelProblem) -> bool:
    graph, body = subproblem.graph, subproblem.body
    if subproblem.region.dim > 1 or schedule(graph, [body]).size > _MOST_NODES or not has_discs(graph, body):
        return False
    is_smooth = all(continuity_of(op) is Continuity.SMOOTH for op in operations(graph, body))
    return is_smooth and not (tables_in(graph, body) or subproblem.noise or subproblem.decades.has_long_side)


def _read(position: int, subproblem: LowerLevelProblem) -> tuple[Hashable, _Member]:
    """The body's form, and what the form leaves open."""
    graph, member = subproblem.graph, _Member(position, subproblem, [subproblem.body], [], [])
    places, form = {subproblem.body: 0}, []
    for node in member.nodes:  # the list grows
        op, args, data = graph.ops[node], graph.args[node], graph.data[node]
        for arg in args:
            if arg not in places:
                places[arg] = len(places)
                member.nodes.append(arg)
        if op == "x":
            member.variables.append(data)
        elif op in ("linear", "constant"):
            member.numbers.extend((*data[0], data[1]) if args else (data,))
        form.append((op, None if op in ("x", "linear", "constant") else data, *map(places.__getitem__, args)))
    return tuple(form), member


def _template(member: _Member, varies: Array) -> tuple[Graph, Node]:
    """The member's body in a graph of its own. The coordinates are u, the numbers that vary, and the variables."""
    old, graph, new = member.subproblem.graph, Graph(), dict[Node, Node]()
    _, *coordinates = graph.coordinates(1 + int(varies.sum()) + len(member.variables))
    free, weights = iter(coordinates), {}
    numbers = iter([next(free) if own else graph.constant(n) for n, own in zip(member.numbers, varies, strict=True)])
    for node in member.nodes:
        if old.ops[node] == "linear":
            weights[node] = [next(numbers) for _ in range(len(old.args[node]) + 1)]
        elif old.ops[node] == "u":
            new[node] = graph.coordinate(0)
        elif not old.args[node]:
            new[node] = next(free if old.ops[node] == "x" else numbers)
    for node in sorted(set(member.nodes) - set(new)):
        args = [new[arg] for arg in old.args[node]]
        if node in weights:
            new[node] = graph.total(map(graph.product, weights[node], [*args, graph.one]))
        else:
            new[node] = graph.apply(old.ops[node], *args, data=old.data[node])
    return graph, new[member.subproblem.body]


class Family:
    """`members` are positions among the lower-level problems."""

    def __init__(self, members: list[_Member]) -> None:
        self.members = [member.position for member in members]
        numbers = np.array([member.numbers for member in members])
        varies = (numbers != numbers[0]).any(axis=0)
        self._graph, self._body = _template(members[0], varies)
        self._numbers, self._variables = numbers[:, varies], np.array([m.variables for m in members], dtype=int)
        regions = [member.subproblem.region for member in members]
        self._lower, self._upper = np.array([(region.lower[0], region.upper[0]) for region in regions]).T
        self._grid = blended_grid(self._lower[:, None], self._upper[:, None], GRID)

    def _values(self, data: Array, owners: Array, positions: Array) -> Array:
        """`data` has a column for each member, and `owners` says whose each position is."""
        points = np.vstack([positions.ravel(), data.take(np.broadcast_to(owners, positions.shape).ravel(), axis=1)])
        return tape(self._graph, [self._body])(_NO_X, points.T)[0].reshape(positions.shape)

    @np.errstate(all="ignore")
    def peaks(self, queries: Sequence[Query]) -> list[tuple[int, LocalMaximizers]]:
        """As `LineSearch`, with the members' grids end to end. There is a query for each problem, at one x."""
        queries = [queries[member] for member in self.members]
        data = np.hstack([self._numbers, queries[0].x[self._variables]]).T.copy()
        hints = np.full((len(queries), max(len(query.hints) for query in queries)), np.nan)
        for row, query in zip(hints, queries, strict=True):
            row[: len(query.hints)] = query.hints[:, 0]
        table = np.sort(np.hstack([self._grid, hints]))
        is_new = np.diff(table, prepend=-np.inf) > 0
        owners, positions, counts = is_new.nonzero()[0], table[is_new], is_new.sum(axis=1)
        firsts, lasts = counts.cumsum() - counts, counts.cumsum() - 1
        values = self._values(data, owners, positions)
        # In units of each member's accuracy, one rule refines them all.
        units = np.fmax([query.accuracy for query in queries], 1e-100 * np.maximum.reduceat(np.abs(values), firsts))
        values /= units[owners]

        left, right = values - np.roll(values, 1), values - np.roll(values, -1)
        left[firsts], right[lasts], tops = right[firsts], left[lasts], np.maximum.reduceat(values, firsts)
        maxima = np.flatnonzero((left >= 0) & (right >= 0) & ((left > 0) | (right > 0)))
        drops, own = np.maximum(left, right)[maxima], owners[maxima]
        is_plain = np.isfinite(np.add.reduceat(values, firsts))
        is_plain &= np.bincount(own, minlength=len(units)) * POINTS_FOR_A_PEAK <= GRID
        may_bind = values[maxima] + 2 * drops >= -np.maximum(np.abs(tops), 1e3)[own]
        maxima = maxima[is_plain[own] & may_bind]
        own = owners[maxima, None]
        around = np.clip(maxima[:, None] + [-1, 0, 1], firsts[own], lasts[own])
        brackets = positions[around]

        def scaled(which: Array, trials: Array) -> Array:
            values = self._values(data, own[which], trials) / units[own[which]]
            return np.where(np.isnan(values), np.inf, values)

        refine_brackets(
            scaled, brackets, values[around], np.arange(len(own)), lambda _: _SAMPLES, 1.0, queries[0].clock
        )
        heights = self._values(data, own[:, 0], brackets[:, 1])
        order = np.lexsort([-heights, own[:, 0]])
        ends = np.bincount(own[:, 0], minlength=len(units)).cumsum().tolist()
        points, heights = brackets[order, 1:2], heights[order]
        return [
            (member, LocalMaximizers(points[first:end][: 2 * query.wanted], heights[first:end][: 2 * query.wanted]))
            for member, query, first, end in zip(self.members, queries, [0, *ends[:-1]], ends, strict=True)
            if first < end and np.isfinite(heights[first] + heights[end - 1])
        ]

    @cached_property
    def _excess(self) -> tuple[Node, Models]:
        """(f - threshold) * scale, with those two as the next coordinates, and its models."""
        graph = self._graph
        threshold, scale = graph.coordinates(3 + self._numbers.shape[1] + self._variables.shape[1])[-2:]
        excess = graph.product(graph.difference(self._body, threshold), scale)
        return excess, Models(graph, excess, [], [0], weighted=False)

    def proved(self, statements: Mapping[int, Statement], effort: float, clock: Clock) -> set[int]:
        """The members whose statements the models prove."""
        rows = []
        for k, member in enumerate(self.members):
            if (own := statements.get(member)) and (room := own.threshold - own.maximum) > 1e-300:
                values = own.x[self._variables[k]]
                rows.append([self._lower[k], *self._numbers[k], *values, own.threshold, 1 / room, k])
        if len(rows) < _FEWEST or not np.isfinite(lower := np.array(rows)).all():
            return set()
        (excess, models), upper, which = self._excess, lower.copy(), lower[:, -1].astype(int)
        upper[:, 0] = self._upper[which]
        whole = LowerLevelProblem(self._graph, excess, BoxGeometry(lower.min(axis=0), upper.max(axis=0)))
        try:
            left, _ = models.reduce(Claim(whole, _NO_X, 0.0, 1.0, _EFFORT * effort, clock), (lower, upper))
        except Refuted:
            return set()
        # A box is split only along u, so its last coordinate still says whose it is.
        return {self.members[k] for k in np.setdiff1d(which, left[:, -1]).tolist()}
