"""The dual measure: the cuts and their multipliers go in, and one atom for each peak of f(x, .) comes out.

The exchange method leaves a cluster of cuts round an interior peak, each with a part of the peak's multiplier. A cut
joins the nearest one with a larger multiplier (nearest-better clustering), unless f falls between the two (Ursem's
hill-valley test). The atom is the cluster's centre of mass, whose error is of second order in the cluster's width.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_sip.algorithms.separation_result import ConstraintMaxima
from pyomo_sip.algorithms.state import Iterate
from pyomo_sip.arrays import Array
from pyomo_sip.lower_level.eigenvectors import lifted_set, unlifted
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.problem import SemiInfinite, Side
from pyomo_sip.reformulations.base import SupportPoint
from pyomo_sip.relaxation.base import Context

_SHARES = np.array([0.0, 0.127, 0.382, 0.618, 0.873, 1.0])[:, None, None]
"""Where a segment is sampled. The spacing is uneven, so that evenly spaced peaks cannot all be hit."""
_GRADIENT_CHANGE = 1e-3  # a peak's cluster usually changes it by 1e-7; by 1e-4 where two finite elements meet


@dataclass(frozen=True)
class _Cuts:
    """Cuts of one limit of a stated constraint, which may have become one constraint for each piece of its set."""

    owners: Array
    """The position of each cut's constraint."""
    points: Array
    weights: Array

    def taken(self, which: Array) -> _Cuts:
        return _Cuts(self.owners[which], self.points[which], self.weights[which])

    def by_owner(self) -> Iterator[tuple[int, Array]]:
        return ((owner, np.flatnonzero(self.owners == owner)) for owner in dict.fromkeys(self.owners.tolist()))


def atoms(context: Context, answer: Iterate) -> list[SupportPoint]:
    """The atoms of each limit, in the order of their constraints and then of their points."""
    constraints, solution, support = context.problem.constraints, answer.solution, []
    if any(map(lifted_set, constraints)):
        context = replace(context, problem=replace(context.problem, constraints=list(map(unlifted, constraints))))
    limits: dict[tuple[str, Side], list[tuple[int, Array, float]]] = {}
    for i, (c, points, weights) in enumerate(
        zip(constraints, solution.cuts, solution.outcome.multipliers, strict=True)
    ):
        if region := lifted_set(c):
            points, weights = points[:, : region.source.region.dim], weights * region.prices(points)
        for j in (weights > 0).nonzero()[0].tolist():
            limits.setdefault((c.name, c.side), []).append((i, points[j], float(weights[j])))
    for (name, side), found in limits.items():
        if len(found) > 1:
            cuts = _Cuts(*map(np.array, zip(*found, strict=True)))
            cuts = _merged(context, answer, _without_traces(context, solution.x, cuts))
            found = list(zip(cuts.owners.tolist(), cuts.points, cuts.weights.tolist(), strict=True))
        found.sort(key=lambda cut: (cut[0], *cut[1].tolist()))
        support += [SupportPoint(name, point.copy(), weight, side) for _, point, weight in found]
    return support


def _without_traces(context: Context, x: Array, cuts: _Cuts) -> _Cuts:
    """Drop the cuts whose multiplier is 0 but for a solver's error.

    A tiny multiplier may still balance a large slope, so it must be negligible in each entry of the gradient too.
    """
    problem, is_kept = context.problem, cuts.weights > context.tolerance * cuts.weights.max()
    for owner, own in () if is_kept.all() else cuts.by_owner():
        pulls = np.abs(jacobian(problem.graph, [problem.constraints[owner].body])(x, cuts.points[own])[1])
        pulls *= cuts.weights[own]
        is_kept[own] |= ~(pulls <= context.tolerance * pulls.max(axis=1, keepdims=True)).all(axis=0)
    return cuts.taken(is_kept)


def _merged(context: Context, answer: Iterate, cuts: _Cuts) -> _Cuts:
    """The cuts with each cluster replaced by its atom.

    Where f is flat, cuts that pass the hill-valley test may be far apart, and their atom would not balance the
    objective's gradient as they do. So a cluster stays as it is if merging changes its gradient by much.
    """
    problem, cuts = context.problem, cuts.taken(np.argsort(-cuts.weights, kind="stable"))
    units = np.array([problem.domains[problem.constraints[owner].domain].units for owner in cuts.owners])
    # Cuts round a peak of order 4 lie this far apart when the violation between them is the tolerance.
    leaders = _nearest_heavier(cuts.points / units, context.tolerance**0.25)
    if not (is_linked := leaders != np.arange(len(leaders))).any():
        return cuts
    linked = np.flatnonzero(is_linked)
    for owner, own in cuts.taken(linked).by_owner():
        own, maxima = linked[own], answer.separation.maxima[owner]
        is_apart = ~_is_level(context, problem.constraints[owner], maxima, cuts.points[own], cuts.points[leaders[own]])
        leaders[own[is_apart]] = own[is_apart]
    for i in linked.tolist():
        leaders[i] = leaders[leaders[i]]
    is_kept, points, weights = np.ones(len(leaders), dtype=bool), cuts.points.copy(), cuts.weights.copy()
    for leader in np.flatnonzero(np.bincount(leaders) > 1).tolist():
        members = np.flatnonzero(leaders == leader)
        cluster, region = cuts.taken(members), problem.constraints[cuts.owners[leader]].region
        centre = points[leader] + np.average(cluster.points - points[leader], axis=0, weights=cluster.weights)
        centre = region.project(centre[None])[0]
        if _keeps_gradient(context, answer.solution.x, cluster, centre):
            points[leader], weights[leader], is_kept[members[1:]] = centre, cluster.weights.sum(), False
    return replace(cuts, points=points, weights=weights).taken(is_kept)


def _nearest_heavier(points: Array, reach: float) -> Array:
    """For each point, the position of the nearest earlier one within reach, or else its own."""
    leaders = np.arange(len(points))
    for i in range(1, len(points)):
        distances = np.abs(points[:i] - points[i]).max(axis=1)
        if distances[nearest := distances.argmin()] <= reach:
            leaders[i] = nearest
    return leaders


def _is_level(
    context: Context, constraint: SemiInfinite, maxima: ConstraintMaxima, starts: Array, ends: Array
) -> Array:
    """For each segment, whether f neither falls along it nor rises above its maximum, as in a gap of the set."""
    at, samples = maxima.allowance.at(starts), (starts + _SHARES * (ends - starts)).reshape(-1, starts.shape[1])
    values = context.problem.values(constraint, maxima.allowance.x, samples).reshape(len(_SHARES), -1)
    allowance = at.relative + at.least_rounding
    lowest, highest = np.minimum(values[0], 0.0) - allowance, max(maxima.peaks.maximum, 0.0) + allowance
    return np.asarray(((values >= lowest) & (values <= highest)).all(axis=0))


def _keeps_gradient(context: Context, x: Array, cluster: _Cuts, centre: Array) -> bool:
    """Whether moving the cuts to `centre` leaves their part of the Lagrangian's gradient in x nearly as it is."""
    problem, magnitudes = context.problem, context.scales.magnitudes(x)
    change, size = np.zeros(len(x)), 0.0
    for owner, own in cluster.by_owner():
        of = jacobian(problem.graph, [problem.constraints[owner].body])
        slopes = of(x, np.vstack([centre, cluster.points[own]]))[1] * magnitudes[of.columns, None]
        change[of.columns] += (slopes[:, :1] - slopes[:, 1:]) @ cluster.weights[own]
        size += float(np.abs(slopes[:, 1:]).sum(axis=0) @ cluster.weights[own])
    return bool(np.abs(change).sum() <= _GRADIENT_CHANGE * size)
