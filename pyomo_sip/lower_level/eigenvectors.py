"""Maximisation over (u, v), where `reformulations/eigenvectors.py` has made a matrix's unit vector v part of the index.

The maximum over v is an eigenvalue. So `WithEigenvectors` takes the method for the constraint in u alone, which also
makes the proof, and appends the eigenvectors to the points that this returns.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.lower_level.base import LocalMaximizers, LowerLevelProblem, ProofResult, Query
from pyomo_sip.lower_level.choice import maximizer
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.problem import Problem, SemiInfinite
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.product import Product

_FEW_PEAKS = 8  # that are wanted at least; a large matrix gets few more


class PointsAndVectors(Product):
    """The set of (u, v) for the constraint `source`. `body` is its body with v' S v for each of its `matrices`."""

    def __init__(
        self,
        source: SemiInfinite,
        matrices: list[Node],
        spheres: list[IndexSet],
        body: Node,
        scales: Array | None = None,
    ) -> None:
        super().__init__([source.region, *spheres])
        self.source, self.matrices, self.body, self._scales = source, matrices, body, scales

    def prices(self, points: Array) -> Array:
        """What turns the cuts' multipliers into those of the user's matrix, whose rows have the factors `scales`."""
        if self._scales is None:
            return np.ones(len(points))
        return np.square(points[:, self.source.region.dim :]) @ np.resize(self._scales**2, self.factors[1].dim)

    def landmarks(self) -> Array:
        """Those of u, with random vectors. Along an axis, v' S v is 0 for every singular value."""
        points, rng = self.source.region.landmarks(), np.random.default_rng(0)
        return np.hstack([points, *(sphere.sample(rng, len(points)) for sphere in self.factors[1:])])


def lifted_set(constraint: SemiInfinite) -> PointsAndVectors | None:
    """The constraint's set, if it has vectors and the body is still the one that they were made for."""
    region = constraint.region
    return region if isinstance(region, PointsAndVectors) and region.body == constraint.body else None


def unlifted(constraint: SemiInfinite) -> SemiInfinite:
    """The same constraint in u alone. Its body can be evaluated at points (u, v) too."""
    return region.source if (region := lifted_set(constraint)) else constraint


def with_linear_part(problem: Problem, constraint: SemiInfinite) -> SemiInfinite:
    """An affine constraint without its terms that are free of x. If it has vectors, its matrices lose those too."""
    graph, region = problem.graph, lifted_set(constraint)

    def linear_part(node: Node) -> Node:
        of = jacobian(graph, [node])
        return graph.total(map(graph.product, of.nodes, map(graph.variable, of.columns.tolist())))

    result = replace(constraint, body=linear_part(constraint.body))
    if not region:
        return result
    levels = [graph.variable(problem.size + k) for k in range(len(region.matrices))]
    matrices = [graph.with_args(node, list(map(linear_part, graph.args[node]))) for node in region.matrices]
    [outer] = substitute(graph, [region.source.body], dict(zip(region.matrices, levels, strict=True)))
    [body] = substitute(graph, [linear_part(outer)], dict(zip(levels, matrices, strict=True)))
    source = replace(region.source, body=body)
    return replace(result, region=PointsAndVectors(source, matrices, region.factors[1:], result.body))


def _choices(graph: Graph, region: PointsAndVectors, points: Array, x: Array) -> Array:
    """(point, choice, coordinate). The first choice has every top eigenvector, and each other changes one of them."""
    every = []
    for node in region.matrices:
        spectrum = graph.data[node]
        every.append(spectrum.vectors(tape(graph, graph.args[node])(x, points))[:, :: spectrum.copies])
    tops = np.hstack([points, *(vectors[:, 0] for vectors in every)])[:, None]
    choices, first = [tops], points.shape[1]
    for vectors in every:
        choices.append(tops.repeat(vectors.shape[1] - 1, axis=1))
        choices[-1][:, :, first : first + vectors.shape[2]] = vectors[:, 1:]
        first += vectors.shape[2]
    return np.concatenate(choices, axis=1)


def with_eigenvectors(graph: Graph, region: PointsAndVectors, points: Array, x: Array) -> Array:
    """Points u, each followed by the vectors v at which the constraint is highest there."""
    return _choices(graph, region, points, x)[:, 0]


class WithEigenvectors:
    def __init__(self, graph: Graph, region: PointsAndVectors) -> None:
        self._graph, self._region, source = graph, region, region.source
        self._inner, self._dim = maximizer(LowerLevelProblem(graph, source.body, source.region)), source.region.dim

    def _in_u(self, query: Query) -> Query:
        """`wanted` allows for peaks in proportion to the variables, of which each entry has only its share."""
        entries = max(len(self._graph.args[node]) for node in self._region.matrices)
        wanted = min(query.wanted, _FEW_PEAKS + query.wanted // entries)
        return replace(query, hints=np.unique(query.hints[:, : self._dim], axis=0), wanted=wanted)

    def peaks(self, query: Query) -> LocalMaximizers:
        """Each peak comes with its top eigenvector, and with every other that is violated."""
        peaks = self._inner.peaks(self._in_u(query))
        choices = _choices(self._graph, self._region, peaks.points, query.x)
        others = choices[peaks.values > 0, 1:].reshape(-1, choices.shape[2])
        values = np.minimum(tape(self._graph, [self._region.body])(query.x, others)[0], peaks.maximum)
        return LocalMaximizers(choices[:, 0], peaks.values).joined(
            LocalMaximizers(others[values > 0], values[values > 0])
        )

    def certify(self, query: Query, found: LocalMaximizers, threshold: float, effort: float) -> ProofResult:
        found = replace(found, points=found.points[:, : self._dim])
        proof = self._inner.certify(self._in_u(query), found, threshold, effort)
        if proof.points is None:
            return proof
        return replace(proof, points=with_eigenvectors(self._graph, self._region, proof.points, query.x))
