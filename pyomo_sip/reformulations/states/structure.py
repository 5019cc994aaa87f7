"""The block triangular form of the state equations, by bipartite matching and strongly connected components.

The equations and the states go in. Square blocks come out, in an order in which they can be solved. States that the
equations do not determine are refused by name.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.errors import SIPModelError
from pyomo_sip.expressions.deadline import affordable
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.matrices import Matrix
from pyomo_sip.problem.problem import Problem

_TRIES = 4  # random places at which the Jacobian is looked at, since it may be singular at any special one
_NEARBY = 0.01  # of a variable's size: how far from the start they lie
_DEPENDENT = 1e-9  # of an equation's length: what is left of it beside the earlier ones
_SINGULAR = 1e-14
_NAMED = 6


@dataclass(frozen=True)
class Block:
    """As many equations as states, which have to be solved together."""

    equations: list[Node]
    states: list[int]


def listed(problem: Problem, positions: Sequence[int]) -> str:
    names = ", ".join(f"'{problem.variables[j].name}'" for j in positions[:_NAMED])
    return names + (f" and {len(positions) - _NAMED} more" if len(positions) > _NAMED else "")


def undetermined(problem: Problem, positions: Sequence[int], why: str, remedy: str = "") -> SIPModelError:
    remedy = remedy or "Add the missing equality, fix an initial value, or make a state `recourse` or a decision."
    return SIPModelError(
        f"The equalities do not determine the state{'s' * (len(positions) > 1)} {listed(problem, positions)}: {why}. "
        f"{remedy}"
    )


def equilibrated(matrix: Array) -> Array:
    for axis in (1, 0, 1):
        largest = np.abs(matrix).max(axis=axis, keepdims=True)
        matrix = matrix / np.where(largest > 0, largest, 1.0)
    return matrix


def is_affine_in(graph: Graph, equation: Node, positions: Sequence[int]) -> bool:
    slopes = partials(graph, [equation], "x")[0]
    return set(graph.leaves([slopes[j] for j in positions if j in slopes], "x")).isdisjoint(positions)


def blocks(problem: Problem, equations: Sequence[Node], states: Sequence[int], points: Array) -> list[Block]:
    """The blocks, each of which uses only the states of earlier ones. Equations beyond those needed are left out."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    graph, column = problem.graph, {position: j for j, position in enumerate(states)}
    slopes = [{column[j]: node for j, node in row.items() if j in column} for row in partials(graph, equations, "x")]
    places = np.array([(i, j) for i, row in enumerate(slopes) for j in row], dtype=np.int32).reshape(-1, 2).T
    shape = len(equations), len(states)
    incidence = csr_array((np.ones(places.shape[1]), tuple(places)), shape)
    _require_matching(problem, incidence, states)

    nodes = [node for row in slopes for node in row.values()]
    jacobians = [csr_array((entries, tuple(places)), shape) for entries in _sampled_values(problem, nodes, points)]
    chosen = np.arange(len(equations))
    if len(equations) > len(states) and jacobians:
        is_curved = [not is_affine_in(graph, equation, states) for equation in equations]
        order = np.argsort(is_curved, kind="stable")
        chosen = max((_independent(jacobian.toarray(), order) for jacobian in jacobians), key=len)
        if len(chosen) < len(states):
            raise _singular(problem, jacobians[0].toarray(), states)
    row_of = chosen[maximum_bipartite_matching(incidence[chosen], perm_type="row")]

    found = []
    for members in _in_order(incidence[row_of]):
        rows, positions = row_of[members], [states[j] for j in members]
        squares = (equilibrated(_part(jacobian, rows, members)) for jacobian in jacobians)
        if jacobians and not any(
            np.linalg.svd(affordable(square), compute_uv=False)[-1] > _SINGULAR for square in squares
        ):
            raise _singular(problem, _part(jacobians[0], rows, members), positions)
        found.append(Block([equations[i] for i in rows], positions))
    return found


def _part(matrix: Matrix, rows: Array, columns: list[int]) -> Array:
    return np.array([[matrix[rows[0], columns[0]]]]) if len(rows) == 1 else matrix[rows][:, columns].toarray()


def _require_matching(problem: Problem, incidence: Matrix, states: Sequence[int]) -> None:
    """Refuse states that are left unmatched, and name all that an alternating path reaches from them."""
    from scipy.sparse.csgraph import maximum_bipartite_matching

    row_of = maximum_bipartite_matching(incidence, perm_type="row") if incidence.nnz else np.full(len(states), -1)
    free = np.flatnonzero(row_of < 0).tolist()
    if not free:
        return
    missing, state_of, by_state = len(free), {row: j for j, row in enumerate(row_of.tolist())}, incidence.tocsc()
    for j in free:
        rows = by_state.indices[by_state.indptr[j] : by_state.indptr[j + 1]].tolist()
        free += [state_of.pop(row) for row in rows if row in state_of]
    why = f"{missing} equation{'s are' if missing > 1 else ' is'} missing"
    raise undetermined(problem, [states[j] for j in free], why)


def _sampled_values(problem: Problem, nodes: list[Node], points: Array) -> list[Array]:
    """The nodes' values at those of a few random places where all are defined."""
    rng, (lower, upper), start = np.random.default_rng(0), problem.bounds, problem.start
    reach = np.minimum(np.where(start == 0, 1.0, _NEARBY * np.abs(start)), (upper - lower) / 2)
    samples = []
    for point in points[rng.integers(len(points), size=_TRIES)]:
        step = reach * rng.uniform(0.1, 1.0, problem.size)
        samples.append(
            tape(problem.graph, nodes)(np.where(start + step < upper, start + step, start - step), point[None])
        )
    return [sample[:, 0] for sample in samples if np.isfinite(sample).all()]


def _independent(matrix: Array, order: Array) -> Array:
    """The rows that, taken in this order, are no combination of earlier ones."""
    matrix, basis, kept = equilibrated(matrix), np.zeros((matrix.shape[1],) * 2), list[int]()
    for i in order.tolist():
        rest, earlier = matrix[i], basis[: len(kept)]
        for _ in range(2):  # once is not orthogonal to rounding
            rest = rest - (earlier @ rest) @ earlier
        if len(kept) < len(basis) and (length := np.linalg.norm(rest)) > _DEPENDENT:
            basis[len(kept)] = rest / length
            kept.append(i)
    return np.array(kept, dtype=int)


def _singular(problem: Problem, jacobian: Array, states: Sequence[int]) -> SIPModelError:
    direction = np.abs(np.linalg.svd(affordable(equilibrated(jacobian)))[2][-1])
    free = [states[j] for j in np.flatnonzero(direction > _DEPENDENT).tolist()]
    return undetermined(problem, free, "their equations are not independent")


def _in_order(uses: Matrix) -> list[list[int]]:
    """The strongly connected components of a square matrix, each after those that it uses."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(uses, connection="strong")
    members: list[list[int]] = [[] for _ in range(count)]
    needs: dict[int, set[int]] = {label: set() for label in range(count)}
    for j, label in enumerate(labels.tolist()):
        members[label].append(j)
        needs[label] |= set(labels[uses.indices[uses.indptr[j] : uses.indptr[j + 1]]].tolist()) - {label}
    return [members[label] for label in TopologicalSorter(needs).static_order()]
