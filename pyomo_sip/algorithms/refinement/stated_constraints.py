"""Verification of one x against the constraints as the user stated them, before any reformulation.

`StatedConstraints.at` takes x and constraints, and returns a `Worst` for each part of each index set. With x fixed, a
moving Region is an ordinary set, an equality is two inequalities, and the growth of f at infinity is known. An
unbounded set is split into a bounded near part and its tails. On a tail, f may be at most the tolerance times its own
terms at the same point.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.separation import SeparationOracle
from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.certificates.feasibility import Allowance
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.deadline import watching
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.lower_level.base import LowerLevelProblem, ProofOutcome, Query
from pyomo_sip.lower_level.choice import maximizer
from pyomo_sip.lower_level.congruence import balanced_inequality
from pyomo_sip.problem.hints import Hints
from pyomo_sip.problem.problem import Problem, SemiInfinite
from pyomo_sip.problem.scales import level
from pyomo_sip.problem.spreading import fixed_sample
from pyomo_sip.problem.states import is_plain
from pyomo_sip.reformulations.charts import Part
from pyomo_sip.reformulations.compactification.expansion import UNDERFLOW
from pyomo_sip.reformulations.compactification.growth import Series, is_bounded, leading, over
from pyomo_sip.reformulations.compactification.homogeneous import Projective, homogenized, is_stiff
from pyomo_sip.reformulations.compactification.horizon import eased, magnitude
from pyomo_sip.reformulations.compactification.index_scale import with_inferred_scales
from pyomo_sip.reformulations.compactification.tails import Atlas, Tail, by_rows, is_algebraic, typical, unknown_growth
from pyomo_sip.reformulations.equalities.equations import entries_of, residual
from pyomo_sip.reformulations.states.uniqueness import is_proof_futile
from pyomo_sip.sets.ball import ball
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import BoxGeometry
from pyomo_sip.sets.moving import MovingRegion, as_it_stands, frozen
from pyomo_sip.sets.unbounded import is_unbounded, within_bounds
from pyomo_sip.tolerances import CLOUDED

_STEEP = 1e9  # a penalty weight on the set's inequalities, which outweighs f outside the set
_PEAKS, _PROBES = 8, 32
_ROOM = 0.01  # of its largest slack: a lazy constraint with less is searched by itself, and exactly
_NEAR_RADIUS, _FAR_RADIUS = 4.0, 2.0**20  # times the scales of a quadratic's coordinates
_STEPS_IN = np.geomspace(1, 1e-15, 301)


@dataclass(frozen=True, eq=False)
class Worst:
    """The largest value of f that was found on one part of a constraint's set, and the point that decides it."""

    name: str
    maximum: float
    point: Array
    """It has no coordinates if the set is empty."""
    is_violated: bool
    is_proved: bool


def feasibility(found: list[Worst]) -> str:
    if any(worst.is_violated for worst in found):
        return "violated"
    return "proved" if all(worst.is_proved for worst in found) else "searched"


class StatedConstraints:
    """Searches for violations and proves feasibility, at any x.

    `seen` holds, by constraint, the points that set the scale of an unbounded set, as for `Tails`. Without
    `is_pointwise`, the allowance is the same at every point of a set.
    """

    def __init__(
        self,
        problem: Problem,
        options: Options,
        clock: Clock,
        seen: Mapping[str, Array] | None = None,
        is_pointwise: bool = True,
    ) -> None:
        self._problem, self._graph, self._options, self._clock = problem, problem.graph, options, clock
        self._seen, self._rng = with_inferred_scales(problem, seen or {}), np.random.default_rng(options.seed)
        self._is_pointwise = is_pointwise

    def at(self, x: Array, constraints: list[SemiInfinite]) -> list[Worst]:
        with watching(self._clock):
            return self._worst_cases(x, constraints)

    def _worst_cases(self, x: Array, constraints: list[SemiInfinite]) -> list[Worst]:
        graph, found, cleared = self._graph, list[Worst](), dict[int, Worst]()
        lazy = [c for c in constraints if c.is_lazy and is_plain(c.region)]
        for region in {id(c.region): c.region for c in lazy}.values():
            cleared |= self._with_room(x, [c for c in lazy if c.region is region])
        for constraint in constraints:
            if id(constraint) in cleared:
                found.append(cleared[id(constraint)])
                continue
            region, bodies, is_pointwise = constraint.region, [constraint.body], self._is_pointwise
            if constraint.is_equality:
                bodies = [graph.scaled(sign, entry) for entry in entries_of(graph, bodies[0]) for sign in (1, -1)]
            if isinstance(region, MovingRegion):
                members = as_it_stands(graph, region, x)
                if members is None:
                    found.append(self._on_a_set_that_seems_empty(constraint, region, x))
                    continue
                region, is_pointwise = members, False  # x moves the set too, so f's own terms do not show its effect
            elif is_unbounded(region) and (form := homogenized(graph, constraint, typical(self._problem), x)):
                found.append(self._on_the_whole_space(constraint, form, x))
                continue
            elif is_unbounded(region):
                atlas = Atlas(graph, constraint, typical(self._problem), self._seen.get(constraint.name), x)
                found += [worst for body in bodies for worst in self._on_tails(constraint, body, atlas, x)]
                region = atlas.near
            judge = self._side_of_an_equality if constraint.is_equality else self._inequality
            found += [judge(replace(constraint, body=body, region=region), x, is_pointwise) for body in bodies]
        return found

    def _with_room(self, x: Array, constraints: list[SemiInfinite]) -> dict[int, Worst]:
        """By their ids, those constraints on one set that hold with room to spare.

        They are searched and proved as one: the maximum of them all, each over its largest slack on a sample.
        """
        graph, region = self._graph, constraints[0].region
        points = np.vstack([region.landmarks(), region.sample(self._rng, _PROBES)])
        of = tape(graph, [c.body for c in constraints])
        values, proves = of(x, points), not is_proof_futile(self._problem, x, self._options.tolerance)
        slacks = -values.min(axis=1)
        chosen = np.flatnonzero(values.max(axis=1) < -_ROOM * np.abs(slacks) - UNDERFLOW)
        while len(chosen):
            body = graph.maximum(graph.scaled(1 / slacks[i], constraints[i].body) for i in chosen)
            joint = self._maximize("", body, region, x, 0.0, Hints(), proves, _ROOM / 10)
            points, values = np.vstack([points, joint.point]), np.hstack([values, of(x, joint.point[None])])
            if joint.is_proved or joint.maximum < -_ROOM:
                return {
                    id(c): Worst(c.name, values[i].max(), points[values[i].argmax()], False, joint.is_proved)
                    for i, c in ((i, constraints[i]) for i in chosen)
                }
            has_room = (values[:, -1] < -_ROOM * slacks)[chosen]
            chosen = chosen[:0] if has_room.all() else chosen[has_room]  # a pole does not show at the point itself
        return {}

    def _inequality(self, constraint: SemiInfinite, x: Array, is_pointwise: bool) -> Worst:
        """A matrix inequality is judged with its rows scaled alike, and its maximum is in the user's units."""
        graph, body, region = self._graph, constraint.body, constraint.region
        if not (found := balanced_inequality(graph, body, x, fixed_sample(graph, constraint))):
            return self._as_it_is(constraint, x, is_pointwise)
        verdict = self._as_it_is(replace(constraint, body=found[0]), x, is_pointwise)
        top = self._maximize(constraint.name, body, region, x, -math.inf, Hints(verdict.point[None]), proves=False)
        return replace(verdict, maximum=top.maximum, point=verdict.point if verdict.is_violated else top.point)

    def _as_it_is(self, constraint: SemiInfinite, x: Array, is_pointwise: bool) -> Worst:
        problem = replace(self._problem, constraints=[constraint])
        oracle = SeparationOracle(problem, self._options, self._rng, self._clock, is_pointwise)
        result = oracle.worst_cases(oracle.separate(x, [constraint.region.landmarks()]))
        if result.pole:
            return Worst(constraint.name, math.inf, result.pole[1], True, False)
        [own] = result.maxima
        # Where the allowance varies, the point that is violated need not be the highest.
        point = own.points[int((own.residuals.excess() > 1).argmax())]
        return Worst(constraint.name, own.peaks.maximum, point, not result.is_feasible, result.feasibility == "proved")

    def _on_the_whole_space(self, constraint: SemiInfinite, form: Part, x: Array) -> Worst:
        """Judge a quadratic by its homogeneous form, and find its maximum in the user's units on a large ball."""
        chart, own = form.chart, replace(constraint, body=form.body, region=form.region, hints=Hints())
        assert isinstance(chart, Projective)
        verdict, radii = self._inequality(own, x, True), np.array(chart.scales)
        if verdict.is_violated:  # the scales suit the stiffest direction, so the peak may lie far beyond them
            radii = np.maximum(radii, np.abs(finite_or(chart.image(verdict.point[None], x)[0], 0.0)))
        top = self._on_an_ellipsoid(constraint, _FAR_RADIUS * radii, x)
        is_rising = np.linalg.norm(top.point / radii) > _FAR_RADIUS / 2
        if verdict.is_violated and not self._is_pointwise:
            # The form's size may dwarf all terms at the peak, so it excuses only what those terms do too.
            at_peak = replace(constraint, region=BoxGeometry(top.point, top.point), hints=Hints())
            if is_rising or not self._inequality(at_peak, x, False).is_violated:
                verdict = self._inequality(own, x, False)
        if verdict.is_violated and is_rising:
            return replace(verdict, maximum=math.inf, point=chart.at_infinity(top.point / (_FAR_RADIUS * radii)))
        if not verdict.is_violated:  # far out, f may be high by tolerated or rounding errors alone
            near, peak = self._on_an_ellipsoid(constraint, _NEAR_RADIUS * radii, x), top.point[None]
            if is_rising or not enclosure(self._graph, [constraint.body])((x, x), (peak, peak))[0][0, 0] > near.maximum:
                top = near
        is_proved = verdict.is_proved and not is_stiff(self._graph, form)
        return replace(verdict, maximum=top.maximum, point=top.point, is_proved=is_proved)

    def _on_an_ellipsoid(self, constraint: SemiInfinite, radii: Array, x: Array) -> Worst:
        """The maximum of a quadratic on the ellipsoid round the origin that has these radii."""
        graph, dim = self._graph, len(radii)
        scaled = {u: graph.scaled(radius, u) for u, radius in zip(graph.coordinates(dim), radii.tolist(), strict=True)}
        body = substitute(graph, [constraint.body], scaled)[0]
        top = self._maximize(constraint.name, body, ball(np.zeros(dim), 1.0, 2), x, -math.inf, Hints(), proves=False)
        return replace(top, point=radii * top.point)

    def _side_of_an_equality(self, constraint: SemiInfinite, x: Array, is_pointwise: bool) -> Worst:
        """Check one side of an equality.

        f is near 0 on the whole set, so a proof has no slack to use. Its threshold therefore comes from the
        constraint's size, and only the worst point is held to the pointwise allowance.
        """
        allowance = Allowance(self._problem, constraint, x, self._options.tolerance, is_pointwise)
        rounding = min(float(allowance.on_points.rounding.max()), CLOUDED * allowance.size)
        threshold = self._options.tolerance * float(level(allowance.size)) + rounding
        body = residual(self._graph, constraint.body, constraint.region, x)
        worst = self._maximize(constraint.name, body, constraint.region, x, threshold, constraint.hints)
        is_violated = bool(allowance.at(worst.point[None], np.array([worst.maximum])).excess()[0] > 1)
        return replace(worst, is_violated=is_violated, is_proved=worst.is_proved and not is_violated)

    def _maximize(
        self,
        name: str,
        body: Node,
        region: IndexSet,
        x: Array,
        threshold: float,
        hints: Hints,
        proves: bool = True,
        accuracy: float = 0.0,
    ) -> Worst:
        subproblem = LowerLevelProblem(self._graph, body, region)
        method, budget = maximizer(subproblem), self._options.proof_budget * proves
        accuracy = accuracy or (threshold if threshold > UNDERFLOW else self._options.tolerance**2) / 100
        query = Query(x, np.vstack([region.landmarks(), hints.at(x, region)]), accuracy, _PEAKS, self._rng, self._clock)
        self._clock.switch("search")
        peaks, is_proved = method.peaks(query), False
        for effort in self._options.efforts:
            if is_proved or not peaks.maximum <= threshold:
                break
            self._clock.switch("proof")
            proof = method.certify(query, peaks, threshold, budget * effort) if budget else None
            if proof and proof.points is not None:
                values = subproblem.values(x, proof.points)
                if proof.outcome is ProofOutcome.POLE:
                    return Worst(name, math.inf, proof.points[0], True, False)
                peaks = method.peaks(replace(query, hints=proof.points)).joined(peaks.ranked(proof.points, values))
            elif not (is_proved := bool(proof and proof.outcome is ProofOutcome.PROVED)):
                peaks = peaks.joined(method.peaks(replace(query, thorough=True, effort=effort)))
        return Worst(name, peaks.maximum, peaks.points[0], peaks.maximum > threshold, is_proved)

    def _on_a_set_that_seems_empty(self, constraint: SemiInfinite, region: MovingRegion, x: Array) -> Worst:
        """Check a moving set in which sampling found no point, by an exact penalty over the set that encloses it.

        The proof then finds a violation even in a part that is too small to be sampled.
        """
        graph, within = self._graph, region.within
        size = Allowance(self._problem, replace(constraint, region=within), x, self._options.tolerance).size
        allowed = self._options.tolerance * float(level(size or 1.0))
        body = graph.minimum([constraint.body, *(graph.scaled(-_STEEP, h, 2 * allowed) for h in region.limits)])
        worst = self._maximize(constraint.name, body, within, x, allowed, constraint.hints)
        if worst.is_violated:
            return replace(worst, maximum=float(self._problem.values(constraint, x, worst.point[None])[0]))
        return replace(worst, maximum=-math.inf, point=np.zeros(0))

    def _on_tails(self, constraint: SemiInfinite, body: Node, atlas: Atlas, x: Array) -> Iterator[Worst]:
        """Check each tail of an unbounded set, with f divided by its leading order of growth."""
        graph, name = self._graph, constraint.name
        share = 0.0 if self._options.strict and not constraint.is_equality else self._options.tolerance
        exact, present = frozen(graph, [body, magnitude(graph, body)], x)
        for tail, box in atlas.tails(graph.total([exact, present])):
            form = tail.form(body, box, (x, x))
            region = within_bounds(constraint.region, *box)
            own_form, lenient = frozen(graph, [form, eased(graph, form, share)], x)
            lenient = _smoothed(graph, lenient, own_form, tail.image(region.sample(self._rng, 8 * _PROBES), x))
            expansion = tail.expansion(box, (x, x))
            own, series = expansion.of(exact), expansion.of(lenient)
            if own is None or series is None:
                raise unknown_growth(name, next(graph.ops[n] for n, known in expansion.known.items() if known is None))
            quotient, _ = by_rows(graph, expansion, lenient) or (over(graph, series, leading(series)), None)
            # Only an exponential can underflow, and must not be taken for zero.
            threshold = UNDERFLOW * is_algebraic(graph, lenient, [axis for axis, *_ in tail.far])
            worst = self._maximize(name, quotient, region, x, threshold, constraint.hints.mapped(tail.preimage))
            point = _surely_violated(graph, quotient, tail, worst.point, x) if worst.is_violated else None
            if point is None:
                maximum = float(
                    tape(graph, [over(graph, own, leading(series if form == body else own))])(x, worst.point[None])[
                        0, 0
                    ]
                )
                is_proved = worst.is_proved and not worst.is_violated
                yield Worst(
                    name, maximum if maximum < math.inf else 0.0, tail.image(worst.point[None], x)[0], False, is_proved
                )
            else:
                yield self._maximum_in_own_units(name, exact, own, tail, region, point, x)

    def _maximum_in_own_units(
        self, name: str, body: Node, series: Series, tail: Tail, region: IndexSet, point: Array, x: Array
    ) -> Worst:
        """Return the largest f, in the user's units, along the path to infinity through a violated point of a tail."""
        graph, growth = self._graph, leading(series)
        if is_bounded(growth):
            worst = self._maximize(name, over(graph, series, ()), region, x, 0.0, Hints(), proves=False)
            if 0 < worst.maximum < math.inf:
                return replace(worst, point=tail.image(worst.point[None], x)[0])
        path = np.vstack([point, _path_to_infinity(tail, point)])
        points = tail.image(path, x)
        if not is_bounded(growth) and tape(graph, [over(graph, series, growth)])(x, path[-1:])[0, 0] > 0:
            return Worst(name, math.inf, points[-1], True, False)
        values = np.nan_to_num(tape(graph, [body])(x, points)[0], nan=0.0, posinf=math.inf)
        return Worst(name, float(values.max()), points[values.argmax()], True, False)


def _smoothed(graph: Graph, lenient: Node, body: Node, points: Array) -> Node:
    """Replace |g| by g or -g in the allowance, where g has one sign on the sample.

    That removes kinks, which slow a proof. It is safe, since it can only reduce the allowance.
    """
    own = set(graph.below([body]))
    kinks = [node for node in graph.below([lenient]) if graph.ops[node] == "abs" and node not in own]
    values = tape(graph, [graph.args[node][0] for node in kinks])(np.zeros(0), points)
    signs = (~(values < 0).any(axis=1)).astype(int) - ~(values > 0).any(axis=1)
    pairs = [(node, sign) for node, sign in zip(kinks, signs.tolist(), strict=True) if sign]
    return substitute(graph, [lenient], {node: graph.scaled(sign, graph.args[node][0]) for node, sign in pairs})[0]


def _path_to_infinity(tail: Tail, point: Array) -> Array:
    """Return points of the tail's chart, on the path through `point` from the horizon to infinity."""
    path = np.tile(point, (len(_STEPS_IN) + 1, 1))
    path[:, sorted({driver for _, driver, _, _ in tail.far})] = np.append(_STEPS_IN, 0.0)[:, None]
    return path


def _surely_violated(graph: Graph, quotient: Node, tail: Tail, point: Array, x: Array) -> Array | None:
    """Return a point whose enclosure is positive, or None. Far out, a computed value may be rounding error or 0 / 0."""
    points = np.vstack([point, _path_to_infinity(tail, point)])
    sure = np.flatnonzero(enclosure(graph, [quotient])((x, x), (points, points))[0][0] > 0)
    return points[sure[0]] if len(sure) else None
