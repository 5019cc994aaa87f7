"""Functions that Pyomo lacks: `maximum`, `minimum`, `norm`, and any other that has a record in `expressions/atoms`.

In: numbers or Pyomo expressions. Out: a Pyomo expression, or a number if every argument is one.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core import quicksum, sqrt
from pyomo.core.expr.numeric_expr import (
    AbsExpression,
    MaxExpression,
    MinExpression,
    NPV_MaxExpression,
    NPV_MinExpression,
    NPV_UnaryFunctionExpression,
    UnaryFunctionExpression,
)
from pyomo.core.expr.numvalue import NumericValue, is_potentially_variable

from pyomo_sip.errors import SIPModelError
from pyomo_sip.modeling.complex_numbers import Complex


def _is_missing(entry: Any) -> bool:
    """Python's `max` would drop such an entry or keep it, depending on its position."""
    return (isinstance(entry, Real) and math.isnan(entry)) or getattr(entry, "mask", None) is not None


def _entries(given: Any, name: str) -> list[Any]:
    is_indexed = isinstance(given, Mapping) or (hasattr(given, "index_set") and given.is_indexed())
    if is_indexed:
        given = given.values()
    entries = list(given) if isinstance(given, Iterable) and not isinstance(given, NumericValue) else [given]
    if not entries:
        raise SIPModelError(f"{name} was given nothing. Pass at least one term.")
    if any(isinstance(entry, (list, tuple)) or getattr(entry, "ndim", 0) for entry in entries):
        gain = " For its induced 2-norm, use sigma_max." * (name == "norm")
        raise SIPModelError(
            f"{name} takes a vector, and was given a matrix. For all its entries, use numpy.ravel.{gain}"
        )
    if any(not isinstance(entry, NumericValue) and _is_missing(entry) for entry in entries):
        raise SIPModelError(f"{name} was given NaN or a masked entry. Leave it out, or give a number in its place.")
    return entries


def _extreme(terms: list[Any], of_numbers: Any, of_parameters: Any, of_variables: Any) -> Any:
    if len(terms) == 1 or not any(isinstance(term, NumericValue) for term in terms):
        return of_numbers(terms)
    return (of_variables if any(map(is_potentially_variable, terms)) else of_parameters)(tuple(terms))


def maximum(*terms: Any) -> Any:
    """The largest of the terms, as a Pyomo expression. Python's `max` cannot compare expressions.

    Args:
        *terms: Numbers or expressions, given one by one or as one iterable, such as an indexed Var.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from pyomo_sip import maximum
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=-2)
        >>> pyo.value(maximum(m.x, m.x**2, 0))
        4
    """
    return _extreme(_entries(terms[0] if len(terms) == 1 else terms, "maximum"), max, NPV_MaxExpression, MaxExpression)


def minimum(*terms: Any) -> Any:
    """The smallest of the terms, as a Pyomo expression. Python's `min` cannot compare expressions.

    Args:
        *terms: Numbers or expressions, given one by one or as one iterable, such as an indexed Var.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from pyomo_sip import minimum
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var([1, 2], initialize={1: 5, 2: 3})
        >>> pyo.value(minimum(m.x))
        3
    """
    return _extreme(_entries(terms[0] if len(terms) == 1 else terms, "minimum"), min, NPV_MinExpression, MinExpression)


def norm(v: Any, p: float = 2) -> Any:
    """The p-norm of a vector, as a Pyomo expression. It is convex where the entries are linear in the variables.

    Args:
        v: Numbers, expressions or `Complex` numbers, as a sequence, a dict or an indexed component.
        p: A number from 1 to `math.inf`.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from pyomo_sip import norm
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var([1, 2], initialize={1: 3, 2: -4})
        >>> pyo.value(norm(m.x)), pyo.value(norm(m.x, 1))
        (5.0, 7)
    """
    entries = _entries(v, "norm")
    if not (isinstance(p, (int, float)) and p >= 1):
        raise SIPModelError(f"norm needs a number p from 1 to math.inf, not {p!r}.")
    if p == 2:
        entries = [part for z in entries for part in ((z.real, z.imag) if isinstance(z, (Complex, complex)) else (z,))]
        return sqrt(quicksum(entry**2 for entry in entries))
    if p == math.inf:
        return maximum([abs(entry) for entry in entries])
    return quicksum(abs(entry) ** p for entry in entries) ** (1 / p)


def applied(name: str, argument: Any, evaluate: Callable[[float], float] | None = None) -> Any:
    """The function of one argument that has this name in `ATOMS`, as `pyo.exp` is for the record "exp".

    An array or a list gives an array. `evaluate` is the function on numbers, where the record needs data as well.
    """
    evaluate = evaluate or partial(_value_of, name)  # so that the expression pickles
    if isinstance(argument, (np.ndarray, list, tuple)):
        if np.ma.is_masked(argument):
            raise SIPModelError(f"{name} was given a masked entry. Leave it out, or give a number in its place.")
        entries = np.asarray(argument, dtype=object)
        return np.reshape([applied(name, entry, evaluate) for entry in entries.flat], entries.shape)[()]
    if isinstance(argument, Real):
        return evaluate(float(argument))
    if not isinstance(argument, NumericValue):
        raise SIPModelError(
            f"{name} was given a {type(argument).__name__}. Pass a real number, an expression, or an array of those."
        )
    kind = UnaryFunctionExpression if is_potentially_variable(argument) else NPV_UnaryFunctionExpression
    return kind((argument,), name, evaluate)


@np.errstate(all="ignore")
def _value_of(name: str, number: float) -> float:
    from pyomo_sip.expressions.atoms import ATOMS  # not at start-up

    return float(ATOMS[name].value(np.float64(number)))


def abs_as_root(node: Any, args: Sequence[Any]) -> Any:
    """Replace abs(a) by sqrt(a**2), as a rule for `rewritten`. Pyomo's interface to SCIP does not know `abs`."""
    return sqrt(args[0] ** 2) if isinstance(node, AbsExpression) else None
