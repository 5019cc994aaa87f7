"""Selection of a lower-level method from the structure of f and the kind of index set.

`maximizer` takes a `LowerLevelProblem` and returns a `Maximizer`. It prefers an exact method (enumeration, the support
function, the trust-region subproblem, curvature, the vertices of a piecewise linear body), splits a separable body, and
otherwise returns a search with a verified proof. On a discrete set that is too large to list, it splits a separable
body, then tries HiGHS, and otherwise anneals.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.clock import Clock
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.lower_level.base import LocalMaximizers, LowerLevelProblem, Maximizer, ProofOutcome, Query
from pyomo_sip.lower_level.contents import axes_of
from pyomo_sip.lower_level.exact.arrangement import PiecewiseLinear
from pyomo_sip.lower_level.exact.branch_and_cut import branch_and_cut
from pyomo_sip.lower_level.exact.closed_form import ClosedForm, Enumeration
from pyomo_sip.lower_level.exact.composite import Composite, composition
from pyomo_sip.lower_level.exact.curved import Curved
from pyomo_sip.lower_level.exact.fallback import WithFallback
from pyomo_sip.lower_level.exact.separable import Separable, separate
from pyomo_sip.lower_level.exact.trust_region import ELLIPSOIDS, TrustRegion
from pyomo_sip.lower_level.heuristic.discrete import DiscreteSearch
from pyomo_sip.lower_level.heuristic.frugal import frugal_search
from pyomo_sip.lower_level.heuristic.line import LineSearch
from pyomo_sip.lower_level.heuristic.sampling import SampledSearch
from pyomo_sip.lower_level.verified.models import MOST_AXES
from pyomo_sip.lower_level.verified.prover import Prover
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.box import BoxGeometry
from pyomo_sip.sets.region import RegionGeometry

_MOST_DENSE = 5000  # dimensions. The trust region method diagonalises a dense Hessian, which cannot be interrupted
_SIGN_EFFORT = 0.02
_SIGN_ROUNDING = 1e-13  # sin(pi * t) counts as nonnegative on [0, 1], though it is -1e-16 just past the rounded pi
_SIGN_NEGLIGIBLE = 1e-11  # relative to the smaller values too, or exp(40 t) - 2 would pass as nonnegative


def maximizer(subproblem: LowerLevelProblem) -> Maximizer:
    graph, body, region = subproblem.graph, subproblem.body, subproblem.region
    if region.is_finite and region.is_listable:
        return Enumeration(subproblem)
    if region.count > 1:
        return _with_discrete_coordinates(subproblem)
    if graph.u_degree[body] <= 1 and region.has_support:
        method = ClosedForm(subproblem)
        return Curved(subproblem, method, goes_first=False) if isinstance(region, RegionGeometry) else method
    movable, is_ellipsoid = region.movable, isinstance(region, ELLIPSOIDS) and region.dim <= _MOST_DENSE
    if is_ellipsoid and graph.u_degree[body] == 2:
        return TrustRegion(subproblem)
    if not isinstance(region, BoxGeometry):
        search = _in_several_dimensions(subproblem, np.flatnonzero(movable).tolist())
        if is_ellipsoid and graph.u_degree[(form := composition(subproblem)).sides[0].body] == 2:
            return Composite(subproblem, form, [TrustRegion(side).solve for side in form.sides], search)
        return search
    axes = [axis for axis in axes_of(graph, body) if movable[axis]]
    if not axes:
        return ClosedForm(subproblem)
    if len(axes) == 1:
        return frugal_search(subproblem, axes, is_interval=True) or LineSearch(subproblem, axes[0])
    groups = separate(graph, body, region)
    return Separable(subproblem, groups, maximizer) if len(groups) > 1 else _in_several_dimensions(subproblem, axes)


def _with_discrete_coordinates(subproblem: LowerLevelProblem) -> Maximizer:
    graph, body, region = subproblem.graph, subproblem.body, subproblem.region
    groups = separate(graph, body, region)
    if [len(axes) for axes, _ in groups] != [region.dim]:
        return Separable(subproblem, groups, maximizer)
    movable = np.flatnonzero(region.movable).tolist()
    if not (region.is_finite and region.is_listable) and (frugal := frugal_search(subproblem, movable)):
        return frugal
    rest = Enumeration(subproblem) if region.is_finite else SampledSearch(subproblem, movable)
    if region.is_listable:
        return rest
    search = DiscreteSearch(subproblem, rest)
    if method := branch_and_cut(subproblem, search):
        return method
    form = composition(subproblem)
    methods = [branch_and_cut(side, search) for side in form.sides]
    return Composite(subproblem, form, [m.solve for m in methods if m], search) if all(methods) else search


def _in_several_dimensions(subproblem: LowerLevelProblem, axes: list[int]) -> Maximizer:
    if frugal := frugal_search(subproblem, axes):
        return frugal
    search = SampledSearch(subproblem, axes)
    if not subproblem.region.is_one_box:
        return search
    is_hard = len(axes) + bool(subproblem.limits) > MOST_AXES or (len(axes) > 1 and search.needs_gradients)
    return Curved(subproblem, PiecewiseLinear(subproblem, axes, search), goes_first=is_hard)


def sign_over(graph: Graph, node: Node, region: IndexSet) -> int:
    """Return 1 if an expression in u alone is proved nonnegative on the region, -1 if nonpositive, and otherwise 0."""

    def prove() -> int:
        rng, x = np.random.default_rng(0), np.zeros(0)
        points = np.vstack([region.landmarks(), region.sample(rng, 64)])
        values = LowerLevelProblem(graph, node, region).values(x, points)
        sign = 1 if values.max() >= -values.min() else -1
        if not np.isfinite(values).all():
            return 0
        sizes = np.abs(values)
        small = np.quantile(sizes[sizes > 0], 0.1) if sizes.any() else 0.0
        threshold = float(min(_SIGN_ROUNDING * sizes.max(), _SIGN_NEGLIGIBLE * small))
        if (-sign * values).max() > threshold:
            return 0
        subproblem = LowerLevelProblem(graph, graph.scaled(-sign, node), region)
        query = Query(x, points, threshold, 1, rng, Clock())
        method = maximizer(subproblem)
        found = (
            LocalMaximizers.ranked(points, -sign * values)
            if isinstance(method, Prover | WithFallback)
            else method.peaks(query)
        )
        holds = (
            found.maximum <= threshold
            and method.certify(query, found, threshold, _SIGN_EFFORT).outcome is ProofOutcome.PROVED
        )
        return sign * holds

    return graph.cached(("sign", node, region), prove)
