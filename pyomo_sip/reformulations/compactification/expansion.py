"""Asymptotic expansion: an expression goes in, and comes out as a `Series` of growths in the far coordinates.

There is one rule for each operation. What depends on x is multiplied out only while it is linear, so that the curvature
rules still recognise a convex expression.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.atoms import ATOMS, growth_of
from pyomo_sip.expressions.atoms.record import GrowthRule, in_library
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.intervals import Interval
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.reformulations.compactification import growth as growths
from pyomo_sip.reformulations.compactification.growth import (
    CONSTANT,
    Growth,
    Series,
    combined,
    is_bounded,
    leading,
    over,
    summed,
    term,
)

_MOST_TERMS = 400  # of a product that is multiplied out
_SAFE_EXPONENT = 30.0  # the exponential of more is kept as its logarithm
_LARGEST_EXPONENT = 600.0  # the exponential of more may overflow in the next product
_INWARD = 0.38  # of the width, which avoids the middle
_PROBES = 4
_CANCELLED = 1e-12
UNDERFLOW = 1e-200
"""More than an enclosure adds to an exact zero."""
MAGNITUDES = ("abs", "norm")


class _UnknownGrowth(Exception):
    """No rule gives a node's series."""


class Expansion:
    """`far` has the series of each far coordinate. The new coordinates lie in `box`, and x in `bounds`.

    The formula for a function's growth (`Atom.growth`) may use `sum`, `product`, `power`, `exp`, `log`, `sign`,
    `fixed_sign`, `ramp`, `bounded` and `wave`.
    """

    def __init__(self, graph: Graph, far: Mapping[Node, Series], box: Interval, bounds: Interval) -> None:
        self._graph, self._box, self._bounds = graph, box, bounds
        self.known: dict[Node, Series | None] = dict(far)
        """Nodes that use a far coordinate. None where no rule tells the growth."""
        self.depends_on_x = False
        """Whether the growth depends on x, so that the value at r = 0 is not the limit for every x."""
        self._far, self._phases, self._is_refined = dict(far), set[Node](), False

    def of(self, root: Node) -> Series | None:
        """The root's series, or None if its growth is not known. If leading terms may cancel, finer rules are used."""
        series = self._expanded(root)
        if not self._is_refined and (self.depends_on_x or (series and self.cancels(series))):
            self.known, self.depends_on_x, self._is_refined = dict(self._far), False, True
            return self._expanded(root)
        return series

    def cancels(self, series: Series) -> bool:
        """Whether the fastest terms come to nothing at the limit, so that the true growth is slower."""
        graph, top, fastest = self._graph, _top(series), leading(series)
        if is_bounded(fastest) or not top:
            return False
        rng = np.random.default_rng(0)
        lower, upper = finite_or(np.array(self._box), 0.0)
        points = lower + (upper - lower) * rng.random((_PROBES, len(lower)))
        points[:, [rate.axis for growth, _ in top for rate, _ in growths.varying_part(growth)]] = 0.0
        x = off_the_bounds(rng.uniform(0.5, 1.0, len(self._bounds[0])), self._bounds)
        values = tape(graph, [over(graph, {key: weight}, fastest) for key, weight in top.items()])(x, points)
        return bool((np.abs(values.sum(axis=0)) <= _CANCELLED * np.abs(values).sum(axis=0)).all())

    def _expanded(self, root: Node) -> Series | None:
        graph, known = self._graph, self.known
        for node in graph.below([root], lambda node: graph.u_degree[node] and node not in known):
            if any(arg in known for arg in graph.args[node]):
                args, known[node] = [self._series_of(arg) for arg in graph.args[node]], None
                if None not in args:
                    with suppress(_UnknownGrowth):
                        known[node] = self._rule(node, [arg or {} for arg in args])
        return self._series_of(root)

    def has_lasting_waves(self, series: Series) -> bool:
        """Whether sines of several phases last to the limit. Far out, rounding makes their values independent."""
        top = growths.varying_part(leading(series))
        nodes = [node for growth, node in series if growths.varying_part(growth) == top]
        return len(self._phases.intersection(self._graph.below(nodes))) > 1

    def _series_of(self, node: Node) -> Series | None:
        return self.known[node] if node in self.known else term(self._graph, node)

    def _range(self, node: Node) -> tuple[float, float]:
        box = self._box[0][None], self._box[1][None]
        lower, upper = enclosure(self._graph, [node])(self._bounds, box)
        return float(lower[0, 0]), float(upper[0, 0])

    def sign(self, series: Series) -> int:
        """1 or -1 if the series is never zero, and otherwise 0."""
        lower, upper = self._range(over(self._graph, series, leading(series)))
        return (lower > 0) - (upper < 0)

    def _factored(self, series: Series) -> tuple[Node, Growth]:
        """The series as a bounded node times its leading growth."""
        growth = leading(series)
        return over(self._graph, series, growth), growth

    def _degree(self, series: Series) -> int:
        return max((self._graph.x_degree[node] for _, node in series), default=0)

    def _rule(self, node: Node, args: list[Series]) -> Series | None:
        graph = self._graph
        op, data = graph.ops[node], graph.data[node]
        rule = growth_of(op)
        if op == "linear":
            return self.sum(*zip(data[0], args, strict=True), offset=data[1])
        if op == "product":
            return self.product(*args)
        if rule is GrowthRule.POWER:
            return self.power(args[0], ATOMS[op].exponent or data)
        if rule is GrowthRule.GENERAL_POWER:
            if set(args[1]) <= {((), graph.one)}:
                return self.power(args[0], sum(args[1].values()))
            return self.exp(self.product(self.log(args[0]), args[1]))
        if op == "norm" and self._is_refined and not any(map(self._degree, args)):
            return self.power(summed((1, self.power(arg, 2)) for arg in args), 0.5)
        if rule is GrowthRule.HOMOGENEOUS or op == "select":
            return self._kink(node, args)
        if rule is GrowthRule.LOGARITHM and graph.ops[inner := graph.args[node][0]] == "exp":
            return self._series_of(graph.args[inner][0])
        if rule in (GrowthRule.EXPONENTIAL, GrowthRule.LOGARITHM):
            return (self.exp if rule is GrowthRule.EXPONENTIAL else self.log)(args[0])
        if op == "step" and (sign := self.sign(args[0])):
            return term(graph, graph.constant(sign < 0))
        if rule is GrowthRule.SATURATING or all(is_bounded(leading(arg)) for arg in args):
            return term(graph, graph.with_args(node, [self._value(arg) for arg in args]))
        if rule is GrowthRule.PERIODIC:
            return self.wave(lambda _, phase: graph.with_args(node, [phase]), args[0], is_sinusoid=True)
        return in_library(rule, self, args, data) if callable(rule) else None

    def bounded(self, function: Callable[[Graph, Node], Node], series: Series) -> Series:
        """A function of the series that stays bounded, and has limits. It is given as a rule that builds its node."""
        return term(self._graph, function(self._graph, self._value(series)))

    def wave(self, function: Callable[[Graph, Node], Node], series: Series, is_sinusoid: bool) -> Series:
        """The same for one without limits. Far out, only sinusoids of one phase keep their relation to each other."""
        node = function(self._graph, phase := self._value(series))
        self._phases.add(phase if is_sinusoid else node)
        self.depends_on_x |= bool(self._degree(_top(series)))
        return term(self._graph, node)

    def ramp(self, series: Series) -> Series:
        """The larger of the series and 0."""
        if sign := self.sign(series):
            return series if sign > 0 else {}
        node, growth = self._factored(series)
        return term(self._graph, self._graph.maximum([node, self._graph.zero]), growth)

    def fixed_sign(self, series: Series) -> int:
        """As `sign`, but 0 for a series that depends on x."""
        return 0 if self._degree(series) else self.sign(series)

    def sum(self, *terms: tuple[float, Series], offset: float = 0.0) -> Series:
        return summed([*terms, (offset, term(self._graph, self._graph.one))])

    def product(self, left: Series, right: Series) -> Series:
        graph = self._graph
        (left, first), (right, second) = growths.normalized(left), growths.normalized(right)
        if self._degree(left) + self._degree(right) > 1 or len(left) * len(right) > _MOST_TERMS:
            left, right = (term(graph, *self._factored(side)) for side in (left, right))
        if abs(exponent := math.log(first) + math.log(second)) > _LARGEST_EXPONENT:
            right = growths.multiplied(graph, right, term(graph, graph.one, ((CONSTANT, exponent),)))
            first = second = 1.0
        return {key: first * second * weight for key, weight in growths.multiplied(graph, left, right).items()}

    def power(self, base: Series, exponent: float) -> Series:
        graph = self._graph
        if not base and exponent > 0:
            return {}
        if exponent > 1 and float(exponent).is_integer() and not self._degree(base) and len(base) > 1:
            half = self.power(base, exponent // 2)
            square = self.product(half, half)
            return self.product(square, base) if exponent % 2 else square
        if exponent == 1:
            return base
        unit, size = growths.normalized(base)
        if size != 1 and exponent % 1 == 0 and abs(exponent * math.log(size)) < _LARGEST_EXPONENT:
            return summed([(size**exponent, self.power(unit, exponent))])
        node, growth = self._factored(base)
        if exponent < 0:
            self._note_divisor(base)
        if graph.ops[node] == "constant" and (graph.data[node] > 0 or float(exponent).is_integer()):
            with np.errstate(all="ignore"):
                return term(graph, graph.one, combined((exponent, growth)), float(np.power(graph.data[node], exponent)))
        if self._is_refined and exponent in (-1, 0.5) and not self._degree(base):
            return self._with_remainder(base, node, exponent) or term(
                graph, graph.power(node, exponent), combined((exponent, growth))
            )
        return term(graph, graph.power(node, exponent), combined((exponent, growth)))

    def _with_remainder(self, base: Series, whole: Node, exponent: float) -> Series | None:
        """A reciprocal or a square root with its leading term apart, so that this can cancel exactly.

        1 / (c + d) = 1 / c - d / (c (c + d)), and sqrt(c + d) = sqrt(c) + d / (sqrt(c + d) + sqrt(c)).
        """
        graph, growth = self._graph, leading(base)
        first = base.get((growth, graph.one), 0.0)
        if len(_top(base)) != 1 or not (first > 0 or (first and exponent == -1)):
            return None
        if exponent == -1:
            factor = graph.scaled(-1 / first, graph.power(whole, -1))
        else:
            factor = graph.power(graph.scaled(1, graph.apply("sqrt", whole), math.sqrt(first)), -1)
        rest = {key: weight for key, weight in base.items() if key != (growth, graph.one)}
        remainder = growths.multiplied(graph, rest, term(graph, factor, combined((exponent - 1, growth))))
        return summed([(first**exponent, term(graph, graph.one, combined((exponent, growth)))), (1, remainder)])

    def _note_divisor(self, series: Series) -> None:
        """If a divisor's leading terms may vanish for some x, the quotient's growth depends on x."""
        self.depends_on_x |= any(growth for growth, _ in series) and not self.sign(_top(series))

    def log(self, series: Series) -> Series:
        graph = self._graph
        node, growth = self._factored(series)
        if graph.ops[node] in MAGNITUDES and not graph.x_degree[node]:
            node = graph.scaled(1, node, UNDERFLOW)  # keeps log |sin t| finite at the zeros
        else:
            self._note_divisor(series)
        if (outer := growths.logarithm_of(graph, growth)) is None:
            raise _UnknownGrowth
        is_number = graph.ops[node] == "constant" and graph.data[node] > 0
        inner = graph.constant(math.log(graph.data[node])) if is_number else graph.apply("log", node)
        return summed([(1, outer), (1, term(graph, inner))])

    def exp(self, series: Series) -> Series:
        graph, factors, rest = self._graph, list[tuple[float, Growth]](), Series()
        for (growth, node), coefficient in series.items():
            if node == graph.one and not growth:
                factors.append((1, ((CONSTANT, coefficient),)))
            elif node == graph.one and not is_bounded(growth) and (own := growths.exponential_of(growth, coefficient)):
                factors.append((1, own))
            else:
                rest[growth, node] = coefficient
        if not is_bounded(leading(rest)) and not self._range(over(graph, _top(rest), leading(rest)))[1] <= UNDERFLOW:
            raise _UnknownGrowth
        growth = combined(*factors)
        constant, weight = dict(growth).get(CONSTANT, 0.0), 1.0
        if abs(constant) < _SAFE_EXPONENT:
            growth, weight = growths.varying_part(growth), math.exp(constant)
        return term(graph, graph.apply("exp", self._value(rest)) if rest else graph.one, growth, weight)

    def _value(self, series: Series) -> Node:
        """The series itself as a node, for a function that stays bounded however large its argument is."""
        node, growth = self._factored(series)
        if is_bounded(growth):
            return over(self._graph, series, ())
        self.depends_on_x |= bool(self._degree(_top(series))) and not self.sign(_top(series))
        return self._graph.product(node, growths.as_node(self._graph, growth))

    def _kink(self, node: Node, args: list[Series]) -> Series:
        """The rule for homogeneous functions and for `select`. A branch that is never taken adds no growth."""
        graph, op = self._graph, self._graph.ops[node]
        if op == "abs" and (sign := self.sign(args[0])):
            return summed([(sign, args[0])])
        if op == "select":
            if set(args[0]) <= {((), graph.one)}:
                return args[1] if args[0] else args[2]
            growth = leading(*args[1:])
            return term(graph, graph.select(self._value(args[0]), *(over(graph, a, growth) for a in args[1:])), growth)
        if op == "maximum":
            growth = leading(*args)
            fast = [a for a in args if leading(a) == growth] or args
            rivals = [*fast[:2], *[a for a in args if a not in fast][:2]]
            args = [a for a in args if not any(self.sign(summed([(1, b), (-1, a)])) > 0 for b in rivals if b is not a)]
            if len(args) == 1:
                return args[0]
        growth = leading(*args)
        entries = [over(graph, arg, growth) for arg in args]
        return term(graph, graph.maximum(entries) if op == "maximum" else graph.with_args(node, entries), growth)


def off_the_bounds(x: Array, bounds: Interval) -> Array:
    """x, with each entry that is not strictly within its bounds moved to where it is, if there is room."""
    lower, upper = bounds
    steps = np.minimum(np.abs(x), _INWARD * (upper - lower))
    return np.where(x <= lower, lower + steps, np.where(x >= upper, upper - steps, x))


def _top(series: Series) -> Series:
    """The terms that remain at the limit."""
    top = growths.varying_part(leading(series))
    return {key: weight for key, weight in series.items() if growths.varying_part(key[0]) == top}
