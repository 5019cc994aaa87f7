"""The tolerance: by how much a constraint f(x, u) <= 0 may be violated at one point.

    allowance = tolerance * level(s) + R,    level(s) = min(s, max(1, s / 100)),    s = min(S, K)

| S, the `terms` | the sum of abs(x[j] * df/dx[j]) over the continuous variables, at that point |
| K, the `size` | the largest slack or constant term on a fixed sample of the set; if it has neither, the largest S |
| R, the `rounding` | the width of f's interval enclosure at that point, and what rounding x can do to f |

In go a problem and an x, and out come residuals with their allowances. Nothing here depends on a start value or on an
estimate. An ordinary row is a set of one point. Bounds and integers are exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.jacobian import Jacobian, jacobian
from pyomo_sip.problem.problem import Problem, SemiInfinite
from pyomo_sip.problem.scales import level
from pyomo_sip.problem.spreading import fixed_sample
from pyomo_sip.tolerances import CLOUDED, LEAST_ROUNDING, LIKELY_ROUNDING, NEGLIGIBLE, ROUNDING

_UNDERFLOW = 1e-250  # interval arithmetic encloses even an exact 0 only to about 1e-300


class Residuals:
    """The values of a constraint at some points, or of some rows, with the parts of their allowances."""

    def __init__(
        self, values: Array, terms: Array, size: Array | float, relative: Array, widths: Callable[[], Array]
    ) -> None:
        """`relative` is tolerance * level(s). The enclosures' `widths` are dear, and computed only if they decide."""
        self.values, self.terms, self.size, self.relative, self._widths = values, terms, size, relative, widths
        self.least_rounding = LEAST_ROUNDING * terms + _UNDERFLOW
        """A lower bound of R that needs no enclosure."""

    @property
    def _most_rounding(self) -> Array:
        return CLOUDED * self.size + 10 * ROUNDING * self.terms

    @cached_property
    def rounding(self) -> Array:
        """R. An enclosure that is wider than rounding can explain has met a jump of f, which excuses nothing."""
        widths = self._widths()
        return self.least_rounding + np.where(widths <= self._most_rounding, widths, 0.0)

    def excess(self, share: float = 1.0, rounding_share: float = 1.0) -> Array:
        """Each value over its allowance, with these shares of the allowance's two parts. Above 1 is a violation."""
        allowed, values = share * self.relative + rounding_share * self.least_rounding, self.values
        is_above = values > allowed
        if is_above.any() and (values <= self._most_rounding)[is_above].all():
            allowed = share * self.relative + rounding_share * self.rounding
        return values / np.maximum(allowed, 1e-300 * np.minimum(np.abs(values), 1e300))


def rounding_widths(graph: Graph, bodies: Sequence[Node], x: Array, points: Array) -> Array:
    """The widths of the bodies' enclosures, by body and then by point; 0 where there is no enclosure."""
    lower, upper = enclosure(graph, bodies)((x, x), (points, points))
    return finite_or(upper - lower, 0.0).ravel()


def _continuous(problem: Problem, of: Jacobian, x: Array) -> Array:
    """For each of the Jacobian's entries, its variable's value, or 0 for an integer."""
    return np.asarray(x[of.columns] * ~problem.integer[of.columns])


def _parts(problem: Problem, of: Jacobian, x: Array, points: Array, sides: Array | float = 0.0) -> tuple[Array, ...]:
    """Flat arrays of the values, of the terms S, and of the constant terms less `sides`."""
    values, entries = of(x, points)
    continuous = _continuous(problem, of, x)
    if not math.isfinite(entries.sum()):
        entries = finite_or(entries, 0.0)
    values, terms = values.ravel(), of.by_body(np.abs(entries), np.abs(continuous)).ravel()
    return values, terms, finite_or(np.abs(values - of.by_body(entries, continuous).ravel() - sides), 0.0)


def _beyond_rounding(
    problem: Problem, of: Jacobian, x: Array, points: Array, terms: Array, constants: Array, sides: Array | float = 0.0
) -> Array:
    """The constant terms, without those that may be all rounding. An affine function shows its true constant at 0."""
    is_hidden = constants <= ROUNDING * terms
    if not (is_hidden.any() and constants.any()):
        return constants
    exact = finite_or(np.abs(of(x * problem.integer, points)[0].ravel() - sides), 0.0)
    return np.where(is_hidden, exact * (exact <= 2 * ROUNDING * terms) * of.is_affine, constants)


class _Measured(NamedTuple):
    """f and S on the fixed sample, which is the first `sampled` of the points, and at some more points; and K."""

    points: Array
    values: Array
    terms: Array
    sampled: int
    size: float


class Allowance:
    """The rule for one semi-infinite constraint at one x. Without `is_pointwise`, s is K at every point."""

    def __init__(
        self,
        problem: Problem,
        constraint: SemiInfinite,
        x: Array,
        tolerance: float,
        is_pointwise: bool = True,
        points: Array | None = None,
    ) -> None:
        """`points` are measured in one pass with the sample, and give `on_points`."""
        self._problem, self._body, self.x = problem, constraint.body, x
        self._tolerance, self._is_pointwise = tolerance, is_pointwise
        self._constraint, self._points = constraint, points

    @cached_property
    def _jacobian(self) -> Jacobian:
        return jacobian(self._problem.graph, [self._body])

    @cached_property
    def _measured(self) -> _Measured:
        problem, x, sample = self._problem, self.x, fixed_sample(self._problem.graph, self._constraint)
        every, count = sample if self._points is None else np.concatenate([sample, self._points]), len(sample)
        values, terms, constants = _parts(problem, self._jacobian, x, every)
        slack, largest = finite_or(-values[:count], 0.0) * (not self._constraint.is_equality), terms[:count].max()
        if (constant := constants[:count].max()) <= 2 * ROUNDING * largest:
            constant = _beyond_rounding(problem, self._jacobian, x, sample, terms[:count], constants[:count]).max()
        if constant < slack.max() <= 10 * ROUNDING * largest:
            slack *= slack > LEAST_ROUNDING * terms[:count] + rounding_widths(problem.graph, [self._body], x, sample)
        return _Measured(every, values, terms, count, float(max(slack.max(), constant) or largest))

    @property
    def size(self) -> float:
        """K."""
        return self._measured.size

    @cached_property
    def on_points(self) -> Residuals:
        """At `points`; without any, on the sample."""
        points, values, terms, count, _ = self._measured
        first = count * (len(points) > count)
        return self._residuals(points[first:], np.where(np.isnan(values), np.inf, values)[first:], terms[first:])

    def at(self, points: Array, values: Array | None = None) -> Residuals:
        """`values` replace those of the body, for a search that has measured them more carefully."""
        own, entries = self._jacobian(self.x, points)
        terms = self._jacobian.by_body(
            finite_or(np.abs(entries), 0.0), np.abs(_continuous(self._problem, self._jacobian, self.x))
        )[0]
        return self._residuals(points, np.where(np.isnan(own[0]), np.inf, own[0]) if values is None else values, terms)

    def _residuals(self, points: Array, values: Array, terms: Array) -> Residuals:
        sizes = np.minimum(terms, self.size) if self._is_pointwise else np.full(len(terms), self.size)
        widths = partial(rounding_widths, self._problem.graph, [self._body], self.x, points)
        return Residuals(values, terms, self.size, self._tolerance * level(sizes), widths)

    def proof_threshold(self, *seen_at: tuple[Array, Residuals]) -> tuple[Array, float]:
        """Return x' and a constant c, such that f(x', u) <= c on the set keeps f(x, u) within its allowance.

        A proof needs a constant, or f would lose its form (affine, quadratic or concave in u). Usually x' is x itself,
        and c is the least allowance on the sample and at the points in `seen_at`, where f is highest. If that is too
        little at those points, c is halved and x is perturbed so that f falls in proportion to its terms.
        """
        points, *measures = map(np.concatenate, zip(*((at, r.values, r.terms) for at, r in seen_at), strict=True))
        seen = self._residuals(points, *measures)
        places, values, terms = (part[: self._measured.sampled] for part in self._measured[:3])
        # A point with much slack is in no doubt, however small its terms are.
        sample, most = self._residuals(places, values, np.fmax(terms, -values)), CLOUDED * self.size + _UNDERFLOW
        floor = 0.0 if sample.terms.all() and seen.terms.all() else NEGLIGIBLE * min(self.size, 1.0)

        def least(rounding: Callable[[Residuals], Array]) -> float:
            return floor + min(float((r.relative + np.minimum(rounding(r), most)).min()) for r in (sample, seen))

        allowed = floor + seen.relative + np.minimum(seen.least_rounding, most)
        threshold = least(lambda r: r.least_rounding)
        if threshold >= max(2 * seen.values.max(), allowed.max() / 100):
            return self.x, threshold
        threshold, largest = least(lambda r: r.rounding), float(max(terms.max(), seen.terms.max()))
        if threshold >= max(seen.values.max(), allowed.max() / 2) or not largest:
            return self.x, threshold
        # level(s) / s never rises, so this share of S is within the allowance wherever S is no larger.
        share = (self._tolerance * level(min(largest, self.size)) + min(LEAST_ROUNDING * largest, most)) / largest
        columns, is_near = self._jacobian.columns, seen.values >= min(-allowed.max(), seen.values.max())
        parts = finite_or(self._jacobian(self.x, points[is_near])[1], 0.0) * self.x[columns, None]
        shares = parts / np.maximum(seen.terms[is_near], 1e-300)
        signs = (shares.min(axis=1) >= -ROUNDING).astype(float) - (shares.max(axis=1) <= ROUNDING)
        # Where each term takes both signs, as in a quadratic form, their sum may have one. Then x is scaled as a whole.
        ways, shares = np.array([signs, *np.outer([1, -1], np.ones(len(signs)))]), shares[:, shares.any(axis=0)]
        signs = ways[(ways * ~self._problem.integer[columns] @ shares).min(axis=1, initial=math.inf).argmax()]
        moved = self.x.copy()
        moved[columns] -= share / 2 * signs * self.x[columns] * ~self._problem.integer[columns]
        return moved, threshold / 2


def row_residuals(problem: Problem, x: Array, tolerance: float) -> Residuals | None:
    """Of the ordinary rows, each at its nearer side. None if x satisfies them all exactly."""
    if not problem.rows:
        return None
    bodies, (lower, upper) = [row.body for row in problem.rows], problem.row_bounds()
    of = jacobian(problem.graph, bodies)
    values = of(x)[0][:, 0]
    if ((lower <= values) & (values <= upper)).all():
        return None
    sides = finite_or(np.where(values > upper, upper, lower), 0.0)
    _, terms, constants = _parts(problem, of, x, NO_POINT, sides)
    constants = _beyond_rounding(problem, of, x, NO_POINT, terms, constants, sides)
    violations = np.where(np.isnan(values), np.inf, np.fmax(lower - values, values - upper))
    sizes = np.where(constants > 0, constants, terms)
    widths = partial(rounding_widths, problem.graph, bodies, x, NO_POINT)
    relative = tolerance * level(np.minimum(terms, sizes))
    return Residuals(violations, terms, sizes, relative, widths)


def broken_row(problem: Problem, x: Array, tolerance: float) -> str | None:
    """The bound, integrality or ordinary row that x violates, in words."""
    lower, upper = problem.bounds
    is_outside = ~((lower <= x) & (x <= upper) & np.isfinite(x)) | (problem.integer & (x != np.round(x)))
    if is_outside.any():
        return f"the domain of variable '{problem.variables[int(is_outside.argmax())].name}'"
    if (rows := row_residuals(problem, x, tolerance)) and (excess := rows.excess()).max() > 1:
        return f"constraint '{problem.rows[int(excess.argmax())].name}'"
    return None


def primal_residual(problem: Problem, cuts: Sequence[Array], x: Array, tolerance: float, share: float) -> float:
    """The worst violation of a row over its allowance, or of a constraint at the `cuts` over this share of its own."""
    rows, rounding_share = row_residuals(problem, x, tolerance), max(share, LIKELY_ROUNDING)
    excesses = [
        Allowance(problem, constraint, x, tolerance, points=points).on_points.excess(share, rounding_share)
        for constraint, points in zip(problem.constraints, cuts, strict=True)
        if len(points)
    ]
    return float(np.concatenate([rows.excess() if rows else [], *excesses]).max(initial=0.0))


def rounding_of_small_cuts(problem: Problem, cuts: Sequence[Array], x: Array, is_small: Array) -> Array:
    """For each cut, R if it `is_small` and otherwise 0. Where f's terms vanish, what is left of it may be rounding."""
    widths, first = np.zeros(len(is_small)), 0
    for constraint, points in zip(problem.constraints, cuts, strict=True) if is_small.any() else ():
        if len(chosen := np.flatnonzero(is_small[first : first + len(points)])):
            widths[first + chosen] = rounding_widths(problem.graph, [constraint.body], x, points[chosen])
        first += len(points)
    return widths
