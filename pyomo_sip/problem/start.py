"""Safeguards for a start from which a back end cannot take a step: a problem goes in, and comes out with another.

A convex problem starts at the origin if its functions overflow, or nearly do, as exp(1e5 * x) does at x = 1. A
nonconvex one leaves the flat tail of a sigmoid, where it has no slope by which to step or to estimate its units.
"""

from __future__ import annotations

import numpy as np

from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.atoms.record import FALLING, REALS, RISING
from pyomo_sip.expressions.nodes import GENERAL
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.fixing import with_start
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.long_sums import vectorized_jacobian
from pyomo_sip.problem.problem import Problem
from pyomo_sip.problem.spreading import fixed_sample

_HUGE = 1e30
_LEVEL = 1e-6  # of a constraint's values: what a change of x by its own size must do to them


def with_moderate_start(problem: Problem) -> Problem:
    if not problem.start.any() or _largest_value(problem, problem.start) <= _HUGE:
        return problem
    at_origin = with_start(problem, np.zeros(problem.size), completes=True)
    return at_origin if _largest_value(problem, at_origin.start) <= _HUGE else problem


def with_sloping_start(problem: Problem) -> Problem:
    """Where sigmoids leave a whole constraint level, take a Gauss-Newton step to where their arguments are 0."""
    graph, start, slopes, arguments = problem.graph, problem.start, list[Array](), list[float]()
    for body, constraint in [*((row.body, None) for row in problem.rows), *((c.body, c) for c in problem.constraints)]:
        nodes = graph.below([body], lambda node: graph.x_degree[node] == GENERAL)
        if not (inner := [graph.args[node][0] for node in nodes if _is_sigmoid(graph.ops[node])]):
            continue
        points = fixed_sample(graph, constraint) if constraint else NO_POINT
        of = jacobian(graph, [body, *inner])
        values, entries = of(start, points)
        gradients = of.dense(entries, problem.size)
        sizes = np.maximum(np.abs(start), 1.0) * gradients[:, 1:].any(axis=(0, 1))
        is_level = (np.abs(gradients[:, 0]) @ sizes).max() < _LEVEL * np.abs(values[0]).max()
        if is_level and np.isfinite(gradients).all() and np.abs(values[1:]).min() > 1:
            slopes += list(gradients[:, 1:].mean(axis=0))
            arguments += values[1:].mean(axis=1).tolist()
    if not slopes:
        return problem
    x = np.clip(start - finite_or(np.linalg.lstsq(np.array(slopes), np.array(arguments))[0], 0.0), *problem.bounds)
    return with_start(problem, x, completes=True)


def _is_sigmoid(op: str) -> bool:
    atom = ATOMS.get(op)
    return bool(
        atom
        and atom.direction in (RISING, FALLING)
        and atom.is_dimensionless
        and atom.domain == REALS
        and np.isfinite(atom.range).all()
    )


def _largest_value(problem: Problem, x: Array) -> float:
    """Among the functions that are not quadratic. It is inf if one is undefined."""
    graph = problem.graph
    groups = [([problem.objective], None), ([row.body for row in problem.rows], None)]
    largest = 0.0
    for bodies, constraint in [*groups, *(([c.body], c) for c in problem.constraints)]:
        if GENERAL in map(graph.x_degree.__getitem__, bodies):
            points = fixed_sample(graph, constraint) if constraint else NO_POINT
            values = vectorized_jacobian(graph, bodies)(x, points)[0]
            largest = max(largest, float(finite_or(np.abs(values), np.inf).max()))
    return largest
