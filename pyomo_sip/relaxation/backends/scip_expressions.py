"""Export of the expression graph to SCIP.

In come a node, SCIP's expressions for the variables, and cuts. Out comes one SCIP expression for each point.
Nothing here depends on integrality or convexity, so it serves any finite problem that SCIP is to solve.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyscipopt
from pyscipopt.scip import buildGenExprObj

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import frontier
from pyomo_sip.expressions.atoms import ATOMS, exponent_of, is_algebraic
from pyomo_sip.expressions.atoms.record import GrowthRule, in_library
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import NO_POINT, tape

_LARGEST_TREE, _DEEPEST_TREE = 1e6, 100


class NotInScip(Exception):
    """SCIP cannot take an expression. The message says why."""


def to_scip(
    graph: Graph,
    body: Node,
    variables: Sequence[Any],
    weights: Array,
    points: Array = NO_POINT,
    sizes: Mapping[Node, float] | None = None,
) -> Iterator[Any]:
    """weight * body at each of the points. Raises `NotInScip`.

    `sizes` are the nodes' magnitudes. With them, the arguments of products, powers and logarithms are
    brought to order 1.
    """
    check_exportable(graph, body)
    numbers = frontier(graph, [body], graph.x_degree.__getitem__)
    for weight, column in zip(weights.tolist(), tape(graph, numbers)(weights[:0], points).T.tolist(), strict=True):
        export = _Export(graph, variables, dict(zip(numbers, column, strict=True)), sizes or {})
        yield pyscipopt.Expr() + export.scaled(body, weight)


def check_exportable(graph: Graph, body: Node) -> None:
    """Raise `NotInScip` for a function that SCIP lacks, or for a tree that is too large.

    SCIP's Python interface takes trees, in which a shared subexpression is written out each time.
    """
    sizes: dict[Node, float] = {}
    depths: dict[Node, int] = {}
    for node in graph.below([body], graph.x_degree.__getitem__):
        args, op = graph.args[node], graph.ops[node]
        if op == "implicit":
            raise NotInScip("SCIP cannot take a state that is the solution of equations")
        if op == "step":
            raise NotInScip("SCIP cannot take a condition on the variables")
        if op == "pow" and all(graph.x_degree[arg] for arg in args):
            raise NotInScip("SCIP has no power with variables in both its base and its exponent")
        if op in ATOMS and not (ATOMS[op].scip or op == "pow"):
            raise NotInScip(f"SCIP has no function '{op}'")
        is_formula = op in ATOMS and callable(ATOMS[op].scip) and not is_algebraic(op)  # such as (e**a + e**-a) / 2
        copies = len(args) if op == "maximum" else 2 if is_formula else 1
        sizes[node] = 1.0 + copies * sum(sizes.get(arg, 1.0) for arg in args)
        depths[node] = 1 + max((depths.get(arg, 0) for arg in args), default=0)
    if sizes.get(body, 0) > _LARGEST_TREE or depths.get(body, 0) > _DEEPEST_TREE:
        raise NotInScip("an expression is too large for SCIP")


class _Export:
    """For one point. `numbers` holds the values there of the nodes that contain no variable."""

    def __init__(
        self, graph: Graph, variables: Sequence[Any], numbers: dict[Node, float], sizes: Mapping[Node, float]
    ) -> None:
        self._graph, self._variables, self._numbers, self._sizes = graph, variables, numbers, sizes

    def scaled(self, node: Node, factor: float = 1.0) -> Any:
        """factor * node. The factor is moved inside sums, norms and squares, since SCIP's tolerances apply to each
        subexpression."""
        if not math.isfinite(factor * self._numbers.get(node, 1.0)):
            raise NotInScip("a coefficient is undefined")
        if node in self._numbers:
            return factor * self._numbers[node]
        op, args, data = self._graph.ops[node], self._graph.args[node], self._graph.data[node]
        size, sign = abs(factor), math.copysign(1.0, factor)
        unit = self._sizes.get(args[0], 1.0) if args else 1.0
        match op:
            case "x":
                return factor * self._variables[data]
            case "linear":
                terms = [self.scaled(arg, factor * weight) for weight, arg in zip(data[0], args, strict=True)]
                return _sum(terms) + factor * data[1]
            case "product" if args[0] in self._numbers or args[1] in self._numbers:
                number, other = args if args[0] in self._numbers else args[::-1]
                return self.scaled(other, factor * self._numbers[number]) if self._numbers[number] else 0.0
            case "product":
                second = self._sizes.get(args[1], 1.0)
                return self._tree(args[0], 1 / unit) * self._tree(args[1], 1 / second) * (factor * unit * second)
            case "square":
                return sign * self._tree(args[0], math.sqrt(size)) ** 2
            case "power" | "sqrt" | "reciprocal" | "pow" if op != "pow" or args[1] in self._numbers:
                exponent = self._numbers[args[1]] if op == "pow" else exponent_of(self._graph, node)
                return factor * unit**exponent * self._tree(args[0], 1 / unit) ** exponent
            case "log" | "log10":
                natural = pyscipopt.log(self._tree(args[0], 1 / unit)) + math.log(unit)
                return factor * float(ATOMS[op].value(math.e)) * natural
            case "exp" if self._sizes and size:
                return sign * pyscipopt.exp(self._tree(args[0]) + math.log(size))
            case "pow" if self._numbers.get(args[0], 0.0) > 0:
                return factor * pyscipopt.exp(self._tree(args[1], math.log(self._numbers[args[0]])))
            case "select" if args[0] in self._numbers:
                return self.scaled(args[1] if self._numbers[args[0]] else args[2], factor)
            case _ if op in ATOMS and (form := ATOMS[op].scip):
                outer, inner = (sign, size) if ATOMS[op].growth is GrowthRule.HOMOGENEOUS else (factor, 1.0)
                return outer * in_library(form, pyscipopt, [self._tree(arg, inner) for arg in args], data)
        raise NotInScip(f"SCIP has no function '{op}'")

    def _tree(self, node: Node, factor: float = 1.0) -> Any:
        """As a general expression, since PySCIPOpt would multiply out the products of its polynomials."""
        return buildGenExprObj(self.scaled(node, factor))


def _sum(terms: list[Any]) -> Any:
    """The affine terms are added in place, which takes time in proportion to their number."""
    affine = pyscipopt.quicksum(term for term in terms if isinstance(term, float | pyscipopt.Expr))
    return sum((term for term in terms if not isinstance(term, float | pyscipopt.Expr)), affine)
