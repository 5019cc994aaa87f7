"""A user's Python function, of which only values are known: arguments go in, and checked numbers come out.

A `BlackBox` makes each call once, and counts it. A `Site` is one use of it in a constraint or an objective. It keeps
the arguments within their ranges, and takes the derivatives that the user does not give from finite differences.
"""

from __future__ import annotations

import itertools
import math
import os
import pickle
import uuid
import weakref
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from pyomo_sip.arrays import Array, format_point
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.deadline import check_deadline
from pyomo_sip.float_errors import users_float_errors

_STEP = 1 / 6  # of an argument's size, times the root of the noise. A central difference's bias is less than the noise
_SAME = 1e-9  # of an argument's size: what another order of operations may change
_PARTS = ("value", "gradient", "Hessian")

_originals: weakref.WeakValueDictionary[tuple[int, str], BlackBox] = weakref.WeakValueDictionary()


class BlackBox:
    """`callables` are the `function`, `gradient`, `hessian` and `fgh` of Pyomo's `ExternalFunction`, or None."""

    def __init__(self, name: str, callables: Sequence[Any]) -> None:
        self.name, self._callables, self.calls = name, callables, 0
        self.noise = 1e-8
        """The assumed relative error of a value, which sets the steps of differences. A solve gives its tolerance."""
        self.is_copy = False
        """Whether it was sent here from another process, whose count lacks its calls."""
        _, gradient, hessian, fgh = callables
        self.order = 2 if fgh or (gradient and hessian) else int(bool(gradient))
        """The highest derivative that the user gives."""
        self._known: tuple[dict[tuple[Hashable, ...], Any], ...] = {}, {}, {}
        self._identity = os.getpid(), uuid.uuid4().hex
        _originals[self._identity] = self

    def __reduce__(self) -> tuple[Any, ...]:
        """Within one process, a pickle refers to the original. So chains share its calls, and it may be a lambda."""
        try:
            callables: bytes | str = pickle.dumps(self._callables)
        except Exception as error:  # the user's objects may raise anything
            callables = str(error)
        return _unpickled, (self._identity, self.name, callables, self.noise)

    def __call__(self, arguments: list[Any], order: int = 0) -> Any:
        """The value, the gradient, or the Hessian's upper triangle by columns. None if the user does not give it."""
        key = _key(arguments)
        if order <= self.order and key not in self._known[order]:
            check_deadline()
            for own, result in self._called(arguments, order).items():
                if result is not None or not own:
                    self._known[own][key] = self._checked(arguments, own, result)
                else:
                    self.order = min(self.order, own - 1)
        return self._known[order].get(key)

    def _called(self, arguments: list[Any], order: int) -> dict[int, Any]:
        function, fgh = self._callables[order], self._callables[3]
        self.calls += 1
        try:
            with users_float_errors():
                if fgh:
                    value, gradient, hessian = fgh(arguments[:], order, None)
                    return dict(enumerate((value, gradient, hessian)[: order + 1]))
                return {order: function(arguments[:], None) if order else function(*arguments)}
        except Exception as error:
            raise self._failure(arguments, f"raised {type(error).__name__}: {error}") from error

    def _checked(self, arguments: list[Any], order: int, result: Any) -> Any:
        count = math.comb(len(arguments) + order - 1, order) if order else 1
        entries = np.ravel(np.array(result, dtype=object)).tolist()
        entries = [entry.item() if isinstance(entry, np.ndarray) and entry.size == 1 else entry for entry in entries]
        if len(entries) == count and all(isinstance(entry, Real) for entry in entries) and not np.ma.is_masked(result):
            numbers = list(map(float, entries))
            if not any(map(math.isnan, numbers)) and (order or math.isfinite(numbers[0])):
                return numbers if order else numbers[0]
        wanted = f"a list of {count} numbers" if order else "one finite real number"
        raise self._failure(arguments, f"gave the {_PARTS[order]} {result!r:.80} in place of {wanted}")

    def _failure(self, arguments: list[Any], what: str) -> SIPModelError:
        call = f"{self.name}({', '.join(f'{argument!r:.40}' for argument in arguments)})"
        return SIPModelError(
            f"the external function {call} {what}. It needs a value on the whole index set, and wherever the "
            "variables' bounds allow. Mend it, or narrow those."
        )

    def recalled(self, arguments: list[Any]) -> float:
        """The value of an earlier call whose arguments differ from these by rounding at most, and otherwise NaN."""
        known, key = self._known[0], _key(arguments)
        alike = [] if key in known else [own for own in list(known) if list(map(type, own)) == list(map(type, key))]
        if alike:
            numbers = np.array([[a if type(a) is float else 0.0 for a in own] for own in (key, *alike)])
            distances = np.abs(numbers[1:] - numbers[0]) / np.maximum(np.abs(numbers[1:]).max(axis=0), 1e-300)
            for i in np.argsort(distances.sum(axis=1)):
                if not distances[i].max(initial=0.0) <= _SAME:
                    break
                if all(type(a) is float or a == b for a, b in zip(key, alike[i], strict=True)):
                    return float(known[alike[i]])
        return float(known.get(key, math.nan))


def _key_of_object(argument: Any) -> Hashable:
    """An argument such as an array goes by its identity. The model keeps it alive."""
    return argument if isinstance(argument, str) else (id(argument),)


def _key(arguments: list[Any]) -> tuple[Hashable, ...]:
    return tuple(float(a) if isinstance(a, Real) else _key_of_object(a) for a in arguments)


def _unpickled(identity: tuple[int, str], name: str, callables: bytes | str, noise: float) -> BlackBox:
    if identity[0] == os.getpid() and (original := _originals.get(identity)):
        return original
    if isinstance(callables, str):
        raise SIPModelError(
            f"The external function '{name}' cannot be sent to another process ({callables}). Define it at the top "
            "level of a module, or use a ThreadPoolExecutor or no executor."
        )
    copy = BlackBox(name, pickle.loads(callables))
    copy.is_copy, copy.noise = True, noise
    return copy


@dataclass(frozen=True)
class Argument:
    """An argument that depends on the variables or on the index point."""

    position: int
    lower: float
    upper: float
    rounding: float
    """By how much those ends may lie too far out."""
    typical: float
    """The size that sets the step of a difference near 0."""
    moves_with_x: bool

    def within(self, value: float) -> float:
        if value < self.lower:
            return self.lower + self.rounding
        return self.upper - self.rounding if value > self.upper else value

    def stencil(self, value: float, order: int, count: int, noise: float) -> list[tuple[float, float]]:
        """`count` places in the range and their weights, for a derivative of this order. At an end it is one-sided."""
        lower, upper = self.lower + self.rounding, self.upper - self.rounding
        step = _STEP * math.sqrt(noise) * min(upper - lower, max(abs(value), self.typical))
        if not step > 4 * math.ulp(value):
            return []
        step = 2.0 ** round(math.log2(step))
        offsets = (0, *(k for k in (1, -1, 2, -2, 3, -3) if lower <= value + k * step <= upper))[:count]
        return [(value + k * step, w / step**order) for k, w in zip(offsets, _weights(offsets, order), strict=True)]


@cache
def _weights(offsets: tuple[int, ...], order: int) -> list[float]:
    """Those of the derivative at 0 of the polynomial through these places."""
    return (np.linalg.inv(np.vander(offsets, increasing=True))[order] * math.factorial(order)).tolist()


@dataclass(frozen=True, eq=False)
class Site:
    """Its operands are the values of the `varying` arguments, which the index point may follow."""

    box: BlackBox
    owner: str
    """The constraint or objective, as a message names it."""
    constants: tuple[Any, ...]
    """For each argument its value, or None if it varies."""
    varying: tuple[Argument, ...]
    region: Any = None
    """The index set, unless it is a box. Outside it, the value is NaN and no call is made. A difference along the index
    could leave it, so such a derivative is NaN too, unless the user gives it."""

    def derivative(self, by: tuple[int, ...], operands: Array) -> Array:
        """The derivative by these of the varying arguments, for an array (operand, point). () gives the value."""
        values = operands[: len(self.varying)].T.astype(float)
        points = operands[len(self.varying) :].T.astype(float)
        is_defined: Array = np.asarray(np.isfinite(operands).all(axis=0))
        if self.region and is_defined.any():
            is_defined[is_defined] = self.region.contains(points[is_defined])
        result = np.full(len(values), np.nan)
        for i in np.flatnonzero(is_defined):
            try:
                result[i] = self._at([a.within(v) for a, v in zip(self.varying, values[i].tolist(), strict=True)], by)
            except SIPModelError as error:
                where = f" at the index point {format_point(points[i])}" if points.size else ""
                raise SIPModelError(f"{self.owner}{where}: {error}") from error.__cause__
        return result

    def _at(self, values: list[float], by: tuple[int, ...]) -> float:
        if len(by) <= self.box.order and (given := self._given(values, by)) is not None:
            return given
        given_by, orders = by[: self.box.order], Counter(by[self.box.order :])
        if self.region and not all(self.varying[i].moves_with_x for i in orders):
            return math.nan
        # Along one axis the difference is central. Across several it is one-sided, and so needs one more call only.
        counts = {i: max(order + 1, 3 if len(orders) == 1 else 0) for i, order in orders.items()}
        stencils = [self.varying[i].stencil(values[i], order, counts[i], self.box.noise) for i, order in orders.items()]
        total, centre = 0.0, self._at(values, given_by)
        for choice in itertools.product(*stencils):
            moved = dict(enumerate(values)) | {i: place for i, (place, _) in zip(orders, choice, strict=True)}
            total += math.prod(weight for _, weight in choice) * (self._at([*moved.values()], given_by) - centre)
        return total

    def _given(self, values: list[float], by: tuple[int, ...]) -> float | None:
        arguments = list(self.constants)
        for argument, value in zip(self.varying, values, strict=True):
            arguments[argument.position] = value
        found, places = self.box(arguments, len(by)), sorted(self.varying[i].position for i in by)
        if found is None or not by:
            return found
        return found[places[0] + (places[1] * (places[1] + 1) // 2 if places[1:] else 0)]
