"""The functions of the expression graph, with one record (`Atom`) for each.

`ATOMS` maps an operator's name to its record. To add a function, add one entry to a file here. `record.py` says what
each part of a record promises, and what happens without it.

The leaves, `linear`, `product`, `select` and `implicit` have no record: they are the graph's structure, and each pass
over the graph has its own rule for them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from pyomo_sip.expressions.atoms import (
    exponential,
    external,
    matrices,
    nonsmooth,
    powers,
    special,
    tables,
    trigonometric,
)
from pyomo_sip.expressions.atoms.record import Atom, Continuity, GrowthRule
from pyomo_sip.expressions.nodes import Graph, Node

ATOMS: dict[str, Atom] = {
    **powers.ATOMS,
    **exponential.ATOMS,
    **trigonometric.ATOMS,
    **nonsmooth.ATOMS,
    **special.ATOMS,
    **tables.ATOMS,
    **matrices.ATOMS,
    **external.ATOMS,
}


def may_be_undefined(op: str) -> bool:
    return op in ATOMS and ATOMS[op].domain.is_restricted


def continuity_of(op: str) -> Continuity:
    """A `select` counts as smooth, since the `step` in its condition holds the jump."""
    return ATOMS[op].continuity if op in ATOMS else Continuity.SMOOTH


def growth_of(op: str) -> GrowthRule | Callable[..., Any] | None:
    return ATOMS[op].growth if op in ATOMS else None


def exponent_of(graph: Graph, node: Node) -> float:
    """The exponent, if the node is a constant power of its first argument, and otherwise 0."""
    op, args = graph.ops[node], graph.args[node]
    if op == "pow" and graph.ops[args[1]] == "constant":
        return graph.data[args[1]]
    return (ATOMS[op].exponent or graph.data[node]) if growth_of(op) is GrowthRule.POWER else 0.0


def is_algebraic(op: str) -> bool:
    """Absolute values and maxima count as algebraic."""
    return op in ("linear", "product") or growth_of(op) in (GrowthRule.POWER, GrowthRule.HOMOGENEOUS)


def is_dimensionless(op: str) -> bool:
    return op in ATOMS and ATOMS[op].is_dimensionless
