"""The form of a constraint that a semidefinite program can take, in which the head and each S are affine in x.

    body(x, u) = head + sum over k of lambda_max(S[k]), or of its square

`pencil` takes a body and its nodes of `sigma_max` and `lambda_max`. It returns the head and the entries of each S, with
the multiple taken into them.
"""

from __future__ import annotations

from dataclasses import dataclass

from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.expressions.spectra import Spectrum
from pyomo_sip.problem.jacobian import Jacobian, jacobian
from pyomo_sip.problem.problem import Problem


@dataclass(frozen=True)
class Pencil:
    spectra: list[Spectrum]
    are_squared: list[bool]
    of: Jacobian
    """Of the head, and then of each matrix's entries."""

    @property
    def entries(self) -> int:
        """In one triangle of each S."""
        return sum(spectrum.size * (spectrum.size + 1) // 2 for spectrum in self.spectra)


def pencil(problem: Problem, body: Node, matrices: list[Node]) -> Pencil | None:
    """None if the body has no such form. It must be known to rise with each of the `matrices`."""
    graph, used = problem.graph, set(problem.graph.below([body]))
    are_squared = [graph.ops[node] == "sigma_max" and graph.power(node, 2) in used for node in matrices]
    terms = [graph.power(node, 1 + is_squared) for node, is_squared in zip(matrices, are_squared, strict=True)]
    levels = {term: graph.variable(problem.size + k) for k, term in enumerate(terms)}
    outer, entries = substitute(graph, [body], levels)[0], list[Node]()
    if max(graph.x_degree[node] for node in (outer, *(arg for node in matrices for arg in graph.args[node]))) > 1:
        return None
    weights = partials(graph, [outer], "x")[0]
    for k, node in enumerate(matrices):
        weight = graph.power(weights[problem.size + k], 0.5 if are_squared[k] else 1)
        entries += [graph.product(weight, entry) for entry in graph.args[node]]
    head = substitute(graph, [body], dict.fromkeys(levels, graph.zero))[0]
    return Pencil([graph.data[node] for node in matrices], are_squared, jacobian(graph, [head, *entries]))
