"""Errors with a remedy, for the mistakes that are common in a rule.

In: the exception that Python, NumPy or Pyomo raised where a rule treated a symbol as a number. Out: an `SIPModelError`
that names the component and says what to write. An exception that is not recognised passes unchanged.
"""

from __future__ import annotations

import dis
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from traceback import walk_tb
from types import FrameType
from typing import Any

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.core.expr.numvalue import NumericValue

from pyomo_sip.errors import SIPModelError
from pyomo_sip.modeling.dae.lookups import INDEXED_IN_BLOCK
from pyomo_sip.modeling.index import NoSingleValue

_CHAIN_STEPS = 5  # instructions from that copy to the decision: at most COPY, COMPARE_OP, COPY, TO_BOOL and a jump
_MASKED = "computes with a masked array or entry. Leave those entries out, or give them numbers by `filled`."
_FUNCTIONS = (
    "passes a symbol to a function that needs a number, such as one from `math`, NumPy or SciPy. Use Pyomo's functions "
    "instead, such as pyo.sin, pyo.exp, pyo.sqrt and pyo.floor; those in pyomo_sip.special, such as erf, ndtr, gamma "
    "and j0; pyomo_sip.interp for a table; pyomo_sip.spline for a spline; or pyomo_sip.norm, sigma_max and "
    "lambda_max. Any other Python function can be a black box, of which nothing is proved: "
    "m.f = pyo.ExternalFunction(function), and then m.f(t)."
)
_BRANCH = (
    "uses a symbol in a Python `if`, `and`, `or`, `!=`, `max` or `min`, or in a function that compares, such as "
    "numpy.where or numpy.clip. But it runs only once for the whole set. Use pyo.Expr_if(condition, then, otherwise), "
    "or pyomo_sip.maximum and minimum. Or make that code a black box, by pyo.ExternalFunction(function)."
)
_CHAIN = (
    "chains two comparisons, which Python can do only for numbers. Write pyo.inequality(lower, body, upper), or in a "
    "constraint return the tuple (lower, body, upper)."
)
_CARET = "uses ^, which is no power in Python. Write ** instead."
_REMAINDER = "applies % or // to a symbol. Write pyo.floor(t / p) for t // p, and t - p * pyo.floor(t / p) for t % p."
_CONDITION = "uses a comparison as a number. Write pyo.Expr_if(condition, 1, 0)."
_NO_VALUE = "computes with None ({}). If that is the `.value` of a Var, use the Var itself."
_WHOLE = "computes with a whole indexed Var or Param. Use its members, as in sum(m.x[i] * t**i for i in m.x)."
_LOOKUP = "uses the index point as a key or a position. It is a symbol: write a formula in it, or quantify over Points."
_SHAPE = (
    "takes the point for another dimension than its set has ({}). Interval gives a scalar; Box and the others a vector."
)
_IMAGINARY = (
    "combines a Python complex number with a Pyomo expression, which is real. Write cis(t) for exp(1j * t), and "
    "Complex(0, t) for 1j * t; both are in pyomo_sip."
)
_NOT_REAL = "passes a Complex where a real number is needed. Use abs(z), z.real or z.imag; exp(1j * t) is cis(t)."
_NOT_A_NUMBER = (
    "passes a vector or a Complex where a real number is needed. Use an entry, as in pyo.sin(u[0]), or abs(z), z.real "
    "or z.imag; exp(1j * t) is cis(t)."
)
_MISTAKES = {
    r"operand type\(s\) for \^|bitwise_xor": _CARET,
    r"'(numpy\.)?complex\d*'": _IMAGINARY,
    "Complex|_Phase": _NOT_REAL,
    "NotImplementedType": _NOT_A_NUMBER,
    "Implicit conversion of Pyomo|loop of ufunc does not support|No loop matching|__round__": _FUNCTIONS,
    r"ufunc '\w+' not supported for the input types|Cannot cast ufunc .* from dtype\('O'\)": _FUNCTIONS,
    "Structural_Get": INDEXED_IN_BLOCK,
    "Cannot convert non-constant|in condlist": _BRANCH,
    r"operand type\(s\) for (%|//)": _REMAINDER,
    r"operand type.*'(Inequality|Equality|Ranged)Expression'": _CONDITION,
    "(operand type|between instances).*'NoneType'": _NO_VALUE,
    "(operand type|between instances).*'Indexed(Var|Param)'": _WHOLE,
    "out of bounds for axis|values to unpack|Coordinate.*(subscriptable|iterable|len)|non-iterable Coordinate": _SHAPE,
    "could not be broadcast|mismatch in its core dimension": _SHAPE,
    "(indices|unhashable).*(Coordinate|NPV_)|(Coordinate|NPV_).*as an integer": _LOOKUP,
    "Coordinate": "uses the index point, which is a symbol, where Python needs something else ({}).",
}


@contextmanager
def explaining_mistakes(owner: str) -> Iterator[None]:
    """Turn the errors that come of treating a symbol as a number into ones that give the remedy."""
    try:
        yield
    except NoSingleValue as error:
        raise SIPModelError(
            f"{owner}: its rule asks for the value of the index point, which is a symbol. Drop pyo.value."
        ) from error
    except SIPModelError as error:
        raise SIPModelError(f"{owner}: {error}") from error
    except (AttributeError, TypeError, IndexError, ValueError, PyomoException) as error:
        if (explanation := _explanation(error)) is None:
            raise
        raise SIPModelError(f"{owner}: its rule {explanation}") from error


def _explanation(error: Exception) -> str | None:
    frames = [frame for frame, _ in walk_tb(error.__traceback__)]
    if any(frame.f_globals.get("__name__") == "numpy.ma.core" for frame in frames):
        return _MASKED
    if any(_has_symbols(frame, "scipy") for frame in frames):  # SciPy refuses them in many different words
        return _FUNCTIONS
    if isinstance(error, AttributeError):  # NumPy expects an array, or a method with its function's name
        is_numpys = error.name == "dtype" or isinstance(getattr(np, str(error.name), None), np.ufunc)
        return _FUNCTIONS if is_numpys and (_is_symbolic(error.obj) or _has_symbols(frames[-1], "numpy")) else None
    found = next((text for pattern, text in _MISTAKES.items() if re.search(pattern, str(error))), None)
    # The innermost frame is Pyomo's __bool__.
    return _CHAIN if found is _BRANCH and _is_in_a_chain(frames[-2]) else found and found.format(error)


def _has_symbols(frame: FrameType, package: str) -> bool:
    """Whether the frame belongs to the package, and was working on a Pyomo expression."""
    is_its_own = frame.f_globals.get("__name__", "").partition(".")[0] == package
    return is_its_own and any(map(_is_symbolic, frame.f_locals.values()))


def _is_symbolic(value: Any) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    return any(map(_is_symbolic, value)) if isinstance(value, (list, tuple)) else isinstance(value, NumericValue)


def _is_in_a_chain(frame: FrameType) -> bool:
    """Whether the frame stopped where Python decides the first comparison of `a <= b <= c`.

    The error is the same as for an `if`. But only in a chain does the bytecode copy an operand before comparing.
    """
    done = [(step.opname, step.arg) for step in dis.get_instructions(frame.f_code) if step.offset <= frame.f_lasti]
    return not {("COPY", 2), ("ROT_THREE", None)}.isdisjoint(done[-_CHAIN_STEPS:])  # the second is Python 3.10's


def called(rule: Callable[..., Any], arguments: Sequence[Any], expected: str) -> Any:
    """The rule's result. `expected` describes its arguments, in case it takes others."""
    try:
        return rule(*arguments)
    except TypeError as error:
        if error.__traceback__ and error.__traceback__.tb_next:  # the rule was entered
            raise
        raise SIPModelError(f"its rule cannot be called ({error}). It must take {expected}.") from None
