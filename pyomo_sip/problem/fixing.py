"""Fixing variables: a `Problem` and some of its variables' values go in, and the problem in the others comes out.

The values replace the variables in every expression, so the rules of convexity see what is left.
"""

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
    """`values` is by position. All variables keep their positions, so an x of the result is one of the problem."""
    graph = problem.graph
    numbers = {graph.variable(j): graph.constant(value) for j, value in values.items()}
    result = with_bodies(problem, substitute(graph, problem.bodies(), numbers))
    for j, value in values.items():
        result.variables[j] = replace(problem.variables[j], lower=value, upper=value, integer=False, stands_for=None)
    return result


def with_start(problem: Problem, x: Array) -> Problem:
    pairs = zip(problem.variables, x.tolist(), strict=True)
    return replace(problem, variables=[replace(variable, start=at, stands_for=None) for variable, at in pairs])
