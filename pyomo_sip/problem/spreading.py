"""Sample points of an index set, for the initial discretisation and for estimates of size.

The functions take a constraint or its set, and return arrays of shape (point, coordinate). A set's "landmarks" are its
special points, such as the corners of a box.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.atoms.external import calls_at_each_x
from pyomo_sip.expressions.deadline import affordable
from pyomo_sip.expressions.nodes import Graph
from pyomo_sip.problem.jacobian import Jacobian, jacobian
from pyomo_sip.problem.problem import Problem, SemiInfinite
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import ALL_CORNERS_UP_TO, BoxGeometry

_AXES = 3  # a product of more widths may overflow
_SAMPLE, _SAMPLE_OF_CALLS = 24, 1  # the second is for a black box that has to be called again at each x
_FIRST_PROBE, _LARGEST_PROBE = 24, 400  # points
_VARIABLES_FOR_A_PROBE = 4  # for each of its points, so that it costs little beside a full discretisation
_DEPENDENT = 1e-8  # a singular value below this share of the Frobenius norm counts as 0


def joined(points: Array, more: Array) -> Array:
    """Return the union of two arrays of points."""
    both = np.concatenate([points, more])
    distinct = {point.tobytes(): i for i, point in enumerate(both)}
    return both if len(distinct) == len(both) else both[list(distinct.values())]


def numerical_rank(problem: Problem, constraint: SemiInfinite) -> int:
    """An estimate of how many of the constraint's gradients by x, over its whole set, are linearly independent.

    It says how many cuts can determine a solution, and how many peaks to expect. It is the number of the constraint's
    variables, unless a sample shows that it is far less, as for a smooth kernel such as exp(-s t). A constraint with
    a robust counterpart needs no cuts.
    """
    if constraint.counterpart:
        return 0
    slopes, region = jacobian(problem.graph, [constraint.body]), constraint.region
    variables = len(slopes.columns)
    if variables < _VARIABLES_FOR_A_PROBE * _FIRST_PROBE or region.dim > _AXES:
        return variables

    def probe() -> int:
        rng, count = np.random.default_rng(0), _FIRST_PROBE
        x = np.clip(problem.start + rng.random(problem.size), *problem.bounds)  # at the start, slopes often vanish
        while count <= min(variables / _VARIABLES_FOR_A_PROBE, _LARGEST_PROBE):
            gradients = finite_or(slopes(x, spread_over(region, count, rng))[1], 0.0)
            if gradients.any(axis=1).all():  # or the sample has missed where a variable acts
                gradients /= np.abs(gradients).max(axis=1, keepdims=True)
                rank = int(np.linalg.matrix_rank(affordable(gradients), _DEPENDENT * np.linalg.norm(gradients)))
                if 2 * rank <= count:
                    return rank
            count *= 2
        return variables

    return problem.graph.cached(("rank", constraint.body, region), probe)


def shares_of_points(problem: Problem, slopes: Sequence[Jacobian], density: float) -> list[int]:
    """Return the number of points for each constraint, which is at most `density` times its numerical rank.

    Constraints on the same variables divide that number in proportion to the extents of their sets, as the bands of a
    filter divide its extremal frequencies.
    """
    keys = [(of.columns.tobytes(), c.region.dim) for of, c in zip(slopes, problem.constraints, strict=True)]
    extents = [float(math.prod(c.region.width[c.region.movable][:_AXES].tolist())) for c in problem.constraints]
    totals, counts = dict.fromkeys(keys, 0.0), Counter(keys)
    for key, extent in zip(keys, extents, strict=True):
        totals[key] += extent
    # Two constraints on one set are usually an upper and a lower limit, and each needs every point.
    sets = [
        (key, c.region.lower.tobytes(), c.region.upper.tobytes())
        for key, c in zip(keys, problem.constraints, strict=True)
    ]
    sides = Counter(sets)
    shares = [
        min(min(sides[own], 2) * e / totals[key], 1.0) if totals[key] > 0 else 1 / counts[key]
        for key, own, e in zip(keys, sets, extents, strict=True)
    ]
    # An epigraph variable is decided by its own rows, and needs no points.
    is_own = np.array([variable.stands_for is None for variable in problem.variables])
    pairs = zip(problem.constraints, slopes, strict=True)
    ranks = [min(numerical_rank(problem, c), int(is_own[of.columns].sum())) for c, of in pairs]
    return [round(density * rank * share) for rank, share in zip(ranks, shares, strict=True)]


def spread_over(region: IndexSet, count: int, rng: np.random.Generator) -> Array:
    """About `count` points: Chebyshev's on an interval, else the set's landmarks and a sample."""
    if isinstance(region, BoxGeometry) and np.count_nonzero(region.movable) == 1:
        shares = np.sin(np.arange(count) * (np.pi / 2 / max(count - 1, 1)))[:, None] ** 2
        return region.project(region.lower * (1 - shares) + region.upper * shares)
    landmarks = region.landmarks()
    return joined(landmarks, region.sample(rng, max(count - len(landmarks), 1)))


def fixed_sample(graph: Graph, constraint: SemiInfinite) -> Array:
    """The points at which a constraint's size is measured. They depend on no seed.

    They are the set's landmarks and a few others. For an affine body, two opposite extreme points and one
    more will do.
    """
    region = constraint.region
    is_small_box = isinstance(region, BoxGeometry) and np.count_nonzero(region.movable) <= ALL_CORNERS_UP_TO
    is_affine = graph.u_degree[constraint.body] <= 1 and region.has_support and not is_small_box
    count = _SAMPLE_OF_CALLS if calls_at_each_x(graph, [constraint.body]) else _SAMPLE

    def draw() -> Array:
        rng = np.random.default_rng(0)
        if is_affine:
            return np.vstack(
                [*(region.support_point(sign * rng.random(region.dim)) for sign in (1, -1)), region.sample(rng, 1)]
            )
        return np.vstack([region.landmarks(), region.sample(rng, count)])

    return graph.cached(("sample", region, is_affine, count), draw)


def sample_for_units(problem: Problem, constraint: SemiInfinite) -> Array:
    """The fixed sample, and more points if some variable acts at only a few of its points.

    Such a variable, like the coefficient of a B-spline, may be seen only where its slope is tiny, and get a huge unit.
    """
    graph, region, sample = problem.graph, constraint.region, fixed_sample(problem.graph, constraint)
    slopes = jacobian(graph, [constraint.body])
    if 2 * len(slopes.columns) <= len(sample) or region.dim > _AXES or graph.u_degree[constraint.body] <= 1:
        return sample
    sizes = np.abs(finite_or(slopes(problem.start, sample)[1], 0.0))
    is_acting = sizes > _DEPENDENT * sizes.max(axis=1, keepdims=True)
    if (2 * is_acting.sum(axis=1) > len(sample))[is_acting.any(axis=1)].all():
        return sample
    return joined(sample, spread_over(region, 2 * numerical_rank(problem, constraint), np.random.default_rng(0)))
