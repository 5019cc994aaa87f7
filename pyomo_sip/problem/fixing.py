"""Edits of a `Problem`, each of which returns a new one: other bodies, fixed variables, or another start."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.problem.problem import Problem


def with_bodies(problem: Problem, bodies: Iterable[Node]) -> Problem:
    """The problem with these in place of its `bodies()`."""
    new = iter(bodies)
    objective, rows = next(new), [replace(row, body=next(new)) for row in problem.rows]
    constraints = [replace(constraint, body=next(new)) for constraint in problem.constraints]
    return replace(problem, objective=objective, variables=problem.variables[:], rows=rows, constraints=constraints)


def with_fixed(problem: Problem, values: Mapping[int, float]) -> Problem:
    """The `values`, by position, replace their variables in every expression, so the convexity rules see what is left.

    All variables keep their positions, so an x of the result is one of the problem.
    """
    graph = problem.graph
    numbers = {graph.variable(j): graph.constant(value) for j, value in values.items()}
    result = with_bodies(problem, substitute(graph, problem.bodies(), numbers))
    for j, value in values.items():
        result.variables[j] = replace(problem.variables[j], lower=value, upper=value, integer=False, stands_for=None)
    return result


def with_start(problem: Problem, x: Array, completes: bool = False) -> Problem:
    """If it `completes` x, each auxiliary variable starts at the value that it stands for instead."""
    pairs = zip(problem.variables, x.tolist(), strict=True)
    variables = [replace(v, start=at, stands_for=v.stands_for if completes else None) for v, at in pairs]
    return replace(problem, variables=variables)
