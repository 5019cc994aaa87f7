"""The exact proof for a rational function of one coordinate, or the modulus of one, such as a frequency response.

In go a `Claim` and its body. Out comes whether the claim is proved; a violation is raised as `Refuted`. In exact
arithmetic the body is a + b sqrt(s), for quotients of polynomials a, b and s. So the claim is about the signs of a few
polynomials, which bisection in the Bernstein basis decides (Lane and Riesenfeld). Floating-point enclosures cannot do
this at a high order, since they lose a factor with each complex product, and overflow.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import TypeAlias

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms import exponent_of
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.lower_level.base import ProofOutcome
from pyomo_sip.lower_level.verified.claim import Claim, Refuted

_Polynomial: TypeAlias = tuple[int, ...]
"""Whole coefficients without a common divisor, from the constant up. The last is positive."""

_OPERATIONS = ("constant", "x", "u", "linear", "product", "square", "power", "reciprocal", "abs", "norm")
_WORK = 3e9  # operations on words of 64 bits, which take some seconds
_OVERHEAD = 50  # of one operation on two numbers
_DEEPEST = 120  # bisections, which resolve 20 decades to the last digit


class _GivenUp(Exception):
    """The body has another form, or the work budget has ended."""


@dataclass(frozen=True)
class _Quotient:
    """A number times powers of polynomials. Keeping the factors apart lets them cancel."""

    number: Fraction
    powers: dict[_Polynomial, int]

    def __mul__(self, other: _Quotient) -> _Quotient:
        number, powers = self.number * other.number, Counter(self.powers)
        powers.update(other.powers)
        return _Quotient(number, {factor: power for factor, power in powers.items() if power and number})

    def __pow__(self, exponent: int) -> _Quotient:
        return _Quotient(self.number**exponent, {factor: power * exponent for factor, power in self.powers.items()})


def _number(value: float) -> _Quotient:
    if not math.isfinite(value):
        raise _GivenUp
    return _Quotient(Fraction(value), {})


_ZERO, _ONE, _MINUS = map(_number, (0.0, 1.0, -1.0))
_Value: TypeAlias = tuple[_Quotient, _Quotient, _Quotient]
"""a + b sqrt(s), where s is never negative. A rational function has b = 0."""


def is_proved_exactly(claim: Claim, body: Node, axis: int) -> bool:
    """The set is a box, and `axis` is the only coordinate of the body that can move in it."""
    try:
        return _Proof(claim, axis).holds(body)
    except _GivenUp:
        return False


class _Proof:
    def __init__(self, claim: Claim, axis: int) -> None:
        self._claim, self._axis, self._budget = claim, axis, _WORK * claim.effort
        self._graph, self._region = claim.subproblem.graph, claim.subproblem.region
        self._divisors: set[_Polynomial] = set()
        self._signs: dict[_Polynomial, tuple[int, list[float]]] = {}

    def holds(self, body: Node) -> bool:
        graph = self._graph
        nodes = graph.below([body], lambda node: graph.ops[node] in _OPERATIONS or graph.u_degree[node])
        if any(graph.ops[node] not in _OPERATIONS for node in nodes):
            return False
        data = sorted({arg for node in nodes for arg in graph.args[node]}.difference(nodes))
        numbers = tape(graph, data)(self._claim.x)[:, 0].tolist() if data else []
        known = {node: (_number(value), _ZERO, _ONE) for node, value in zip(data, numbers, strict=True)}
        for node in nodes:
            known[node] = self._value(node, [known[arg] for arg in graph.args[node]])
        if not all(self._sign_of(divisor)[0] for divisor in self._divisors):
            return False
        a, b, s = known[body]
        a = self._sum([a, _number(-self._claim.threshold)])
        signs = self._sign(a), self._sign(b) if b.number else -1
        if signs == (-1, -1):
            return True
        excess = self._sum([b**2 * s, _MINUS * a**2]) if b.number else a
        if (signs[0], self._sign(excess)) == (-1, -1) or (b.number and (signs[1], self._sign(excess)) == (-1, 1)):
            return True
        self._refute([place for factor in excess.powers for place in self._sign_of(factor)[1]], (a, b, s))
        return False

    def _refute(self, places: list[float], value: _Value) -> None:
        """Raise `Refuted` if f is too high at one of these places, or would be if doubles could hold its terms."""
        claim, points = self._claim, np.tile(self._region.lower, (len(places), 1))
        points[:, self._axis] = places
        claim.examine(points, np.full(len(places), np.inf))
        for point, place in zip(points, places, strict=True):
            a, b, s = (
                math.prod((_at(factor, Fraction(place)) ** n for factor, n in q.powers.items()), start=q.number)
                for q in value
            )
            a -= Fraction(claim.rounding)
            if claim.rounding and a * abs(a) + b * abs(b) * s > 0:
                raise Refuted(ProofOutcome.POLE, point[None])

    def _value(self, node: Node, args: list[_Value]) -> _Value:
        op, data, region = self._graph.ops[node], self._graph.data[node], self._region
        if op == "u" and data == self._axis:
            return _Quotient(Fraction(1), {(0, 1): 1}), _ZERO, _ONE
        if op in ("u", "x"):
            return _number((region.lower if op == "u" else self._claim.x)[data]), _ZERO, _ONE
        if op == "constant":
            return _number(data), _ZERO, _ONE
        if op == "linear":
            roots = [s for _, b, s in args if b.number] or [_ONE]
            if any(s != roots[0] for s in roots):
                raise _GivenUp
            plain, rooted = ([_number(w) * arg[i] for w, arg in zip(data[0], args, strict=True)] for i in (0, 1))
            return self._sum([*plain, _number(data[1])]), self._sum(rooted), roots[0]
        if any(a.number and b.number for a, b, _ in args):
            raise _GivenUp
        terms = [(b, s) if b.number else (a, _ONE) for a, b, s in args]
        if op in ("abs", "norm"):
            return _ZERO, _ONE, self._sum([b**2 * s for b, s in terms])
        b, s = terms[0]
        exponent = int(exponent_of(self._graph, node)) or 1
        if op == "product":
            b, s = b * terms[1][0], s * terms[1][1]
        if op == "reciprocal":
            if not (b.number and s.number):
                raise _GivenUp
            self._divisors.update(b.powers, s.powers)
        self._spend(exponent**2, 0)
        b = b**exponent * s ** (exponent // 2)
        return (_ZERO, b, s) if exponent % 2 and s != _ONE else (b, _ZERO, _ONE)

    def _spend(self, operations: int, words: float) -> None:
        self._claim.clock.check()
        self._budget -= operations * (_OVERHEAD + words)
        if self._budget < 0:
            raise _GivenUp

    def _sum(self, terms: list[_Quotient]) -> _Quotient:
        """Over the least common denominator, and without the divisors that the new numerator has."""
        terms = [term for term in terms if term.number]
        if len(terms) < 2:
            return terms[0] if terms else _ZERO
        factors = dict.fromkeys(factor for term in terms for factor in term.powers)
        common = {factor: min(term.powers.get(factor, 0) for term in terms) for factor in factors}
        scale, parts = math.lcm(*(term.number.denominator for term in terms)), []
        for term in terms:
            rest = [factor for factor in factors for _ in range(term.powers.get(factor, 0) - common[factor])]
            parts.append(reduce(self._product, rest, np.array([int(term.number * scale)], dtype=object)))
        total = np.zeros(max(map(len, parts)), dtype=object)
        for part in parts:
            total[: len(part)] += part
        if not len(total := np.trim_zeros(total, "b")):
            return _ZERO
        self._spend(len(total), _words(total) ** 2)
        content = math.gcd(*total) * (1 if total[-1] > 0 else -1)
        total //= content
        for factor in common:
            while common[factor] < 0 and (quotient := self._divided(total, factor)) is not None:
                total, common[factor] = quotient, common[factor] + 1
        return _Quotient(Fraction(content, scale), common) * _Quotient(Fraction(1), {tuple(total): int(len(total) > 1)})

    def _product(self, left: Array, right: _Polynomial) -> Array:
        self._spend(len(left) * len(right), _words(left) * _words(right))
        return np.convolve(left, np.array(right, dtype=object))

    def _divided(self, total: Array, factor: _Polynomial) -> Array | None:
        """The quotient, if there is no remainder. By Gauss's lemma its coefficients are then whole."""
        rest, divisor, quotient = total.copy(), np.array(factor, dtype=object), []
        for first in range(len(total) - len(factor), -1, -1):
            self._spend(len(factor), _words(factor) ** 2)
            digit, remainder = divmod(rest[first + len(factor) - 1], factor[-1])
            if remainder:
                return None
            rest[first : first + len(factor)] -= digit * divisor
            quotient.append(digit)
        return None if rest.any() else np.array(quotient[::-1], dtype=object)

    def _sign(self, quotient: _Quotient) -> int:
        """1 if it is never negative on the set, -1 if it is never positive, and 0 if neither is shown."""
        signs = (self._sign_of(factor)[0] for factor, power in quotient.powers.items() if power % 2)
        return math.prod(signs, start=1 if quotient.number > 0 else -1)

    def _sign_of(self, polynomial: _Polynomial) -> tuple[int, list[float]]:
        """Its sign if it has no zero on the set. Otherwise 0, and places at which it has different signs."""
        if polynomial not in self._signs:
            self._signs[polynomial] = self._bisected(polynomial)
        return self._signs[polynomial]

    def _bisected(self, polynomial: _Polynomial) -> tuple[int, list[float]]:
        first, last = (Fraction(ends[self._axis]) for ends in (self._region.lower, self._region.upper))
        self._spend(2 * len(polynomial) ** 2, 4 * _words(polynomial))
        coefficients = _in_bernstein_basis(polynomial, first, last)
        sign = 1 if coefficients[0] > 0 else -1
        pending = [(sign * coefficients, first, last, 0)]
        while pending:
            row, low, high, depth = pending.pop()
            if min(row[0], row[-1]) <= 0 or depth > _DEEPEST:  # the end coefficients are values
                return 0, [float(first), float(low), float(high)]
            if min(row) < 0:
                self._spend(len(row) ** 2 // 2, _words(row))
                (left, right), middle = _halves(row), (low + high) / 2
                pending += [(left, low, middle, depth + 1), (right, middle, high, depth + 1)]
        return sign, []


def _words(coefficients: Array | _Polynomial) -> float:
    return max(map(int.bit_length, coefficients)) / 64


def _at(polynomial: _Polynomial, place: Fraction) -> Fraction:
    return reduce(lambda total, coefficient: total * place + coefficient, reversed(polynomial), Fraction(0))


def _in_bernstein_basis(polynomial: _Polynomial, first: Fraction, last: Fraction) -> Array:
    """A positive multiple of its coefficients, by Horner's rule for t = (first + last v) / (1 + v)."""
    scale, degree = math.lcm(first.denominator, last.denominator), len(polynomial) - 1
    above, below = np.array([[int(first * scale), int(last * scale)], [scale, scale]], dtype=object)
    total, power = np.array([polynomial[-1]], dtype=object), np.array([1], dtype=object)
    for coefficient in polynomial[-2::-1]:
        power = np.convolve(power, below)
        total = np.convolve(total, above) + coefficient * power
    return total * np.array([math.factorial(k) * math.factorial(degree - k) for k in range(degree + 1)], dtype=object)


def _halves(row: Array) -> tuple[Array, Array]:
    """De Casteljau's algorithm, with all coefficients multiplied by 2**degree."""
    left, right = np.empty((2, len(row)), dtype=object)
    for k in range(len(row)):
        left[k], right[-1 - k] = row[0] << len(row) - 1, row[-1] << len(row) - 1
        row = row[:-1] + row[1:]
    return left, right
