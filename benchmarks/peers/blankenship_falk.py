"""Blankenship and Falk's loop as a textbook has it, with SCIP at its default settings for both of its problems.

Solve the problem on finitely many points globally, maximise each constraint at that x globally, add the maximisers, and
repeat. A min-max problem stops when its bounds have met. Any other stops at a small violation, with no upper bound.
"""

import math
import time
from collections.abc import Callable
from functools import reduce
from types import SimpleNamespace
from typing import Any

import pyscipopt

from benchmarks.problems.nonconvex import ForAll, Program

_GAP, _VIOLATION = 1e-4, 1e-6


def _either(name: str) -> Callable[[Any], Any]:
    return lambda a: getattr(math if isinstance(a, float | int) else pyscipopt, name)(a)


def _minimum(*terms: Any) -> Any:
    return reduce(lambda a, b: (a + b - abs(a - b)) / 2, terms)


IN_SCIP = SimpleNamespace(minimum=_minimum, **{name: _either(name) for name in ("sin", "cos", "exp", "sqrt")})


def _excess(part: ForAll, x: list[Any], u: list[Any]) -> Any:
    """At a point outside a set that moves, the constraint need not hold."""
    return _minimum(part.body(x, *u), -part.limit(x, *u)) if part.limit else part.body(x, *u)


def _minimise(ranges: Any, functions: Callable[[list[Any]], tuple[list[Any], list[Any]]], end: float) -> Any:
    """The least maximum of the first list where the second is <= 0: a lower bound, and the minimiser."""
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/gap": _GAP / 4, "limits/time": max(end - time.perf_counter(), 0.0)})
    variables, level = [model.addVar(lb=lower, ub=upper) for lower, upper in ranges], model.addVar(lb=None)
    costs, rows = functions(variables)
    for row in [cost - level for cost in costs] + rows:
        model.addCons(pyscipopt.Expr() + row <= 0)
    model.setObjective(level)
    model.optimize()
    if model.getStatus() not in ("optimal", "gaplimit"):
        raise TimeoutError
    values = [model.getVal(variable) for variable in variables]
    return model.getDualbound(), [min(max(v, lower), upper) for v, (lower, upper) in zip(values, ranges, strict=True)]


def blankenship_falk(program: Program, seconds: float) -> float:
    """The optimal value of a program that was made with `IN_SCIP`, or NaN if the time runs out."""
    end, cost = time.perf_counter() + seconds, program.cost
    parts = [*program.constraints, *[cost] * isinstance(cost, ForAll)]
    cuts = [(part, [(lower + upper) / 2 for lower, upper in part.ranges]) for part in parts]

    def relaxed(x: list[Any]) -> tuple[list[Any], list[Any]]:
        costs = [part.body(x, *u) for part, u in cuts if part is cost] if isinstance(cost, ForAll) else [cost(x)]
        return costs, program.rows(x) + [_excess(part, x, u) for part, u in cuts if part is not cost]

    try:
        while True:
            (bound, x), count = _minimise(program.bounds, relaxed, end), len(cuts)
            for part in parts:
                least, u = _minimise(part.ranges, lambda u, part=part, x=x: ([-_excess(part, x, u)], []), end)
                if -least > (bound + max(_GAP * abs(bound), _VIOLATION) if part is cost else _VIOLATION):
                    cuts.append((part, u))
            if len(cuts) == count:
                return bound
    except TimeoutError:
        return math.nan
