"""Dual norms: a constraint that is affine in u less priced norms goes in, and one that is affine in u comes out.

For a price p >= 0, -p * norm(e) is the least value of -z . e over all z whose dual norm is at most p. On a compact
convex set, that minimum and the maximum over u may be exchanged. So the constraint holds exactly if, for some such z,

    a(x) + d(x) . u - z . e(u) <= 0 for all u.

The z become variables. This is the counterpart of Mohajerin Esfahani and Kuhn for a Wasserstein ball.

A 1-norm on a box needs no z. Its slopes do not depend on its centre, so all the samples share a few variables.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.lower_level.exact.penalized import Aligned, Norm, Penalized, penalized
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.signs import Signs
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import BoxGeometry


class AffineForm(NamedTuple):
    body: Node
    region: IndexSet
    axes: Array | None = None
    """The coordinates that were split into a rise and a fall from `starts`. The falls come last in the region."""
    starts: Array | float = 0.0

    def original(self, point: Array) -> Array:
        """A point of this region in the constraint's own coordinates."""
        if self.axes is None:
            return point
        own, falls = np.split(point.copy(), [-len(self.axes)])
        own[self.axes] += self.starts - falls
        return own


def concave_forms(problem: Problem) -> dict[int, tuple[Penalized, list[Node]]]:
    """For each constraint of that form whose prices are never negative: the form, and minus the price of each norm."""
    graph, found = problem.graph, {}
    for i, constraint in enumerate(problem.constraints):
        dim = constraint.region.dim
        if (form := penalized(graph, constraint.body, dim)) and constraint.region.has_support:
            of = jacobian(graph, [form.lifted], "u")
            slopes = dict(zip(of.columns.tolist(), of.nodes, strict=True))
            if all(graph.x_degree[slope] <= 1 for slope in slopes.values()):
                found[i] = form, [slopes.get(dim + k, graph.zero) for k in range(len(form.norms))]
    signs = Signs(problem, list({slope for _, slopes in found.values() for slope in slopes}))
    return {i: own for i, own in found.items() if all(signs.range(slope)[1] <= 0 for slope in own[1])}


def as_affine(problem: Problem, region: IndexSet, form: Penalized, slopes: list[Node]) -> AffineForm:
    """The variables z, and the rows that limit them, are added to the problem."""
    graph, dim = problem.graph, region.dim
    if isinstance(region, BoxGeometry) and form.aligned and len(form.aligned.axes) == len(form.norms):
        return _with_split_coordinates(graph, region, form.lifted, form.aligned)
    [rest] = substitute(graph, [form.lifted], {graph.coordinate(dim + k): graph.zero for k in range(len(slopes))})
    terms = [(1.0, rest)]
    for norm, slope in zip(form.norms, slopes, strict=True):
        duals = _within_dual_ball(problem, norm, slope)
        terms += [(-1.0, graph.product(z, entry)) for z, entry in zip(duals, norm.entries, strict=True)]
    return AffineForm(graph.linear(terms), region)


def _with_split_coordinates(graph: Graph, box: BoxGeometry, lifted: Node, aligned: Aligned) -> AffineForm:
    """A coordinate becomes its centre plus a rise less a fall, whose sum is the distance, on a box of both."""
    axes, lower, upper = aligned.axes, box.lower.copy(), box.upper.copy()
    starts, new = np.clip(aligned.centres, lower[axes], upper[axes]), {}
    rows = zip(axes.tolist(), aligned.weights.tolist(), aligned.centres.tolist(), starts.tolist(), strict=True)
    for k, (axis, weight, centre, start) in enumerate(rows):
        rise, fall = graph.coordinate(axis), graph.coordinate(box.dim + k)
        new[rise] = graph.linear([(1.0, rise), (-1.0, fall)], start)
        new[fall] = graph.linear([(weight, rise), (weight, fall)], weight * abs(centre - start))
    falls, lower[axes], upper[axes] = starts - lower[axes], 0.0, upper[axes] - starts
    split = BoxGeometry(np.append(lower, np.zeros(len(axes))), np.append(upper, falls))
    return AffineForm(substitute(graph, [lifted], new)[0], split, axes, starts)


def _within_dual_ball(problem: Problem, norm: Norm, slope: Node) -> list[Node]:
    """A z for each entry, with a dual norm of at most -slope."""
    graph = problem.graph
    if norm.is_euclidean:
        duals = [problem.add_variable(-math.inf, math.inf) for _ in norm.entries]
        size = graph.norm(duals)
    else:
        parts = [(problem.add_variable(0.0, math.inf), problem.add_variable(0.0, math.inf)) for _ in norm.entries]
        duals = [graph.difference(*pair) for pair in parts]
        size = graph.total(z for pair in parts for z in pair)
    problem.add_row(graph.total([size, slope]), -math.inf, 0.0)
    return duals
