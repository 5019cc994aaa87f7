"""A search for second solutions of the state equations, by Newton's method from several starts.

An answer x and some uncertain points go in. If another solution within the states' bounds breaks a constraint, the
model is refused, since the answer holds on one branch only.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array, format_point
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.states import Root, is_plain
from pyomo_sip.reformulations.states.solutions import Solutions
from pyomo_sip.reformulations.states.structure import undetermined

_STARTS = 16
_APART = 1e-5  # relative: closer than this, two solutions or two values of a constraint are the same
_MOST_RIVALS = 64
_WORK = 200  # points times the square of a block's states. The last points, which are the support, are preferred


def require_one_branch(problem: Problem, solutions: Solutions, x: Array, every: Array) -> None:
    """Raise if a second solution is worse. A trajectory is exempt, since discretising causes its other roots."""
    for root in solutions.roots:
        if not problem.stages.timed.isdisjoint(root.states):
            continue
        system, points = root.system, every[-(_WORK // root.system.size**2 or 1) :]
        args = tape(problem.graph, root.args)(x, points).T
        with np.errstate(all="ignore"):
            own, others = system.solve(args)[:, None], system.from_other_starts(args, _STARTS)
            distances = (np.abs(others - own) / (np.abs(own) + system.units)).max(axis=2)
            rivals = np.argwhere((distances > _APART) & (system.excess(others) <= 0))
        rivals = rivals[
            np.unique(np.c_[rivals[:, 0], distances[tuple(rivals.T)].round(3)], axis=0, return_index=True)[1]
        ]
        for i, j in rivals[:: len(rivals) // _MOST_RIVALS + 1]:
            name = _broken_by(problem, solutions, root, x, points[i], others[i, j])
            if name is not None:
                raise undetermined(
                    problem,
                    root.states,
                    f"at the uncertain point {format_point(points[i])} both {format_point(own[i, 0])} and "
                    f"{format_point(others[i, j])} solve them within the bounds, and the second is worse for '{name}'",
                    "Give the states bounds that leave only the solution that you mean.",
                )


def _broken_by(problem: Problem, solutions: Solutions, root: Root, x: Array, point: Array, rival: Array) -> str | None:
    """A constraint that the other solution `rival` breaks, if the states that follow from it are within bounds too."""
    graph, states, positions = problem.graph, problem.stages, list(solutions.nodes)
    nodes = list(solutions.nodes.values())
    given = {solutions.nodes[j]: graph.variable(j) for j in root.states}
    own, other = x.copy(), x.copy()
    other[root.states] = rival
    own[positions] = tape(graph, nodes)(x, point[None])[:, 0]
    other[positions] = tape(graph, substitute(graph, nodes, given))(other, point[None])[:, 0]
    if not all(v.lower <= other[j] <= v.upper or other[j] == own[j] for j, v in states.variables.items()):
        return None
    for constraint in problem.constraints:
        if (axes := states.axes.get(constraint.name)) is None:
            continue
        points = (
            constraint.region.landmarks().copy()
            if is_plain(constraint.region)
            else np.zeros((1, constraint.region.dim))
        )
        points[:, list(axes)] = point
        of = jacobian(graph, [constraint.body])
        (before, _), (after, entries) = of(own, points), of(other, points)
        before, after = (np.abs(values) if constraint.is_equality else values for values in (before, after))
        if (after > np.maximum(before, 0) + _APART * of.sizes(entries, np.maximum(abs(own), abs(other)))).any():
            return constraint.name
    return None
