"""Functions that take Pyomo expressions, arrays or `Rounded` numbers, so that one formula serves model and judge."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_sip

_HALF_ULP = 2.0**-53


class Rounded:
    """A value, and a first-order bound on its error if every input, constant and operation is rounded once.

    The bound is for doubles, as in the model. The value itself may be a long double.
    """

    __array_ufunc__ = None

    def __init__(self, value: Any, inherited: Any = 0.0) -> None:
        self.value, self.error = value, inherited + _HALF_ULP * abs(value)

    def __add__(self, other: Any) -> Rounded:
        other = rounded(other)
        return Rounded(self.value + other.value, self.error + other.error)

    def __mul__(self, other: Any) -> Rounded:
        other = rounded(other)
        return Rounded(self.value * other.value, abs(self.value) * other.error + abs(other.value) * self.error)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Rounded:
        return Rounded(-self.value, self.error)

    def __sub__(self, other: Any) -> Rounded:
        return self + -other

    def __rsub__(self, other: Any) -> Rounded:
        return -self + other

    def __truediv__(self, other: Any) -> Rounded:
        other = rounded(other)
        quotient = self.value / other.value
        return Rounded(quotient, (self.error + abs(quotient) * other.error) / abs(other.value))

    def __rtruediv__(self, other: Any) -> Rounded:
        return rounded(other) / self

    def __pow__(self, power: int) -> Rounded:
        # The slope is the steepest within the error. At a double root, that of the value itself is 0.
        return Rounded(self.value**power, power * (abs(self.value) + self.error) ** max(power - 1, 0) * self.error)

    def __abs__(self) -> Rounded:
        return Rounded(abs(self.value), self.error)


def rounded(number: Any) -> Rounded:
    return number if isinstance(number, Rounded) else Rounded(number)


def _is_symbolic(argument: Any) -> bool:
    return hasattr(argument, "is_expression_type")


def _function(name: str, slope: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def function(argument: Any) -> Any:
        if isinstance(argument, Rounded):
            return Rounded(function(argument.value), abs(slope(argument.value)) * argument.error)
        value = getattr(pyo if _is_symbolic(argument) else np, name)(argument)
        return value.item() if isinstance(value, np.generic) else value

    return function


exp = _function("exp", np.exp)
sin = _function("sin", np.cos)
cos = _function("cos", np.sin)
sinh = _function("sinh", np.cosh)
arcsinh = _function("arcsinh", np.ones_like)


def norm(entries: Sequence[Any]) -> Any:
    if any(map(_is_symbolic, entries)):
        return pyomo_sip.norm(entries)
    if any(isinstance(entry, Rounded) for entry in entries):
        parts = [rounded(entry) for entry in entries]
        return Rounded(norm([part.value for part in parts]), sum(part.error for part in parts))
    return sum(entry * entry for entry in entries) ** 0.5


def minimum(entries: Sequence[Any]) -> Any:
    if any(map(_is_symbolic, entries)):
        return pyomo_sip.minimum(*entries)
    if any(isinstance(entry, Rounded) for entry in entries):
        parts = [rounded(entry) for entry in entries]
        return Rounded(minimum([part.value for part in parts]), max(part.error for part in parts))
    return np.min(entries, axis=0)


def dot(weights: Iterable[Any], entries: Iterable[Any]) -> Any:
    """Weights that are plainly 0 are left out, as a user would. Entries beyond the weights are ignored."""
    weights = weights.tolist() if isinstance(weights, np.ndarray) else weights
    return sum(w * entry for w, entry in zip(weights, entries, strict=False) if not (isinstance(w, float) and w == 0))
