"""An affine body less priced distances, a(x) + d(x) . u - sum of price[k](x) * norm[k](u), as in a Wasserstein model.

`penalized` recognises that form, for 1-, 2- and infinity norms of affine functions of u. `PenalizedOnBox` takes x and
returns the global maximiser on a box, if each coordinate is in one entry at most. Measured from a norm's centre, the
maximiser is the projection on the box of a point on a ray: along d for the 2-norm, and along sign(d) for the infinity
norm. So it is among a few points of that ray, which are compared.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.algebra import frontier, substitute
from pyomo_sip.expressions.nodes import GENERAL, Graph, Node
from pyomo_sip.lower_level.base import LocalMaximizers, LowerLevelProblem, Query
from pyomo_sip.lower_level.contents import has_any
from pyomo_sip.lower_level.exact.closed_form import Exact
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.sets.box import BoxGeometry

_MOST_ENTRIES = 1000  # of one norm, since the points of its ray are a dense square matrix


class Norm(NamedTuple):
    """A 2-norm or an infinity norm. A 1-norm is a sum of norms that have one entry each."""

    node: Node
    entries: tuple[Node, ...]
    is_euclidean: bool


class Aligned(NamedTuple):
    """Entries that each have a coordinate of their own: entry i is +-weights[i] * (u[axes[i]] - centres[i])."""

    axes: Array
    weights: Array
    centres: Array
    owners: Array
    """The position of each entry's norm."""


class Penalized(NamedTuple):
    norms: list[Norm]
    lifted: Node
    """The body with one more coordinate in place of each norm, after those of the set. It is affine in them all."""
    aligned: Aligned | None


def penalized(graph: Graph, body: Node, dim: int) -> Penalized | None:
    """The body's form, whatever the signs of its prices; or None."""

    def is_outer(node: Node) -> bool:
        return graph.u_degree[node] == GENERAL and graph.ops[node] in ("linear", "product")

    def recognise() -> Penalized | None:
        norms = []
        for node in frontier(graph, [body], is_outer):
            op, entries = graph.ops[node], graph.args[node]
            if graph.u_degree[node] <= 1:
                continue
            if op == "maximum" and all(graph.ops[arg] == "abs" for arg in entries):
                op, entries = "abs", tuple(graph.args[arg][0] for arg in entries)
            if op not in ("abs", "norm") or graph.x_degree[node] or any(graph.u_degree[e] > 1 for e in entries):
                return None
            norms.append(Norm(node, entries, op == "norm"))
        [lifted] = substitute(graph, [body], {norm.node: graph.coordinate(dim + k) for k, norm in enumerate(norms)})
        return Penalized(norms, lifted, _aligned(graph, norms)) if graph.u_degree[lifted] == 1 else None

    has_norms = graph.u_degree[body] == GENERAL and has_any(graph, body, "abs", "norm")
    return graph.cached(("penalized", body, dim), recognise) if has_norms else None


def _aligned(graph: Graph, norms: list[Norm]) -> Aligned | None:
    of = jacobian(graph, [entry for norm in norms for entry in norm.entries], "u")
    offsets, weights = (array[:, 0] for array in of.affine(np.zeros(0)))
    if of.rows.tolist() != list(range(of.count)) or len(set(of.columns.tolist())) < of.count or not weights.all():
        return None
    owners = np.arange(len(norms)).repeat([len(norm.entries) for norm in norms])
    return Aligned(of.columns, np.abs(weights), -offsets / weights, owners)


def penalized_on_box(subproblem: LowerLevelProblem) -> PenalizedOnBox | None:
    """The method, if it applies. The caller knows that no price is negative."""
    form = penalized(subproblem.graph, subproblem.body, subproblem.region.dim)
    if not (form and form.aligned and isinstance(subproblem.region, BoxGeometry)):
        return None
    is_small = all(len(norm.entries) <= _MOST_ENTRIES for norm in form.norms)
    return PenalizedOnBox(subproblem, form, form.aligned) if is_small else None


class PenalizedOnBox(Exact):
    def __init__(self, subproblem: LowerLevelProblem, form: Penalized, aligned: Aligned) -> None:
        super().__init__(subproblem)
        self._norms, self._aligned, self._slopes = form.norms, aligned, jacobian(subproblem.graph, [form.lifted], "u")

    def solve(self, query: Query) -> tuple[LocalMaximizers, float]:
        region, (axes, weights, centres, owners) = self.subproblem.region, self._aligned
        slopes = np.zeros(region.dim + len(self._norms))
        slopes[self._slopes.columns] = self._slopes.affine(query.x)[1][:, 0]
        gains, prices = slopes[: region.dim], -slopes[region.dim :]
        point, ends = region.support_point(gains), np.array([region.lower[axes], region.upper[axes]])
        # With one entry, the coordinate goes to an end if that gains more than it costs.
        is_worth = np.abs(gains[axes]) > prices[owners] * weights
        point[axes] = np.where(is_worth, point[axes], np.clip(centres, *ends))
        for k, norm in enumerate(self._norms):
            if len(norm.entries) > 1:
                own = owners == k
                box = ((ends - centres) * weights)[:, own]
                best = _on_ray((gains[axes] / weights)[own], prices[k], box, norm.is_euclidean)
                point[axes[own]] = np.clip(centres[own] + best / weights[own], *ends[:, own])
        value = self.subproblem.values(query.x, point[None])
        return LocalMaximizers(point[None], value), float(value[0]) if np.isfinite(slopes).all() else np.inf


@np.errstate(all="ignore")
def _on_ray(gains: Array, price: float, box: Array, is_euclidean: bool) -> Array:
    """The v that maximises gains . v - price * norm(v) between the two rows of `box`."""
    largest = max(np.abs(gains).max(), price) or 1.0  # so that no square overflows or vanishes
    gains, price = gains / largest, price / largest
    direction = gains if is_euclidean else np.sign(gains)
    # The projected ray bends where it meets a side.
    lengths = np.unique(np.append(0.0, finite_or(np.abs(box / direction), 0.0)))
    if is_euclidean:
        # Between two bends, the optimality condition norm(v) = price * length is a quadratic equation.
        between = (lengths + np.append(lengths[1:], 2 * lengths[-1] + 1))[:, None] / 2 * direction
        is_free = between == (projected := np.clip(between, *box))
        fixed, free = np.square(projected * ~is_free).sum(axis=1), is_free @ np.square(direction)
        lengths = np.append(lengths, finite_or(np.sqrt(fixed / (price**2 - free)), 0.0))
    else:
        lengths = np.append(lengths, np.abs(np.clip(0.0, *box)).max())  # up to there, moving costs nothing
    points = np.clip(lengths[:, None] * direction, *box)
    return np.asarray(
        points[(points @ gains - price * np.linalg.norm(points, 2 if is_euclidean else np.inf, 1)).argmax()]
    )
