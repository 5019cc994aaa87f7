"""Compactification: a problem with unbounded boxes goes in, and one with compact index sets comes out.

Each box is cut at a horizon into a near part, in the user's coordinates, and tails. A tail is mapped onto a compact
chart by t = anchor + reach / r, and its body is divided by its growth, so that r = 0 holds the limit. That keeps the
feasible set. But a tolerance on the quotient may hide a violation by the slower terms, and a chart whose limit is not
known is cut short. So the refinement loop judges the answer on the constraint as it was stated.

A quadratic on all of R^n needs only one chart (`homogeneous.py`).
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions import atoms
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.intervals import Interval
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.lower_level.congruence import as_one_matrix
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.problem import Problem, SemiInfinite
from pyomo_sip.reformulations.charts import Charted, Part
from pyomo_sip.reformulations.compactification.expansion import Expansion, off_the_bounds
from pyomo_sip.reformulations.compactification.growth import (
    Growth,
    as_node,
    combined,
    fastest,
    is_bounded,
    leading,
    over,
    varying_part,
)
from pyomo_sip.reformulations.compactification.homogeneous import homogenized
from pyomo_sip.reformulations.compactification.horizon import (
    evaluable_distance,
    far_coordinate,
    horizon,
    magnitude,
    sides,
)
from pyomo_sip.reformulations.compactification.index_scale import with_inferred_scales
from pyomo_sip.reformulations.compactification.limits import split, vanishing
from pyomo_sip.reformulations.compactification.rates import in_logarithms
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.unbounded import anchors, is_unbounded, within_bounds

_MOST_AXES = 4  # unless the body is a polynomial, each one triples the charts
_FIRST_DEPTH = 1e-3  # the least r where the limit is not known; each further round multiplies it by this
_LAST_DEPTH = 1e-15
_ABOVE_NOISE = 1e-7  # the least r where terms that grow like 1 / r cancel: the rounding left is below any tolerance


@dataclass(frozen=True)
class Tail:
    """The chart of one tail. Each far coordinate has a driver: the coordinate whose new value r goes to 0 at infinity.

    A driver is anchor + reach / r. Another far coordinate is anchor + reach * v / r, where v is its own new value. The
    coordinates that are not far are unchanged.
    """

    graph: Graph
    far: tuple[tuple[int, int, float, float], ...]
    """For each changed coordinate: its axis, its driver, its anchor and its reach."""
    factor: Node
    """What the body was multiplied by."""
    logarithm_of: Node | None = None
    """The user's body, if its two sides are compared in logarithms."""

    def image(self, points: Array, x: Array) -> Array:
        result = points.copy()
        with np.errstate(all="ignore"):
            for axis, driver, anchor, reach in self.far:
                share = 1.0 if axis == driver else points[:, axis]
                result[:, axis] = anchor + np.where(share == 0, 0.0, reach * share / points[:, driver])
        return result

    def preimage(self, points: Array, x: Array) -> Array:
        result, lengths = points.copy(), {axis: (points[:, axis] - a) / reach for axis, _, a, reach in self.far}
        with np.errstate(all="ignore"):
            for axis, driver, _, _ in self.far:
                share = lengths[axis] / lengths[driver]
                result[:, axis] = np.where(np.isnan(share), np.sign(lengths[axis]), share)
                if axis == driver:
                    result[:, axis] = np.where(lengths[axis] > 0, 1 / lengths[axis], -1.0)
        return result

    def weight(self, point: Array, x: Array) -> float:
        weight = tape(self.graph, [self.factor])(x, point[None])[0]
        if self.logarithm_of is not None:  # where the sides meet, each is half of the terms
            with np.errstate(all="ignore"):
                weight = (
                    weight
                    * 2
                    / tape(self.graph, [magnitude(self.graph, self.logarithm_of)])(x, self.image(point[None], x))[0]
                )
        return float(finite_or(weight, 0.0)[0])

    def form(self, body: Node, box: Interval, bounds: Interval) -> Node:
        """The body, or one of the same sign whose growth does not depend on x."""
        return in_logarithms(self.graph, body, self.expansion(box, bounds))

    def expansion(self, box: Interval, bounds: Interval) -> Expansion:
        graph, far = self.graph, {}
        for axis, driver, anchor, reach in self.far:
            own = graph.coordinate(axis)
            far[own] = far_coordinate(graph, anchor, reach, driver, None if axis == driver else own)
        return Expansion(graph, far, box, bounds)


class Atlas:
    """The near part of one constraint's set, and the charts of its tails.

    x is a typical one. The near part holds the points `seen`, unless the body overflows there at x or at `actual`.
    """

    def __init__(
        self, graph: Graph, constraint: SemiInfinite, x: Array, seen: Array | None = None, actual: Array | None = None
    ) -> None:
        self._graph, self._constraint, region = graph, constraint, constraint.region
        self._x = x
        self._anchors, self._horizons = anchors(region), dict[int, float]()
        distances = np.zeros((0, region.dim)) if seen is None else np.abs(seen - self._anchors)
        lower, upper, used = region.lower.copy(), region.upper.copy(), graph.leaves([constraint.body], "u")
        for axis in np.flatnonzero(np.isinf(region.width)).tolist():
            reach = self._horizons[axis] = horizon(graph, constraint.body, region, axis, x, distances[:, axis])
            if actual is not None:
                reach = self._horizons[axis] = evaluable_distance(
                    graph, constraint.body, region, axis, actual, reach, False
                )
            lower[axis] = max(lower[axis], self._anchors[axis] - reach)
            upper[axis] = min(upper[axis], self._anchors[axis] + reach)
        self._horizons = {axis: reach for axis, reach in self._horizons.items() if axis in used}
        self._near = lower, upper
        self.near = within_bounds(region, lower, upper)

    def tails(self, body: Node) -> list[tuple[Tail, Interval]]:
        """The charts that cover the tails in the coordinates that `body` uses, each with its box."""
        graph, region = self._graph, self._constraint.region
        axes = [axis for axis in graph.leaves([body], "u") if axis in self._horizons]
        if len(axes) > 1 and is_algebraic(graph, body, axes):
            # If all coordinates go out together, the limit is the highest homogeneous part, in every direction.
            together = [
                self._chart({a: (driver, sign if a == driver else 1) for a in axes})
                for driver in axes
                for sign in sides(region, driver)
            ]
            expansions = [tail.expansion(box, (self._x, self._x)) for tail, box in together]
            if all(expansion.of(body) is not None and not expansion.depends_on_x for expansion in expansions):
                return together
        if len(axes) > _MOST_AXES:
            raise SIPModelError(
                f"Constraint '{self._constraint.name}' is no polynomial in its {len(axes)} unbounded coordinates, and "
                f"at most {_MOST_AXES} are supported then. Give the others finite bounds."
            )
        signs = itertools.product(*([0, *sides(region, axis)] for axis in axes))
        return [self._chart({a: (a, s) for a, s in zip(axes, own, strict=True) if s}) for own in signs if any(own)]

    def _chart(self, choice: dict[int, tuple[int, int]]) -> tuple[Tail, Interval]:
        """`choice` has the driver and the direction of each far coordinate."""
        lower, upper = (end.copy() for end in self._near)
        for axis, (driver, _) in choice.items():
            ends = [0, 1] if axis == driver else [0, *sides(self._constraint.region, axis)]
            lower[axis], upper[axis] = min(ends), max(ends)
        far = [(a, driver, float(self._anchors[a]), s * self._horizons[a]) for a, (driver, s) in choice.items()]
        return Tail(self._graph, tuple(far), self._graph.one), (lower, upper)


def is_algebraic(graph: Graph, body: Node, axes: list[int]) -> bool:
    """Whether the body is algebraic in these coordinates. Absolute values and maxima count as algebraic."""
    using = {graph.coordinate(axis) for axis in axes}
    for node in graph.below([body], graph.u_degree.__getitem__):
        if not using.isdisjoint(graph.args[node]):
            if not atoms.is_algebraic(graph.ops[node]):
                return False
            using.add(node)
    return True


def by_rows(graph: Graph, expansion: Expansion, body: Node) -> tuple[Node, Growth] | None:
    """A matrix inequality whose rows grow at different rates, divided row by row, and the slowest of those growths.

    One divisor would leave nothing of the slower rows. Each row and column gets the root of its diagonal entry's growth
    instead, which keeps the sign. None for any other body, or if an entry off the diagonal then still grows.
    """
    if (node := as_one_matrix(graph, body, 0.0)) is None:
        return None
    spectrum, entries = graph.data[node], [expansion.of(entry) or {} for entry in graph.args[node]]
    rows = list(map(leading, entries[spectrum.diagonal]))
    pairs = list(
        zip(entries, [combined((0.5, a), (0.5, b)) for a in rows for b in rows] * spectrum.copies, strict=True)
    )
    if len(set(rows)) == 1 or not all(is_bounded(combined((1, leading(e)), (-1, by))) for e, by in pairs if e):
        return None
    slowest = combined((-1, fastest(combined((-1, row)) for row in rows)))
    return graph.with_args(node, [over(graph, *pair) for pair in pairs]), slowest


def typical(problem: Problem) -> Array:
    """An x at which no term vanishes by chance."""
    start = problem.start
    return off_the_bounds(np.where(start == 0, np.linspace(0.6, 0.9, problem.size), start), problem.bounds)


class Compactification(Charted):
    """`seen` has, for each constraint's name, the points at which earlier answers failed. The near part covers them."""

    def __init__(self, seen: Mapping[str, Array] | None = None) -> None:
        self._seen = dict(seen or {})

    def _rewritten(self, problem: Problem) -> Problem:
        """If a leading coefficient is forced to be 0, fix it there and start again, so that the next term decides."""
        self._zeros: list[Node] = []
        self._clues = with_inferred_scales(problem, self._seen)
        while True:
            self._limits: dict[Node, None] = {}
            result = super()._rewritten(problem)
            if not (forced := vanishing(problem, self._limits, self._zeros)):
                return result
            self._zeros += forced
            problem = problem.copy()
            for limit in forced:
                _hold_at_zero(problem, limit)

    def _applies(self, region: IndexSet) -> bool:
        return is_unbounded(region)

    def _parts(self, problem: Problem, constraint: SemiInfinite) -> list[Part]:
        graph, body, region = problem.graph, constraint.body, constraint.region
        unchanged = Tail(graph, (), graph.one)
        if not is_unbounded(region):
            return [Part(body, region, unchanged)]
        seen = self._seen.get(constraint.name, np.zeros((0, region.dim)))
        is_alone = sum(other.name == constraint.name for other in problem.constraints) == 1
        if is_alone and not len(seen) and (whole := homogenized(graph, constraint, typical(problem))):
            return [whole]
        atlas = Atlas(graph, constraint, typical(problem), self._clues.get(constraint.name))
        parts = [Part(body, atlas.near, unchanged)]
        for tail, (lower, upper) in atlas.tails(body):
            form = tail.form(body, (lower, upper), problem.bounds)
            expansion = tail.expansion((lower, upper), problem.bounds)
            series, drivers = expansion.of(form), [driver for _, driver, _, _ in tail.far]
            while series and (pair := split(graph, series))[0] in self._zeros:
                series = pair[1]
            # Leaving out a chart, or its end, only relaxes the problem. The check of the stated constraints leaves out
            # nothing.
            if series is None or expansion.has_lasting_waves(series):
                _refuse_unknown_growth(graph, constraint.name, expansion)
                continue
            growth, quotient = leading(series), None
            if not expansion.depends_on_x and (matrix := by_rows(graph, expansion, form)):
                quotient, growth = matrix
            elif expansion.cancels(series):
                lower[drivers] = _ABOVE_NOISE ** (1 / max(1.0, *(power for _, power in varying_part(growth))))
            elif expansion.depends_on_x:
                lower[drivers] = max(_FIRST_DEPTH ** (1 + len(seen)), _LAST_DEPTH)
            elif (limit := split(graph, series)[0]) is not None:
                self._limits[limit] = None
            chart = replace(
                tail, factor=as_node(graph, combined((-1, growth))), logarithm_of=None if form == body else body
            )
            parts.append(Part(quotient or over(graph, series, growth), within_bounds(region, lower, upper), chart))
        return parts


def _hold_at_zero(problem: Problem, limit: Node) -> None:
    """Impose limit == 0, by bounds if it has one variable, since those hold without rounding."""
    graph = problem.graph
    [j, *others] = graph.leaves([limit], "x")
    if others:
        problem.add_row(limit, 0.0, 0.0)
        return
    constant, slope = jacobian(graph, [limit])(np.zeros(problem.size))
    variable = problem.variables[j]
    value = min(max(0.0 - float(constant[0, 0] / slope[0, 0]), variable.lower), variable.upper)
    problem.variables[j] = replace(variable, lower=value, upper=value)
    fixed = {graph.variable(j): graph.constant(value)}
    problem.constraints = [
        replace(c, body=substitute(graph, [c.body], fixed)[0]) if is_unbounded(c.region) and not value else c
        for c in problem.constraints
    ]


def _refuse_unknown_growth(graph: Graph, name: str, expansion: Expansion) -> None:
    for node, series in expansion.known.items():
        if series is None and not graph.x_degree[node]:
            raise unknown_growth(name, graph.ops[node])


def unknown_growth(name: str, op: str) -> SIPModelError:
    return SIPModelError(
        f"Constraint '{name}' ranges over an unbounded set, and the growth of its `{op}` there is not known: sums, "
        "products and quotients of powers, logarithms, exponentials of polynomials and bounded functions are. "
        "Give the set finite bounds, or substitute a new index for the term."
    )
