"""`sigma_max` and `lambda_max`: the largest singular value and the largest eigenvalue of a matrix.

In: a matrix of numbers, expressions or `Complex` numbers. Out: a Pyomo expression, or a number if every entry is one.
"""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import NaryExpression_Mixin, Numeric_NPV_Mixin, NumericExpression
from pyomo.core.expr.numvalue import is_potentially_variable

from pyomo_sip.arrays import Array
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.spectra import Spectrum
from pyomo_sip.modeling.complex_numbers import as_complex
from pyomo_sip.modeling.functions import norm
from pyomo_sip.modeling.pyomo_internals import share_units

_ASYMMETRY = 1e-8  # of the largest entries in a row and a column; the inverse of a symmetric matrix has some


class SpectralExpression(NaryExpression_Mixin, NumericExpression):
    """Its arguments are the entries, in the order of its `spectrum`."""

    __slots__ = ("_args", "spectrum")
    PRECEDENCE = None

    def __init__(self, args: tuple[Any, ...], spectrum: Spectrum) -> None:
        self._args, self.spectrum = args, spectrum

    def create_node_with_local_data(self, args: Any, classtype: Any = None) -> Any:
        return (classtype or type(self))(tuple(args), self.spectrum)

    def getname(self, *args: Any, **kwds: Any) -> str:
        return self.spectrum.name

    def _apply_operation(self, result: Any) -> float:
        return float(self.spectrum.largest(np.array(result, dtype=float)))

    def _compute_polynomial_degree(self, result: Any) -> int | None:
        return 0 if all(degree == 0 for degree in result) else None

    def _to_string(self, values: list[str], verbose: bool, smap: Any) -> str:
        parts = np.array(values, dtype=object).reshape(-1, self.spectrum.rows, self.spectrum.columns)
        rows = "Complex(" + parts[0] + ", " + parts[1] + ")" if self.spectrum.is_complex else parts[0]
        return f"{self.getname()}([{', '.join('[' + ', '.join(row) + ']' for row in rows)}])"


class NPV_SpectralExpression(Numeric_NPV_Mixin, SpectralExpression):  # noqa: N801 (as Pyomo names its own)
    __slots__ = ()


for _kind in (SpectralExpression, NPV_SpectralExpression):
    share_units(_kind, lambda node: sum(arg for arg in node.args if type(arg) is not float or arg))


def require_hermitian(spectrum: Spectrum, entries: Array) -> None:
    """Refuse `lambda_max` of a matrix that is not Hermitian with these entries, of which each column is one case."""
    matrices = spectrum.matrices(entries)
    sizes = np.sqrt(np.maximum(np.abs(matrices).max(axis=1), np.abs(matrices).max(axis=2)))
    differences = np.abs(matrices - matrices.conj().swapaxes(1, 2))
    for _, i, j in np.argwhere(differences > _ASYMMETRY * sizes[:, None] * sizes[:, :, None]):
        kind, part = ("Hermitian", "M.conj().T") if spectrum.is_complex else ("symmetric", "M.T")
        fault = f"the entries [{i}][{j}] and [{j}][{i}] do not match" if i != j else f"the entry [{i}][{i}] is not real"
        raise SIPModelError(
            f"lambda_max needs a {kind} matrix, and {fault}. For a {kind} unknown, use each Var on both sides of the "
            f"diagonal. For the {kind} part of a NumPy array M, write (M + {part}) / 2. For its gain, use sigma_max."
        )


def _entries(name: str, given: Any) -> Array:
    """The matrix as an array of `Complex` numbers."""
    if np.ma.is_masked(given):
        raise SIPModelError(f"{name} was given a masked entry. Give a number in its place.")
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    is_listed = isinstance(rows, (list, tuple)) and all(
        isinstance(row, (list, tuple)) or getattr(row, "ndim", 0) == 1 for row in rows
    )
    if not is_listed or len({len(row) for row in rows}) != 1 or not len(rows[0]):
        raise SIPModelError(
            f"{name} takes a matrix: a list of rows of equal length, or a NumPy array with two axes. For an indexed "
            "component, write [[m.X[i, j] for j in columns] for i in rows]. For a vector, use norm."
        )
    matrix = np.empty((len(rows), len(rows[0])), dtype=object)
    for i, j in np.ndindex(matrix.shape):
        entry = matrix[i, j] = None if np.ma.is_masked(rows[i][j]) else as_complex(rows[i][j])
        if entry is None or any(isinstance(part, Real) and not np.isfinite(float(part)) for part in _parts(entry)):
            raise SIPModelError(
                f"{name} was given {rows[i][j]!r} as the entry [{i}][{j}]. Each must be a finite number, a scalar "
                "expression or a Complex. To join blocks, use numpy.block."
            )
    return matrix


def _parts(entry: Any) -> tuple[Any, Any]:
    return entry.real, entry.imag


def _largest(name: str, matrix: Array) -> Any:
    real, imaginary = zip(*map(_parts, matrix.flat), strict=True)
    spectrum = Spectrum(
        name, len(matrix), len(matrix[0]), not all(isinstance(part, Real) and not part for part in imaginary)
    )
    args = tuple(float(part) if isinstance(part, Real) else part for part in real + imaginary * spectrum.is_complex)
    if len(args) == 1:
        return args[0]
    if any(type(arg) is not float for arg in args):
        return (SpectralExpression if any(map(is_potentially_variable, args)) else NPV_SpectralExpression)(
            args, spectrum
        )
    if name == "lambda_max":
        require_hermitian(spectrum, np.array(args)[:, None])
    return float(spectrum.largest(np.array(args)))


def sigma_max(M: Any) -> Any:  # noqa: N803
    """The largest singular value of a matrix, as a Pyomo expression. It is convex where M is linear in the variables.

    Args:
        M: A list of rows, or a NumPy array with two axes. Its entries are numbers, expressions or `Complex` numbers.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from pyomo_sip import Complex, sigma_max
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=4)
        >>> round(pyo.value(sigma_max([[Complex(3, m.x), 0], [0, 2]])), 6)
        5.0
    """
    matrix = _entries("sigma_max", M)
    if min(matrix.shape) > 1:
        return _largest("sigma_max", matrix)
    return norm([part for entry in matrix.flat for part in _parts(entry)])


def lambda_max(M: Any) -> Any:  # noqa: N803
    """The largest eigenvalue of a symmetric or Hermitian matrix, as a Pyomo expression.

    It is convex where M is linear in the variables. `lambda_max(-M) <= 0` says that M is positive semidefinite.

    Args:
        M: A list of rows, or a NumPy array with two axes. Its entries are numbers, expressions or `Complex` numbers.

    Examples:
        >>> import pyomo.environ as pyo
        >>> from pyomo_sip import lambda_max
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(initialize=2)
        >>> round(pyo.value(lambda_max([[1, m.x], [m.x, 1]])), 6)
        3.0
    """
    matrix = _entries("lambda_max", M)
    if len(matrix) != len(matrix[0]):
        raise SIPModelError(
            f"lambda_max needs a square matrix, not {len(matrix)} by {len(matrix[0])}. For its gain, use sigma_max."
        )
    return _largest("lambda_max", matrix)
