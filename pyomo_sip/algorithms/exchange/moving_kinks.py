"""Kinks of f that move with x, as at a free knot, in |x + u| >= 1 or on the edge of a moving Region.

If the worst u lies on one, fixed points converge only linearly. The discretised problem also has spurious local minima
where two of its constraints meet, and their multipliers say nothing about the SIP. `descent.py` solves such a problem.
In go a problem and a solution, and out comes whether they have such a kink.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms import ATOMS, Continuity, continuity_of
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import NO_POINT, tape
from pyomo_sip.lower_level.tracking import branching_nodes
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.problem import Problem, SemiInfinite
from pyomo_sip.problem.spreading import fixed_sample
from pyomo_sip.relaxation.solution import Solution
from pyomo_sip.tolerances import BESIDE

_ON_A_KINK = 10 * BESIDE


def _moving_kinks(problem: Problem, constraint: SemiInfinite) -> list[Node]:
    graph = problem.graph
    if constraint.region.is_finite or graph.u_degree[constraint.body] <= 1:
        return []
    mixed = graph.below([constraint.body], lambda node: graph.x_degree[node] and graph.u_degree[node])
    return [node for node in mixed if continuity_of(graph.ops[node]) is not Continuity.SMOOTH]


def _distances(graph: Graph, kink: Node, x: Array, points: Array) -> Array:
    """From the kink, at each point, in the units of its arguments. It counts as 0 if the function does not say."""
    atom = ATOMS[graph.ops[kink]]
    if not atom.to_kink:
        return np.zeros(len(points))
    return atom.with_data(atom.to_kink, [graph.data[kink]])(tape(graph, graph.args[kink])(x, points))


def binding_cuts(solution: Solution) -> Cuts:
    return [points[weights > 0] for points, weights in zip(solution.cuts, solution.outcome.multipliers, strict=True)]


def rests_on_a_moving_kink(problem: Problem, solution: Solution) -> bool:
    """Whether a cut with a multiplier lies on such a kink."""
    graph, x = problem.graph, solution.x
    for constraint, points in zip(problem.constraints, binding_cuts(solution), strict=True):
        for kink in _moving_kinks(problem, constraint) if len(points) else ():
            distances = _distances(graph, kink, x, np.vstack([points, fixed_sample(graph, constraint)]))
            if (distances[: len(points)] <= _ON_A_KINK * np.nanmax(distances)).any():
                return True
    return False


def has_moving_branches(problem: Problem, constraint: SemiInfinite) -> bool:
    """Whether some kink that moves is the largest of several branches, so that a peak can be followed along it."""
    return any(kink in branching_nodes(problem.graph, [constraint.body]) for kink in _moving_kinks(problem, constraint))


@np.errstate(all="ignore")
def is_on_a_kink_in_x(problem: Problem, x: Array, magnitudes: Array) -> bool:
    """Whether a kink that is free of u lies at x, so that a gradient there is no evidence."""
    graph, aside = problem.graph, x + magnitudes * np.random.default_rng(0).standard_normal(len(x))
    nodes = graph.below(problem.bodies(), graph.x_degree.__getitem__)
    return any(
        _distances(graph, kink, x, NO_POINT) <= _ON_A_KINK * _distances(graph, kink, aside, NO_POINT)
        for kink in nodes
        if not graph.u_degree[kink] and continuity_of(graph.ops[kink]) is not Continuity.SMOOTH
    )
