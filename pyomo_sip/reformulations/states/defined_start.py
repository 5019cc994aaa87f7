"""A start at which every function has a value: a problem goes in, and comes out with another start if it needs one.

A start that suits the nominal model need not suit other points of the set, as with log(z - p) at another p.
Gauss-Newton steps move the arguments into their domains, and random steps leave poles and states that do not exist.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms import ATOMS, may_be_undefined
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import NO_POINT, tape
from pyomo_sip.problem.fixing import with_start
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.states import is_plain
from pyomo_sip.reformulations.base import Reformulation

_PROBES = 8
_STEPS = 20
_INSIDE = 0.25  # of how far an argument lay outside its domain: how far inside it is put
_DRAWS = 60
_DISTANCES = (0.1, 1e3)  # of a variable's magnitude


class DefinedStart(Reformulation):
    """Only the start changes, and only if fewer functions are undefined at the new one."""

    def _rewritten(self, problem: Problem) -> Problem:
        if problem.is_linear:
            return problem
        groups = _risky_groups(problem)
        x, count = problem.start, _undefined(problem.graph, groups, problem.start)
        rng, (lower, upper) = np.random.default_rng(0), problem.bounds
        for draw in range(_DRAWS if count else 0):
            # A pole, or a state that does not exist, gives no gradient to follow, so the step is random.
            reach = np.minimum(np.maximum(np.abs(x), 1.0) * np.exp(rng.uniform(*np.log(_DISTANCES))), upper - lower)
            step = reach * rng.uniform(-1, 1, problem.size) * (rng.random(problem.size) < 0.7) * (draw > 0)
            trial = np.where((x + step < lower) | (x + step > upper), x - step / 2, x + step)
            trial = _into_domains(problem, groups, np.clip(trial, lower, upper))
            if (left := _undefined(problem.graph, groups, trial)) < count:
                x, count = trial, left
            if not count:
                break
        return problem if x is problem.start else with_start(problem, x, completes=True)


_Groups = list[tuple[list[Node], Array]]


def _risky_groups(problem: Problem) -> _Groups:
    """The operations on x that may be undefined, with the points to try them at. An Expr_if may guard its branches."""
    graph, rng = problem.graph, np.random.default_rng(0)
    bodies: dict[int, tuple[list[Node], Array]] = {0: (problem.bodies()[: 1 + len(problem.rows)], NO_POINT)}
    for constraint in problem.constraints:
        region = constraint.region
        if not is_plain(region):
            continue
        if id(region) not in bodies:
            bodies[id(region)] = [], np.vstack([region.landmarks(), region.sample(rng, _PROBES)])
        bodies[id(region)][0].append(constraint.body)
    groups = []
    for roots, points in bodies.values():
        nodes = graph.below(roots, lambda node: graph.x_degree[node] and graph.ops[node] != "select")
        groups.append(([n for n in nodes if may_be_undefined(graph.ops[n]) or graph.ops[n] == "implicit"], points))
    return [group for group in groups if group[0]]


def _undefined(graph: Graph, groups: _Groups, x: Array) -> int:
    return sum(int((~np.isfinite(tape(graph, nodes)(x, points))).sum()) for nodes, points in groups)


def _into_domains(problem: Problem, groups: _Groups, x: Array) -> Array:
    """x after the least Gauss-Newton steps that bring the arguments of logarithms, roots and the like inside."""
    graph, (lower, upper) = problem.graph, problem.bounds
    for _ in range(_STEPS):
        slopes, changes = [np.zeros((0, problem.size))], [np.zeros(0)]
        for nodes, points in groups:
            known = {n: ATOMS[graph.ops[n]].domain for n in nodes if graph.ops[n] in ATOMS}
            domains = {n: (domain.lower, domain.upper) for n, domain in known.items() if domain.has_ends}
            if not domains:
                continue
            of, (first, last) = jacobian(graph, [graph.args[n][0] for n in domains]), np.array([*domains.values()]).T
            values, entries = of(x, points)
            rows, inward = of.dense(entries, problem.size), np.clip(values.T, first, last) - values.T
            is_out = ~np.isfinite(tape(graph, list(domains))(x, points).T) & np.isfinite(inward + rows.sum(axis=2))
            further = np.where(inward == 0, np.where(values.T == last, -1.0, 1.0), inward) * _INSIDE
            slopes.append(rows[is_out])
            changes.append((inward + np.clip(further, (first - last) / 2, (last - first) / 2))[is_out])
        matrix, wanted = np.vstack(slopes), np.concatenate(changes)
        pull = wanted @ matrix
        matrix = matrix * ~(((x <= lower) & (pull < 0)) | ((x >= upper) & (pull > 0)))
        if not matrix.any():
            break
        x = np.clip(x + np.linalg.lstsq(matrix, wanted, rcond=None)[0], lower, upper)
    return x
