"""Diagonal scaling of a matrix inequality whose rows are in very different units.

An eigenvalue's rounding error and its tolerance follow the largest rows, which may hide the others. But for any
positive diagonal D, w lambda_max(M) + rest <= 0 exactly if lambda_max(D (w M + rest I) D) <= 0. `balanced` takes a body
and a threshold, and returns that second form, with powers of two in D that make the diagonal's terms alike.
Before a solve there is no x at which to compare those terms, so `fitted_units` estimates one.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.intervals import EPSILON
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.lower_level.contents import has_any
from pyomo_sip.problem.forms import outlying
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.problem import Problem

_UNLIKE = 1e4  # of one diagonal entry's terms over another's; less does no harm
_NO_TERMS = 1e-100  # a smaller share is the margin for underflow round an exact 0
_SWEEPS = 4


def _as_inequality(graph: Graph, body: Node) -> Node | None:
    """For body <= 0, unless its limit depends on x. The eigenvalue is then wanted for itself, in the user's units."""
    if not has_any(graph, body, "lambda_max"):
        return None
    matrices = [node for node in graph.below([body]) if graph.ops[node] == "lambda_max"]
    [rest] = substitute(graph, [body], dict.fromkeys(matrices, graph.zero))
    return None if graph.x_degree[rest] else as_one_matrix(graph, body, 0.0)


def balanced_inequality(graph: Graph, body: Node, x: Array, points: Array) -> tuple[Node, Array] | None:
    return None if _as_inequality(graph, body) is None else balanced(graph, body, 0.0, x, points)


def fitted_units(problem: Problem, samples: list[Array], units: Array) -> Array:
    """`units`, with new ones for the continuous variables of linear matrix inequalities.

    One that is alone in its entry, as in a Schur complement, has no neighbour to give it a unit. But the terms of the
    entry (i, j) should be of the size r[i] * r[j], so the logarithms of those units and of r are fitted together.
    """
    graph, size = problem.graph, problem.size
    parts, powers = [], np.append(np.log2(units), 0.0)  # the constants' power follows, and then those of each r
    for constraint, points in zip(problem.constraints, samples, strict=True):
        node = _as_inequality(graph, constraint.body)
        if node is None or not (of := jacobian(graph, list(graph.args[node]))).is_affine:
            continue
        sizes = finite_or(np.abs(np.vstack(of(np.zeros(size), points))), 0.0).max(axis=1)
        kept, order = sizes > 0, graph.data[node].rows
        columns, logs = np.append(np.full(of.count, size), of.columns)[kept], np.log2(sizes[kept])
        i, j = np.divmod(np.append(np.arange(of.count), of.rows)[kept] % order**2, order)
        diagonal = np.full(order, -np.inf)
        np.maximum.at(diagonal, i[i == j], (logs + powers[columns])[i == j])
        parts.append((logs, columns, len(powers) + i, len(powers) + j))
        powers = np.append(powers, finite_or(diagonal, 0.0) / 2)
    if not parts:
        return units
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsqr

    logs, columns, i, j = map(np.concatenate, zip(*parts, strict=True))
    is_free = np.append(~problem.integer, False)
    places, signs = (np.tile(np.arange(len(logs)), 3), np.concatenate([columns, i, j])), -np.ones(2 * len(logs))
    for _ in range(_SWEEPS):
        excess = logs + powers[columns] - powers[i] - powers[j]
        roots = outlying(excess) ** -0.5
        matrix = csr_array((np.append(is_free[columns], signs) * np.tile(roots, 3), places), (len(logs), len(powers)))
        powers += lsqr(matrix, -roots * excess)[0]
    lower, upper = problem.bounds
    return np.clip(np.exp2(powers[:size]), np.maximum(lower, -upper), np.maximum(-lower, upper))


def as_one_matrix(graph: Graph, body: Node, threshold: float) -> Node | None:
    """body - threshold as lambda_max(w M + rest I), or None if it has no such form."""
    if not has_any(graph, body, "lambda_max"):
        return None
    summands, pending, rest = list[tuple[float, Node]](), [(1.0, body)], [(-threshold, graph.one)]
    while pending:  # only signs are multiplied out, since a proof may round no weight
        weight, node = pending.pop()
        if graph.ops[node] == "linear" and abs(weight) == 1:
            pending += zip([weight * own for own in graph.data[node][0]], graph.args[node], strict=True)
            rest.append((weight * graph.data[node][1], graph.one))
        else:
            (summands if graph.ops[node] == "lambda_max" and weight > 0 else rest).append((weight, node))
    if len(summands) != 1:
        return None
    [(weight, node)] = summands
    diagonal, entries = graph.data[node].diagonal, [graph.scaled(weight, entry) for entry in graph.args[node]]
    entries[diagonal] = [graph.linear([(1.0, entry), *rest]) for entry in entries[diagonal]]
    return graph.with_args(node, entries)


def balanced(graph: Graph, body: Node, threshold: float, x: Array, points: Array) -> tuple[Node, Array] | None:
    """The new body, and D's diagonal, which is at least 1. None for another form, or if the rows are alike here."""
    if (node := as_one_matrix(graph, body, threshold)) is None:
        return None
    spectrum, entries = graph.data[node], graph.args[node]
    lower, upper = enclosure(graph, entries[spectrum.diagonal])((x, x), (points, points))
    sizes = (upper - lower + EPSILON * np.abs(upper)).max(axis=1)  # rounding errors are in proportion to the terms
    sizes = np.where(sizes > _NO_TERMS * sizes.max(), sizes, sizes.max())
    if not _UNLIKE * sizes.min() < sizes.max() < np.inf:
        return None
    scales = np.exp2(np.round(np.log2(sizes.max() / sizes) / 2))
    factors = np.tile(np.outer(scales, scales).ravel(), spectrum.copies).tolist()
    return graph.with_args(node, list(map(graph.scaled, factors, entries))), scales
