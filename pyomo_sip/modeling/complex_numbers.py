"""Complex arithmetic on pairs of real Pyomo expressions.

In: real numbers or expressions, through `Complex(real, imag)` or `cis(angle)`. Out: real expressions again, through
`abs(z)`, `z.real`, `z.imag` or `z == w`. Pyomo and the solver never see a complex number.
"""

from __future__ import annotations

import math
from numbers import Real
from typing import Any, NoReturn

from pyomo.core import cos, sin, sqrt, value
from pyomo.core.expr.numvalue import NumericValue

from pyomo_sip.errors import SIPModelError

_TINY, _HUGE = 1e-100, 1e30  # the limits leave room for a polynomial to grow
NOT_REAL = "a complex number has no order. Compare or optimise abs(z), z.real or z.imag."


def _is_real(given: Any) -> bool:
    """Whether it is a real scalar. `m.x[t]` at a symbolic time is no NumericValue, but has `as_numeric`."""
    return isinstance(given, (Real, NumericValue)) or hasattr(given, "as_numeric")


def _is_number(given: Any, number: float) -> bool:
    return not isinstance(given, NumericValue) and isinstance(given, Real) and given == number


def _times(left: Any, right: Any) -> Any:
    """The product, or 0 if a factor is 0. Pyomo would keep 0 * x as a term, and double the expression's size."""
    return 0 if _is_number(left, 0) or _is_number(right, 0) else left * right


def as_complex(given: Any) -> Complex | None:
    """None if it is no scalar."""
    if isinstance(given, Complex):
        return given
    if _is_real(given):
        return Complex(given)
    if getattr(given, "shape", ()) == () and hasattr(given, "__complex__") or isinstance(given, complex):
        return Complex(complex(given).real, complex(given).imag)
    return None


class Complex:
    """A complex number whose parts are real numbers or Pyomo expressions.

    It has `+`, `-`, `*`, `/`, whole powers, `conjugate()` and `abs`, with numbers or expressions on either side.
    `abs` is a Euclidean norm, so it is convex where both parts are linear in the variables. `z == w` is a constraint
    on both parts, and `complex(z)` is the present value.

    Args:
        real: The real part, which is kept as the attribute `real`.
        imag: The imaginary part, which is kept as the attribute `imag`.

    Examples:
        The gain of 1 / (1 + i w tau) at the frequency w = 1:

        >>> import pyomo.environ as pyo
        >>> from pyomo_sip import Complex
        >>> m = pyo.ConcreteModel()
        >>> m.tau = pyo.Var(initialize=0.75)
        >>> round(pyo.value(abs(1 / Complex(1, m.tau))), 6)
        0.8
    """

    _size = 0.0
    """The size of its constant term, as far as the numbers in it show that. 0 means none."""
    __hash__ = None  # type: ignore[assignment]

    def __init__(self, real: Any, imag: Any = 0) -> None:
        if not (_is_real(real) and _is_real(imag)):
            wrong = imag if _is_real(real) else real
            raise SIPModelError(
                f"Complex(real, imag) takes real numbers or scalar Pyomo expressions, not a {type(wrong).__name__}. "
                "Make one Complex for each member of an indexed component; a Python complex number needs no wrapping."
            )
        self.real, self.imag = real, imag
        self._size = max((abs(float(part)) for part in (real, imag) if isinstance(part, Real)), default=0.0)

    def _sized(self, size: float) -> Complex:
        self._size = size
        return self

    def conjugate(self) -> Complex:
        """The same number with the sign of its imaginary part changed."""
        return Complex(self.real, -self.imag)._sized(self._size)

    def _inverse(self) -> Complex:
        if _is_number(self.imag, 0):
            return Complex(1 / self.real)._sized(self._size and 1 / self._size)
        if 0 < self._size < math.inf and not _TINY < self._size < _HUGE:  # its square might overflow
            unit = 2.0 ** -math.frexp(self._size)[1]
            return (self * unit)._inverse() * unit
        size = self.real**2 + self.imag**2
        return Complex(self.real / size, -self.imag / size)._sized(self._size and 1 / self._size)

    def _product(self, other: Complex) -> Complex:
        a, b, c, d = self.real, self.imag, other.real, other.imag
        product = Complex(_times(a, c) - _times(b, d), _times(a, d) + _times(b, c))
        return product._sized((self._size or 1.0) * (other._size or 1.0))

    def _power(self, exponent: int) -> Complex:
        if exponent <= 1:
            return self if exponent else Complex(1)
        half = self._power(exponent // 2)
        square = Complex(half.real**2 - half.imag**2, 2 * _times(half.real, half.imag))._sized(half._size * half._size)
        return square._product(self) if exponent % 2 else square

    def __abs__(self) -> Any:
        if isinstance(self.real, Real) and isinstance(self.imag, Real):
            return math.hypot(self.real, self.imag)
        return sqrt(self.real**2 + self.imag**2)

    def __pos__(self) -> Complex:
        return self

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)._sized(self._size)

    def __add__(self, other: Any) -> Complex:
        z = as_complex(other)
        if z is None:
            return NotImplemented
        return Complex(self.real + z.real, self.imag + z.imag)._sized(max(self._size, z._size))

    def __sub__(self, other: Any) -> Complex:
        z = as_complex(other)
        if z is None:
            return NotImplemented
        return Complex(self.real - z.real, self.imag - z.imag)._sized(max(self._size, z._size))

    def __rsub__(self, other: Any) -> Complex:
        z = as_complex(other)
        return NotImplemented if z is None else z - self

    def __mul__(self, other: Any) -> Complex:
        z = as_complex(other)
        return NotImplemented if z is None else self._product(z)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Complex:
        z = as_complex(other)
        return NotImplemented if z is None else self._product(z._inverse())

    def __rtruediv__(self, other: Any) -> Complex:
        z = as_complex(other)
        return NotImplemented if z is None else z / self

    def __pow__(self, exponent: Any) -> Complex:
        if not (isinstance(exponent, Real) and float(exponent).is_integer()):
            raise SIPModelError(
                f"a Complex has whole powers only, not '{exponent}'. For a fractional delay, write cis(delay * angle)."
            )
        whole = round(float(exponent))
        return self._power(-whole)._inverse() if whole < 0 else self._power(whole)

    def __eq__(self, other: object) -> Any:
        """A constraint that both parts agree."""
        z = as_complex(other)
        return NotImplemented if z is None else abs(self - z) == 0

    def _has_no_order(self, _: Any) -> NoReturn:
        raise SIPModelError(NOT_REAL)

    __lt__ = __le__ = __gt__ = __ge__ = _has_no_order

    def nargs(self) -> int:
        """`pyo.quicksum` calls this on its result, and returns the result unchanged if it is at least 2."""
        return 2

    def __complex__(self) -> complex:
        """The present value."""
        return complex(value(self.real), value(self.imag))

    def __repr__(self) -> str:
        return f"Complex({self.real}, {self.imag})"


class _Phase(Complex):
    """exp(i angle), stored with its angle.

    A power or product is then one cosine and one sine, whose interval enclosure is far tighter than a polynomial's.
    """

    def __init__(self, angle: Any) -> None:
        super().__init__(cos(angle), sin(angle))
        self.angle = angle

    def conjugate(self) -> Complex:
        return _Phase(-self.angle)

    _inverse = conjugate

    def _product(self, other: Complex) -> Complex:
        return _Phase(self.angle + other.angle) if isinstance(other, _Phase) else super()._product(other)

    def _power(self, exponent: int) -> Complex:
        return _Phase(_times(exponent, self.angle))


def cis(angle: Any) -> Complex:
    """exp(i angle), which is cos(angle) + i sin(angle), as a `Complex`.

    Args:
        angle: A real number or expression, in radians.

    Examples:
        The largest gain of the filter 1 + 0.5 exp(-i w):

        >>> import pyomo.environ as pyo
        >>> from pyomo_sip import Interval, WorstCaseObjective, cis
        >>> m = pyo.ConcreteModel()
        >>> m.gain = WorstCaseObjective(Interval(0, 3), rule=lambda m, w: abs(1 + 0.5 * cis(-w)))
        >>> round(pyo.value(m.gain), 6)
        1.5
    """
    if not _is_real(angle):
        raise SIPModelError(
            f"cis takes one real angle, not a {type(angle).__name__}. It stands for exp(1j * angle): leave the 1j out."
        )
    return _Phase(angle)
