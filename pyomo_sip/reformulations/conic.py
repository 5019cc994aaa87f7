"""The cone compiler: graph implementations of the functions that the convexity rules accept (Grant and Boyd).

`ConeCompiler.bound` takes a convex or concave expression, and returns an affine one in x and new variables. The cones
that it collects keep the result above a convex expression, or below a concave one, and allow equality. Coefficients
stay functions of u, so a semi-infinite constraint is compiled once, and each cut gets its own copy of the variables.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from enum import Enum, auto
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from pyomo_sip.expressions.algebra import factors, substitute, terms
from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.monomials import Monomial, as_monomial
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.quadratic import as_squares
from pyomo_sip.problem.signs import Signs

_LARGEST_DENOMINATOR = 64
_ROUNDED_SUM = 1e-15  # by which exponents that add up to 1 may miss it


class NoCone(Exception):
    """The expression has a function for which no cone is known."""


class Kind(Enum):
    """What a cone asks of its entries (a, b, c, ...)."""

    NONNEGATIVE = auto()
    """a >= 0"""
    SECOND_ORDER = auto()
    """a >= norm(b, c, ...)"""
    ROTATED = auto()
    """a * b >= norm(c, ...)**2, with a and b nonnegative"""
    POWER = auto()
    """a**p * b**(1 - p) >= abs(c), with a and b nonnegative"""
    EXPONENTIAL = auto()
    """b * exp(a / b) <= c, with b nonnegative"""


_INTERIOR = {
    Kind.NONNEGATIVE: (1,),
    Kind.SECOND_ORDER: (1,),
    Kind.ROTATED: (1, 1),
    Kind.POWER: (1, 1),
    Kind.EXPONENTIAL: (-1, 1, 1),
}
"""The leading entries of a point inside each cone. The others are 0."""


class Cone(NamedTuple):
    kind: Kind
    entries: list[Node]
    exponent: Node
    """The p of a power cone."""


class ConeCompiler:
    """New variable k is x[problem.size + k]. `signs` must cover the expressions that are given to `bound`."""

    def __init__(self, problem: Problem, signs: Signs) -> None:
        self.graph, self._size, self._signs = problem.graph, problem.size, signs
        self.cones: list[Cone] = []
        self.definitions: dict[Node, Node] = {}
        """For each new variable, the expression in x and u that it equals where its cones are tight."""
        self.towers: dict[Node, tuple[Node, float]] = {}
        """For each variable that serves a convex power t: t, and the power of t that the variable equals."""
        self._known: dict[tuple[Node, int, Node], Node] = {}
        self._condition = self.graph.one  # where the present branch of an Expr_if is taken

    def bound(self, node: Node, side: int) -> Node:
        """An upper bound of a convex expression if `side` is 1, and a lower bound of a concave one if it is -1."""
        if self.graph.x_degree[node] <= 1:
            return node
        if not side:
            raise NoCone
        if (key := (node, side, self._condition)) not in self._known:
            self._known[key] = self._of_operation(node, side)
        return self._known[key]

    def _argument(self, node: Node, which: int, side: int) -> Node:
        """The composition rule: an argument is bounded on the side that moves its function the right way."""
        argument = self.graph.args[node][which]
        is_affine = self.graph.x_degree[argument] <= 1
        return argument if is_affine else self.bound(argument, side * self._signs.direction(node, which))

    def _of_operation(self, node: Node, side: int) -> Node:
        graph = self.graph
        op, args = graph.ops[node], graph.args[node]
        monomial = as_monomial(self._signs, node) if graph.x_degree[node] > 2 else None
        if monomial and side * monomial.sign == (-1 if monomial.is_concave else 1):
            return self._of_monomial(monomial)
        if op == "linear" or (graph.x_degree[node] == 2 and not graph.u_degree[node] and op != "square"):
            return self._of_sum(node, side)
        if op == "product":
            return self._of_product(node, side)
        if op == "select":
            return self._of_branches(node, side)
        if op == "log" and side == 1:
            return self._of_log_sum_exp(args[0])
        if op == "pow":
            return self._of_real_power(node, side)
        if op not in ATOMS or (cone := ATOMS[op].cone) is None:
            raise NoCone
        arguments = [self._argument(node, which, side) for which in range(len(args))]
        return cone(self, side, *arguments, *([] if graph.data[node] is None else [graph.data[node]]))

    def _of_sum(self, node: Node, side: int) -> Node:
        """All squares, and any quadratic form, share one cone."""
        graph = self.graph
        summands, offset = terms(graph, node)
        form = {s: side * w for s, w in summands.items() if graph.x_degree[s] == 2 and not graph.u_degree[s]}
        entries, parts = list[Node](), list[tuple[float, Node]]()
        if any(graph.ops[s] != "square" or weight < 0 for s, weight in form.items()):
            entries, rest = as_squares(graph, form, self._size)
            summands, parts = {s: w for s, w in summands.items() if s not in form}, [(float(side), rest)]
        for summand, weight in summands.items():
            if graph.ops[summand] == "square" and graph.x_degree[summand] and side * weight > 0:
                entries.append(graph.scaled(math.sqrt(side * weight), self._argument(summand, 0, 1)))
            else:
                parts.append((weight, self.bound(summand, side if weight > 0 else -side)))
        if entries:
            parts.append((side, self.squares_over(entries, graph.one)))
        return graph.linear(parts, offset)

    def _of_product(self, node: Node, side: int) -> Node:
        graph = self.graph
        constant, rest = sorted(graph.args[node], key=graph.x_degree.__getitem__)
        fixed, varying = factors(graph, node) if graph.x_degree[constant] else ([constant], [rest])
        side *= math.prod(map(self._signs.sign, fixed))
        result = self.bound(varying[0], side) if len(varying) == 1 else self._of_pair(varying, side)
        for factor in fixed:
            result = graph.product(factor, result)
        return result

    def _of_monomial(self, monomial: Monomial) -> Node:
        """t >= a**p * b**-q is the same as a <= t**(1 / p) * b**(q / p), which is a mean if p >= 1 + q."""
        graph = self.graph
        side = -1 if monomial.is_concave else 1
        powers = [(self.bound(base, side if p > 0 else -side), p) for base, p in monomial.powers.items()]
        result = self._variable(reduce(graph.product, (graph.power(*power) for power in powers)))
        if monomial.is_concave:
            self._below_means(result, powers)
        else:
            falling = [(result, 1.0), *((base, -p) for base, p in powers if p < 0)]
            a, p = next((power for power in powers if power[1] > 0), (graph.one, sum(q for _, q in falling)))
            self._below_means(a, [(base, q / p) for base, q in falling])
        return reduce(graph.product, (graph.power(*power) for power in monomial.coefficients), result)

    def _below_means(self, c: Node, powers: list[tuple[Node, float]]) -> None:
        """Require c <= the product of the powers, whose exponents add up to at most 1. Two are combined at a time."""
        graph, rest = self.graph, 1 - sum(p for _, p in powers)
        (mean, total), *others = powers + [(graph.one, rest)] * (rest > _ROUNDED_SUM)
        for count, (base, p) in enumerate(others, 1):
            share, total = total / (total + p), total + p
            definition = graph.product(graph.power(mean, share), graph.power(base, 1 - share))
            below = c if count == len(others) else self._variable(definition)
            self._below_mean(below, mean, base, graph.constant(share))
            mean = below
        if not others:
            self._require(Kind.NONNEGATIVE, [graph.difference(mean, c)])

    def _of_pair(self, pair: list[Node], side: int) -> Node:
        """a * a, a * log(k * a) or a**2 / b, for affine a and b."""
        graph = self.graph
        a, other = sorted(pair, key=graph.x_degree.__getitem__)
        if a == other:
            return self.squares_over([a], graph.one)
        if graph.ops[other] == "reciprocal":
            return graph.scaled(side, self.squares_over(graph.args[a], graph.scaled(side, graph.args[other][0])))
        top = self._variable(graph.product(a, other))
        k = reduce(graph.product, factors(graph, graph.args[other][0])[0], graph.one)
        self._require(Kind.EXPONENTIAL, [graph.scaled(-1, top), a, graph.power(k, -1)])
        return top

    def _of_branches(self, node: Node, side: int) -> Node:
        graph, outer, results = self.graph, self._condition, []
        condition, *branches = graph.args[node]
        for is_taken, branch in zip((condition, graph.scaled(-1, condition, 1)), branches, strict=True):
            self._condition = graph.select(outer, is_taken, graph.zero)
            results.append(self.bound(branch, side))
        self._condition = outer
        return graph.select(condition, *results)

    def _of_log_sum_exp(self, total: Node) -> Node:
        """log(sum of w * exp(a)) <= t is the same as the sum of exp(a + log(w) - t) <= 1."""
        graph, top = self.graph, self._variable(self.graph.apply("log", total))
        summands, offset = terms(graph, total)
        pairs = []
        for summand, weight in summands.items():
            a = self.bound(graph.args[summand][0], 1)
            is_cosh = graph.ops[summand] == "cosh"
            pairs += [(weight / 2, a), (weight / 2, graph.scaled(-1, a))] if is_cosh else [(weight, a)]
        pairs += [(offset, graph.zero)] * (offset > 0)
        shares = [self.exp(graph.linear([(1, a), (-1, top)], math.log(weight))) for weight, a in pairs]
        self._require(Kind.NONNEGATIVE, [graph.scaled(-1, graph.total(shares), 1)])
        return top

    def _of_real_power(self, node: Node, side: int) -> Node:
        graph, (base, exponent) = self.graph, self.graph.args[node]
        if graph.x_degree[exponent]:
            return self.exp(graph.product(graph.apply("log", base), self._argument(node, 1, side)))
        lower, upper = self._signs.range(exponent)
        if side == 1 and lower > 0 and upper < 1:
            return self._of_p_norm(node)
        if lower >= 1:
            return self.power(self._base_of_power(node), exponent)
        base = self._argument(node, 0, side)
        if side == 1:
            return self._of_negative_power(base, exponent)
        bottom = self._variable(graph.pow(base, exponent))
        self._below_mean(bottom, base, graph.one, exponent)
        return bottom

    def _base_of_power(self, node: Node) -> Node:
        """For a convex power, whose cone takes the absolute value by itself."""
        graph, base = self.graph, self.graph.args[node][0]
        if graph.ops[base] == "abs":
            return self._argument(base, 0, 1)
        if graph.ops[node] == "pow" and graph.x_degree[base] == 1:
            self._require(Kind.NONNEGATIVE, [base])
        return self._argument(node, 0, 1)

    def _of_negative_power(self, base: Node, exponent: Node) -> Node:
        graph, top = self.graph, self._variable(self.graph.pow(base, exponent))
        self._below_mean(graph.one, top, base, graph.power(graph.scaled(-1, exponent, 1), -1))
        return top

    def _of_p_norm(self, node: Node) -> Node:
        """(sum of abs(e)**p)**(1 / p) <= t is the same as abs(e) <= r**(1 / p) * t**(1 - 1 / p), with r's sum t."""
        graph, top, shares = self.graph, self._variable(node), []
        total, root = graph.args[node]
        summands, offset = terms(graph, total)
        pairs = [(weight, self._base_of_power(s)) for s, weight in summands.items()]
        pairs += [(offset, graph.one)] * (offset > 0)
        for weight, entry in pairs:
            shares.append(self._variable(graph.scaled(1 / len(pairs), node)))
            self._below_mean(graph.scaled(weight ** graph.data[root], entry), shares[-1], top, root)
        self._require(Kind.NONNEGATIVE, [graph.difference(top, graph.total(shares))])
        return top

    # Each of these takes affine expressions, and returns a new variable that bounds a function of them.

    def maximum(self, branches: Sequence[Node]) -> Node:
        top = self._variable(self.graph.maximum(branches))
        for branch in branches:
            self._require(Kind.NONNEGATIVE, [self.graph.difference(top, branch)])
        return top

    def norm(self, entries: Sequence[Node]) -> Node:
        top = self._variable(self.graph.norm(entries))
        self._require(Kind.SECOND_ORDER, [top, *entries])
        return top

    def squares_over(self, entries: Sequence[Node], divisor: Node) -> Node:
        """Above the sum of the entries' squares, divided by a positive divisor."""
        graph = self.graph
        top = self._variable(graph.quotient(graph.total(graph.power(entry, 2) for entry in entries), divisor))
        self._require(Kind.ROTATED, [top, divisor, *entries])
        return top

    def sqrt(self, argument: Node) -> Node:
        """Below the square root."""
        bottom = self._variable(self.graph.apply("sqrt", argument))
        self._require(Kind.ROTATED, [argument, self.graph.one, bottom])
        return bottom

    def power(self, base: Node, exponent: Node) -> Node:
        """Above abs(base)**exponent, for an exponent of 1 or more."""
        graph = self.graph
        top = self._variable(graph.pow(graph.norm([base]), exponent))
        self.towers[top] = top, 1.0
        self._below_mean(base, top, graph.one, graph.power(exponent, -1))
        return top

    def exp(self, argument: Node) -> Node:
        top = self._variable(self.graph.apply("exp", argument))
        self._require(Kind.EXPONENTIAL, [argument, self.graph.one, top])
        return top

    def log(self, argument: Node) -> Node:
        """Below the logarithm."""
        bottom = self._variable(self.graph.apply("log", argument))
        self._require(Kind.EXPONENTIAL, [bottom, self.graph.one, argument])
        return bottom

    def _below_mean(self, c: Node, a: Node, b: Node, exponent: Node) -> None:
        """Require abs(c) <= a**p * b**(1 - p). For a simple fraction p, that is a few second-order cones.

        Clarabel solves those more reliably than a power cone. With p = k / m and n the next power of two from m, some z
        between abs(c) and the mean is at most the geometric mean of k times a, m - k times b and n - m times z.
        """
        graph = self.graph
        p = math.nan if graph.u_degree[exponent] else float(tape(graph, [exponent])(np.zeros(0))[0, 0])
        k, m = Fraction(p).limit_denominator(_LARGEST_DENOMINATOR).as_integer_ratio() if 0 < p < 1 else (0, 1)
        if not math.isclose(k / m, p, rel_tol=1e-14):
            return self._require(Kind.POWER, [a, b, c], exponent)
        n = 1 << (m - 1).bit_length()
        z = c if m & (m - 1) == 0 or c == graph.one else self.maximum([c, graph.scaled(-1, c)])
        if a in self.towers and z != c:
            self.towers[z] = a, p
        copies = [a] * k + [b] * (m - k) + [z] * (n - m)
        return self._require(Kind.ROTATED, [self._mean(copies[: n // 2]), self._mean(copies[n // 2 :]), z])

    def _mean(self, copies: list[Node]) -> Node:
        """Below the geometric mean of a power of two of them, of which equal ones are adjacent."""
        if copies[0] == copies[-1]:
            return copies[0]
        halves = self._mean(copies[: len(copies) // 2]), self._mean(copies[len(copies) // 2 :])
        bottom = self._variable(self.graph.apply("sqrt", self.graph.product(*halves)))
        if above := [self.towers[half] for half in halves if half in self.towers]:
            self.towers[bottom] = above[0][0], sum(share for _, share in above) / 2
        self._require(Kind.ROTATED, [*halves, bottom])
        return bottom

    def _variable(self, definition: Node) -> Node:
        graph, known = self.graph, self.definitions
        inner = {node: known[node] for node in graph.below([definition], graph.x_degree.__getitem__) if node in known}
        variable = graph.variable(self._size + len(known))
        known[variable] = substitute(graph, [definition], inner)[0]
        return variable

    def _require(self, kind: Kind, entries: Iterable[Node], exponent: Node | None = None) -> None:
        """Where its branch is not taken, a cone holds a constant point, so that it restricts nothing."""
        graph, entries = self.graph, list(entries)
        inside = map(graph.constant, np.pad(_INTERIOR[kind], (0, len(entries) - len(_INTERIOR[kind]))).tolist())
        guarded = [graph.select(self._condition, *pair) for pair in zip(entries, inside, strict=True)]
        self.cones.append(Cone(kind, guarded, graph.one if exponent is None else exponent))
