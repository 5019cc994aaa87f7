"""What `warmstart=True` takes over from a model's last solve: the index points that decided its answer.

In go a model and its new translation. Out comes the problem with those points among its hints. A hint is used only if
it lies in the present set, where a cut is always valid. So no edit of the model can make it false, and nothing has to
detect one. All that a claim rests on is computed again: the translation, the convexity, the scales and the proof.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

from pyomo_sip.algorithms.options import Options
from pyomo_sip.arrays import Array
from pyomo_sip.problem.problem import Problem
from pyomo_sip.reformulations.base import SupportPoint

_supports: WeakKeyDictionary[Any, Sequence[SupportPoint]] = WeakKeyDictionary()
"""By model. It holds only names and numbers, so it keeps no model alive, and it is no part of a clone or a pickle."""


def remember(model: Any, support: Sequence[SupportPoint]) -> None:
    _supports[model] = support


def warm_started(model: Any, problem: Problem, options: Options) -> tuple[Problem, Options]:
    """The problem and the options to solve with. Until a model has had a feasible answer, its solves are cold."""
    if not options.warmstart:
        return problem, options
    if model not in _supports:
        return problem, replace(options, warmstart=False)
    points: dict[tuple[str, int], list[Array]] = {}
    for entry in _supports[model]:  # by dimension too, since a name may now belong to another constraint
        points.setdefault((entry.constraint, len(entry.point)), []).append(entry.point)
    constraints = [c.with_hints(points.get((c.name, c.region.dim), [])) for c in problem.constraints]
    return replace(problem, constraints=constraints), options
