"""The description of a robust model's state variables.

A state is not chosen by the solver, but determined by the equalities at each value of the uncertain parameters. The
compiler builds `States`, and the reformulations that eliminate or sample the states read it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.implicit.nonlinear import NonlinearSystem
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.problem.problem import Variable
from pyomo_sip.sets.base import IndexSet
from pyomo_sip.sets.moving import moves


def is_plain(candidate: IndexSet) -> bool:
    """Whether a set is bounded and fixed, so that it can be sampled."""
    return not moves(candidate) and bool(np.isfinite(candidate.width).all())


@dataclass(frozen=True)
class Root:
    """States that have no formula, with the nonlinear system that defines them and its arguments."""

    system: NonlinearSystem
    args: list[Node]
    states: list[int]
    """Their positions in the x of the translated problem."""


@dataclass(frozen=True, eq=False)
class States:
    variables: dict[int, Variable]
    """By position in x. The start and the bounds choose among several solutions; constraints impose the bounds."""
    timed: frozenset[int]
    """The positions of those that belong to a discretised trajectory."""
    uncertain: IndexSet
    axes: dict[str, tuple[int, ...]]
    """For each constraint that ranges over `uncertain`, which of its coordinates are that set's."""
    implied: dict[int, tuple[float, float]]
    """By position in x, loose bounds that the constraints imply. They give the range from which starts are drawn."""
    is_nominal: bool
    """Whether rules are chosen for an objective that is taken at `nominal`."""
    nominal: Array
    """The point of `uncertain` at which a state is evaluated outside the uncertain constraints, and in the answer."""
    roots: tuple[Root, ...] = ()
    """Once the states are eliminated: their nonlinear blocks, each after those that it uses."""
