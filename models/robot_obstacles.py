"""A robot crosses a floor from (0, 0) to (1, 0) on the path that bends least and stays out of two round obstacles.

The path is a sum of n sines. It may pass each obstacle on either side, and each choice has its own local minimum.

Global optimum: certified by `optimum="global"`.

Provenance: our own example. The value is only our own computation, by SciPy on a refined grid.
"""

import math
from typing import Any

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 0.029116483

OBSTACLES = [(0.3, -0.05, 0.15), (0.7, 0.04, 0.1)]  # each a centre and a radius


def build(n: int = 5) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("robot_obstacles")
    m.c = pyo.Var(range(1, n + 1))
    m.bending = pyo.Objective(expr=sum((j**2 * m.c[j]) ** 2 for j in m.c))

    def outside(m: Any, i: int, s: Any) -> Any:
        along, aside, radius = OBSTACLES[i]
        return (s - along) ** 2 + (sum(m.c[j] * pyo.sin(j * math.pi * s) for j in m.c) - aside) ** 2 >= radius**2

    m.outside = SemiInfiniteConstraint(range(len(OBSTACLES)), Interval(0, 1), rule=outside)
    return m
