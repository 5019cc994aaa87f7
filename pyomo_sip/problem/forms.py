"""Curtis-Reid scaling of the variables, by least squares on the coefficients' logarithms.

`Forms` takes a problem's structure and sample points, and `Forms.units` returns a power of two for each variable. The
coefficients are those of the largest affine subexpressions. They do not depend on a start value, whereas the gradient
of a nonlinear function may vanish at the start.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.algebra import terms
from pyomo_sip.expressions.atoms import is_dimensionless
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.jacobian import Jacobian, jacobian
from pyomo_sip.problem.structure import Structure
from pyomo_sip.tolerances import HORIZON

_SWEEPS, _CONVERGED = 8, 0.05  # the most sweeps, and the change in powers of two at which they have converged
_PLAIN = 5.0  # a unit within this many powers of two of 1 is left at 1
_OUTLIER = 10.0  # powers of two: a term this far from its neighbours counts half
_NEGLIGIBLE = 2.0  # the same for one below them, as t**19 is at most points
# Weights in the fit: a cost may be a penalty, and a bound or an integer's coefficient may be a big M.
_COST, _HINT = 0.1, 0.01
_FREE = (-np.inf, np.inf)
_POWERS = ("square", "power", "pow")
_WIDEST = 200.0
_CONFLICT, _RESIDUE = 20.0, 30.0  # powers of two


def power_of_two(values: Array) -> Array:
    """Round to the nearest powers of two, by which numbers can be scaled without rounding error."""
    return np.exp2(np.round(np.log2(values)))


def affine_parts(graph: Graph, bodies: Sequence[Node]) -> dict[Node, bool]:
    """Return the largest affine subexpressions of the bodies, and whether each must be dimensionless.

    It must in exp(a), and where its power is added to 1, as in 1 - (v / c)**2 or sqrt(1 + (w * tau)**2).
    """
    found: dict[Node, bool] = {}
    degrees, pending, seen = graph.x_degree, [(body, False) for body in bodies], set[Node]()
    while pending:
        node, is_pure = pending.pop()
        if degrees[node] == 1:
            if is_pure or graph.ops[node] != "x":
                found[node] = is_pure or found.get(node, False)
        elif degrees[node] and node not in seen:
            seen.add(node)
            if graph.ops[node] == "linear":
                summands, offset = terms(graph, node)
                pending.append(
                    (graph.linear([(w, n) for n, w in summands.items() if degrees[n] <= 1], offset), is_pure)
                )
                pending += [(s, abs(offset) == 1 == abs(w)) for s, w in summands.items() if degrees[s] > 1]
            else:
                op, args = graph.ops[node], graph.args[node]
                is_pure = is_dimensionless(op) or (is_pure and op in _POWERS) or (op == "norm" and graph.one in args)
                pending += [(arg, is_pure) for arg in args]
    return found


@dataclass(frozen=True)
class Group:
    """Affine expressions, each with its largest constant (`levels`) and coefficients at the sample points."""

    of: Jacobian
    constraint: int | None
    levels: Array
    slopes: Array
    violations: Array
    """The violation of each expression at x = 0, if it is a whole constraint, and otherwise 0."""
    has_room: Array
    """Whether each expression is a whole constraint, and lies strictly within its limits at x = 0."""


class _Sums(NamedTuple):
    """Sums whose terms are to be balanced: a sparse matrix of coefficients, the constants, and weights in the fit."""

    rows: Array
    columns: Array
    slopes: Array
    levels: Array
    importance: float = 1.0
    importance_of_levels: Array | float = 1.0


class Forms:
    def __init__(self, structure: Structure, probes: list[Array]) -> None:
        self._structure, problem = structure, structure.problem
        graph, self._origin = problem.graph, np.zeros(problem.size)
        self.groups: list[Group] = []
        if structure.is_conic and problem.rows:
            free = np.full(len(structure.entries), np.inf)
            limits = np.append(structure.row_bounds[0], -free), np.append(structure.row_bounds[1], free)
            self._add(structure.of_rows, None, NO_POINT, np.abs(finite_or(np.array(limits), 0.0)).max(axis=0), limits)
        elif not structure.is_conic:
            curved = [structure.rest] if graph.x_degree[structure.rest] > 2 else []
            sides = {r.body: max(abs(b) for b in (r.lower, r.upper, 0) if abs(b) < np.inf) for r in problem.rows}
            parts = affine_parts(graph, [*curved, *sides])
            floors = np.array([max(sides.get(node, 0.0), is_pure) for node, is_pure in parts.items()])
            self._add(jacobian(graph, list(parts)), None, NO_POINT, floors)
        for i, (form, own) in enumerate(zip(structure.forms, structure.of_constraints, strict=True)):
            if form and own:
                parts = {} if own.is_affine else affine_parts(graph, form)
                of = own if own.is_affine else jacobian(graph, list(parts))
                self._add(
                    of,
                    i,
                    probes[i],
                    np.array(list(parts.values()) or 0.0, dtype=float),
                    (-np.inf, 0.0) if form[1:] == [] and of is own else _FREE,
                )

    def _add(self, of: Jacobian, constraint: int | None, points: Array, floors: Array, limits: Any = _FREE) -> None:
        if len(of.columns):
            values, entries = (finite_or(array, 0.0) for array in of(self._origin, points))
            excess = np.maximum(values.max(axis=1) - limits[1], limits[0] - values.min(axis=1))
            levels = np.maximum(np.abs(values).max(axis=1), floors)
            violations, has_room = np.maximum(excess, 0.0), (excess < 0) & (excess > -np.inf)
            self.groups.append(Group(of, constraint, levels, np.abs(entries).max(axis=1), violations, has_room))

    def _sums(self) -> list[_Sums]:
        structure, size = self._structure, len(self._origin)
        sums = []
        for group in self.groups:
            # A norm's entries are as large as what bounds it, so they count as terms of one sum.
            heads, levels = np.arange(group.of.count), np.zeros(group.of.count)
            if group.of is structure.of_rows:
                heads[len(structure.heads) :] = structure.owners
            elif group.constraint is not None and group.of is structure.of_constraints[group.constraint]:
                heads[:] = 0
            np.maximum.at(levels, heads, group.levels)
            # The limit of an ordinary row that has room at x = 0 may stand for "none", as a bound may.
            of_levels = np.where(group.has_room, _HINT, 1.0) if group.constraint is None else 1.0
            sums.append(_Sums(heads[group.of.rows], group.of.columns, group.slopes, levels, 1.0, of_levels))
        of, every, together = structure.of_objective, np.arange(size), np.zeros(size, dtype=int)
        values, entries = (finite_or(array[:, 0], 0.0) for array in of(self._origin))
        is_rest = of.rows == 0
        costs = np.bincount(of.columns[is_rest], np.abs(entries[is_rest]), size)
        if len(structure.roots):
            slopes = entries[~is_rest] * structure.roots[of.rows[~is_rest] - 1]
            level = np.sqrt(np.square(values[1:] * structure.roots).sum(keepdims=True))
            sums.append(_Sums(together, every, np.sqrt(np.bincount(of.columns[~is_rest], slopes**2, size)), level))
        if structure.hessian is not None:
            roots = np.sqrt(np.abs(structure.hessian.diagonal()))
            sums.append(_Sums(together, every, roots, (costs / np.where(roots > 0, roots, np.inf)).max(keepdims=True)))
        if structure.problem.graph.x_degree[structure.rest] <= 2:
            sums.append(_Sums(together, every, costs, np.zeros(1), _COST))
        reach = np.abs(finite_or(np.array(structure.problem.bounds), 0.0)).max(axis=0)
        bounded = np.flatnonzero((reach > 0) & (reach < HORIZON))
        return [*sums, _Sums(np.arange(len(bounded)), bounded, np.ones(len(bounded)), reach[bounded], _HINT)]

    def units(self) -> Array:
        """Return the units in which the terms of each sum, including its constant, are most nearly equal.

        The constants form one more column. The integer variables share that column, since their unit is fixed at 1.
        So do the values of a trajectory share one, or the unequal weights of a collocation formula would make its unit
        grow by a factor at each finite element.
        """
        problem, size, count, sums = self._structure.problem, len(self._origin), 0, self._sums()
        numbers = np.concatenate([array for own in sums for array in (own.slopes, own.levels)])
        if np.abs(np.log2(numbers[numbers > 0])).max(initial=0.0) <= _PLAIN:
            return np.ones(size)
        parts = []
        for rows, columns, slopes, levels, importance, of_levels in sums:
            # Normalise the weights, so that a thousand rows on a grid count no more than one objective.
            parts.append((rows + count, columns, slopes, importance / np.bincount(columns)[columns]))
            own, share = np.arange(len(levels)), of_levels * importance / max(len(levels), 1)
            parts.append((own + count, np.full(len(own), size), levels, np.full(len(own), share)))
            count += len(levels)
        rows, columns, slopes, importances = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        kept = slopes > 0
        kept &= np.bincount(rows[kept], minlength=count)[rows] > 1
        rows, columns, logs, importances = rows[kept], columns[kept], np.log2(slopes[kept]), importances[kept]
        if not len(logs) or np.abs(logs).max() <= _PLAIN:
            return np.ones(size)
        is_integer = np.append(problem.integer, False)[columns]
        firsts: dict[int, int] = {}
        times = enumerate(variable.trajectory for variable in problem.variables)
        shared = np.array([j if own is None else firsts.setdefault(own, j) for j, own in times] + [size])
        columns = np.where(is_integer, size, shared[columns])
        importances = np.where(is_integer, _HINT * importances, importances)
        of_columns, misfit = _fit(rows, columns, logs, importances, size + 1)
        if misfit > _CONFLICT and not (is_kept := ~_is_residue(rows, columns, logs)).all():
            rows, columns, logs, importances = rows[is_kept], columns[is_kept], logs[is_kept], importances[is_kept]
            of_columns = _fit(rows, columns, logs, importances, size + 1)[0]
        is_known = np.bincount(columns, minlength=size + 1) > 0
        powers = np.clip((of_columns - of_columns[size])[:size] * is_known[:size], -_WIDEST, _WIDEST)[shared[:-1]]
        powers += self._shortfalls(np.exp2(powers))
        reach = np.maximum(-problem.bounds[0], problem.bounds[1])
        powers = np.minimum(powers, np.log2(np.where(reach > 0, reach, 1.0)))
        return np.where((np.abs(powers) <= _PLAIN) | problem.integer, 1.0, np.exp2(np.round(powers)))

    def _shortfalls(self, units: Array) -> Array:
        """Return the powers of two by which units must grow for x to make up a constraint's violation at x = 0."""
        powers = np.zeros(len(units))
        for group in self.groups:
            if group.violations.any():
                reach = np.bincount(group.of.rows, group.slopes * units[group.of.columns], group.of.count)
                short = np.log2(np.maximum(group.violations / np.where(reach > 0, reach, np.inf), 1.0))
                np.maximum.at(powers, group.of.columns, (short * (short > _OUTLIER))[group.of.rows])
        return powers


def outlying(excess: Array) -> Array:
    """By what to divide the weight of a term that is this many powers of two above its neighbours."""
    return np.asarray(1 + np.square(excess / np.where(excess > 0, _OUTLIER, _NEGLIGIBLE)))


def _fit(rows: Array, columns: Array, logs: Array, importances: Array, size: int) -> tuple[Array, float]:
    """The columns' logarithms, and the largest distance of a scaled entry from its row's level.

    Outliers are down-weighted. So where coefficients conflict, as when 1e-30 means "zero" and 1e30 "no limit", those
    nearest to the model's own units decide.
    """
    count = int(rows.max()) + 1
    of_rows, of_columns = _means(rows, logs, importances, count), np.zeros(size)
    for _ in range(_SWEEPS):
        excess = logs + of_columns[columns] - of_rows[rows]
        weights = importances / outlying(excess)
        before, of_columns = of_columns, _means(columns, of_rows[rows] - logs, weights, size)
        of_rows = _means(rows, logs + of_columns[columns], weights, count)
        if np.abs(of_columns - before).max() <= _CONVERGED:
            break
    else:
        # A sweep propagates a unit by only one row, so a chain of rows needs a full least-squares solve.
        of_columns += _least_squares(rows, columns, logs + of_columns[columns] - of_rows[rows], weights, size)
        of_rows = _means(rows, logs + of_columns[columns], weights, count)
    return of_columns, float(np.abs(logs + of_columns[columns] - of_rows[rows]).max())


def _is_residue(rows: Array, columns: Array, logs: Array) -> Array:
    """Which entries are far smaller beside their row than their variable is elsewhere.

    That is what rounding leaves where terms cancel, as in u - centre at the centre. There may be too many for outliers.
    """
    of_rows, of_columns = np.full(rows.max() + 1, -np.inf), np.full(columns.max() + 1, -np.inf)
    np.maximum.at(of_rows, rows, logs)
    np.maximum.at(of_columns, columns, logs - of_rows[rows])
    return np.asarray(logs - of_rows[rows] < of_columns[columns] - _RESIDUE)


def _least_squares(rows: Array, columns: Array, excess: Array, weights: Array, size: int) -> Array:
    """The least changes of the columns' logarithms that, with those of the rows', cancel each entry's excess."""
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import lsqr

    roots, unknowns = np.sqrt(weights), np.append(columns, size + rows)
    # With each unknown scaled to the same length, far fewer iterations are needed.
    scales = 1 / np.sqrt(np.maximum(np.bincount(unknowns, np.tile(weights, 2)), 1e-300))
    matrix = csr_array((np.append(roots, -roots) * scales[unknowns], (np.tile(np.arange(len(rows)), 2), unknowns)))
    return (scales * lsqr(matrix, -roots * excess, iter_lim=20 * size)[0])[:size]


def _means(labels: Array, values: Array, weights: Array, count: int) -> Array:
    return np.bincount(labels, weights * values, count) / np.maximum(np.bincount(labels, weights, count), 1e-300)
