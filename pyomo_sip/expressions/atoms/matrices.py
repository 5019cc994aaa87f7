"""Records of `sigma_max` and `lambda_max`. A node's arguments are a matrix's entries, and its data is their `Spectrum`.

Derivatives come from perturbation theory. With v the top eigenvector of S and R the reduced resolvent, the value
changes by v' dS v, and v by R dS v. The entries of v and R are nodes too, whose data also says which entry they are.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.atoms.record import CONVEX, REALS, Atom, Continuity, Facts, GrowthRule
from pyomo_sip.expressions.balls import WIDE_EPSILON, Result, gap
from pyomo_sip.expressions.intervals import Interval, outward, undefined_where
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.spectra import Spectrum

SPECTRAL = ("sigma_max", "lambda_max")
VECTOR, RESOLVENT = "eigenvector of a matrix", "resolvent of a matrix"


def _each(function: Callable[..., Any], *operands: Any) -> Array:
    """Apply a function of (spectrum, operands) node by node. The last operand holds the nodes' spectra."""
    return np.array([function(*node) for node in zip(operands[-1], *operands[:-1], strict=True)])


def _components(function: Callable[[Spectrum, Array], Array], entries: Array, data: list[Any]) -> Array:
    """The nodes' entries of the matrix `function`. Neighbours that have the same arguments share its computation."""
    results, last = np.empty(entries.shape[::2]), None
    for k, (spectrum, i, j) in enumerate(data):
        if last != (last := (spectrum, entries[k].tobytes())):
            whole = function(spectrum, entries[k])
        results[k] = whole[:, i, j]
    return np.where(np.isfinite(entries).all(axis=1), results, np.nan)


def _component(graph: Graph, node: Node, op: str, spectrum: Spectrum, i: int, j: int) -> Node:
    make = partial(graph.apply, op, *graph.args[node], data=(spectrum, i, j))
    return graph.cached((op, node, i, j), make)


def coefficient(graph: Graph, terms: list[tuple[float, int, int]], v: Callable[[int], Node]) -> Node:
    """That of one entry in v' S v, from its `Spectrum.terms`."""
    return graph.linear([(weight, graph.product(v(i), v(j))) for weight, i, j in terms])


def with_gram_matrices(graph: Graph, root: Node) -> Node:
    """The root with lambda_max(M' M) for each sigma_max(M)**2. A complex M is taken in its real form."""
    replacements = {}
    for node in graph.below([root]):
        if graph.ops[node] == "square" and graph.ops[inner := graph.args[node][0]] == "sigma_max":
            columns: dict[int, dict[int, Node]] = {}
            for terms, entry in zip(graph.data[inner].terms, graph.args[inner], strict=True):
                for weight, i, j in terms:
                    columns.setdefault(j, {})[i] = graph.scaled(weight / 2, entry)
            gram = [
                graph.total(graph.product(a[i], b[i]) for i in sorted(a))
                for a, b in product(columns.values(), repeat=2)
            ]
            replacements[node] = graph.apply(
                "lambda_max", *gram, data=Spectrum("lambda_max", len(columns), len(columns), False)
            )
    return substitute(graph, [root], replacements)[0]


def _slope(graph: Graph, _: Node, node: Node, which: int) -> Node:
    spectrum = graph.data[node]
    return coefficient(graph, spectrum.terms[which], partial(_component, graph, node, VECTOR, spectrum, 0))


def _slope_of_vector(graph: Graph, _: Node, node: Node, which: int) -> Node:
    spectrum, _, k = graph.data[node]
    top = graph.cached(("top", node), partial(graph.apply, spectrum.name, *graph.args[node], data=spectrum))
    at = partial(_component, graph, top)
    return graph.linear(
        (weight / 2, graph.product(at(RESOLVENT, spectrum, min(k, a), max(k, a)), at(VECTOR, spectrum, 0, b)))
        for weight, i, j in spectrum.terms[which]
        for a, b in ((i, j), (j, i))
    )


def _enclose(spectrum: Spectrum, lower: Array, upper: Array) -> Interval:
    middle = lower / 2 + upper / 2
    centre = spectrum.largest(middle)
    radius = spectrum.change(np.maximum(upper - middle, middle - lower)) + spectrum.rounding(middle)
    ends = outward(np.fmax(centre - radius, -np.inf), np.fmin(centre + radius, np.inf))
    least = 0.0 if spectrum.name == "sigma_max" else -np.inf
    return undefined_where(np.isnan(lower.max(axis=0)), (np.maximum(ends[0], least), ends[1]))


def _within(limit: float, entries: Interval, _: Any) -> Interval:
    is_undefined = np.isnan(entries[0].max(axis=1))
    return undefined_where(is_undefined, (np.array(-limit), np.array(limit)))


def _lead(spectrum: Spectrum, entries: Array) -> Array:
    """A lower bound on the distance from the largest value to the next."""
    values = spectrum.values(entries)
    return values[:, 0] - values[:, 1] - 2 * spectrum.rounding(entries)


def _disc(spectrum: Spectrum, centres: Array, radii: Array, errors: Array) -> Result:
    """The value is analytic while Bauer and Fike's disc round it meets no other value's.

    A complex entry whose two parts both leave the real line moves by up to sqrt(2) times the length of their change.
    """
    rounding = spectrum.rounding(np.abs(centres) + radii)
    radius = math.sqrt(spectrum.copies) * spectrum.change(radii)
    is_simple = gap(_lead(spectrum, centres), 2 * radius)
    # LAPACK has no extended precision.
    return spectrum.largest(centres), radius + 0 * is_simple, spectrum.change(errors), rounding / WIDE_EPSILON


def _direction(facts: Facts, node: Node, which: int) -> int:
    """An eigenvalue rises with the diagonal."""
    return int(all(i == j for _, i, j in facts.graph.data[node].terms[which]))


_of_a_matrix = partial(Atom, domain=REALS, is_variadic=True, prepare=list)
_largest = partial(
    _of_a_matrix,
    value=partial(_each, Spectrum.largest),
    slope=_slope,
    continuity=Continuity.KINKS,
    to_kink=lambda entries, spectra: np.maximum(_lead(spectra[0], entries), 0.0) / 2,
    direction=_direction,
    curvature=CONVEX,
    enclosure=lambda entries, spectra: tuple(_each(_enclose, *entries, spectra).swapaxes(0, 1)),
    disc=lambda _, entries, spectra: tuple(_each(_disc, *entries, spectra).swapaxes(0, 1)),
    growth=GrowthRule.HOMOGENEOUS,
)

ATOMS = {
    "sigma_max": _largest(range=(0.0, math.inf)),
    "lambda_max": _largest(),
    VECTOR: _of_a_matrix(
        value=partial(_components, Spectrum.vectors), slope=_slope_of_vector, enclosure=partial(_within, 1.0)
    ),
    RESOLVENT: _of_a_matrix(value=partial(_components, Spectrum.resolvent), enclosure=partial(_within, math.inf)),
}
