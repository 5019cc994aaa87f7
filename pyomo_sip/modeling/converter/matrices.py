"""The conversion of `sigma_max` and `lambda_max`, as a handler for `operators.py`.

In: the expression and its converted entries. Out: a graph node, or a float if all entries are constant. Whether a
matrix is Hermitian cannot be read from its formulas, as in A' P + P A, so it is tested at random values of x and u.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.modeling.matrices import require_hermitian

_SCALES = (1.0, 1e3, 1e-3, -1.0)  # of the random values. Where an entry is undefined, they show nothing


def spectral(graph: Graph, node: Any, values: list[Any]) -> float | Node:
    spectrum = node.spectrum
    args = [graph.constant(value) if type(value) is float else value for value in values]
    if spectrum.name == "lambda_max":
        rng = np.random.default_rng(0)
        sizes = [max(graph.leaves(args, kind), default=0) + 1 for kind in "xu"]
        samples = [tape(graph, args)(s * rng.random(sizes[0]), s * rng.random((2, sizes[1]))) for s in _SCALES]
        require_hermitian(spectrum, np.hstack(samples))
    if all(type(value) is float for value in values):
        return float(spectrum.largest(np.array(values)))
    return graph.apply(spectrum.name, *args, data=spectrum)
