"""An arm with two links makes a move in one second, with the least peak torque as a share of each motor's rating.

The arm is level, and has a unit mass at the end of each link of unit length. Each angle is a cubic from rest to rest,
plus n free terms that leave the ends as they are. The inertia changes with the elbow's angle, so the problem is
nonconvex.

Global optimum: not certified, since the bounds do not meet in a short solve.

Provenance: the textbook dynamics of a planar arm, with our own data. The value is only our own computation, by SciPy on
a refined grid.
"""

import math
from typing import Any

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 1.1617433

TRAVEL, RATING = (1.0, 1.5), (30.0, 12.0)  # of the shoulder and the elbow


def build(n: int = 2) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("robot_torque")
    m.c = pyo.Var(range(2), range(n), initialize=0)
    m.share = pyo.Var()
    m.cost = pyo.Objective(expr=m.share)

    def angle(joint: int, t: Any, order: int) -> Any:
        """A derivative of travel (3 t^2 - 2 t^3) + t^2 (1 - t)^2 (c_0 + c_1 t + ...)."""
        terms = [(2, 3 * TRAVEL[joint]), (3, -2 * TRAVEL[joint])]
        terms += [(j + k, factor * m.c[joint, j]) for j in range(n) for k, factor in ((2, 1), (3, -2), (4, 1))]
        return sum(math.perm(power, order) * c * t ** (power - order) for power, c in terms)

    def within(m: Any, joint: int, t: Any) -> Any:
        cosine, sine = pyo.cos(angle(1, t, 0)), pyo.sin(angle(1, t, 0))
        v0, v1, a0, a1 = (angle(i, t, order) for order in (1, 2) for i in (0, 1))
        shoulder = (3 + 2 * cosine) * a0 + (1 + cosine) * a1 - sine * (2 * v0 + v1) * v1
        elbow = (1 + cosine) * a0 + a1 + sine * v0**2
        return abs((shoulder, elbow)[joint]) <= RATING[joint] * m.share

    m.within = SemiInfiniteConstraint(range(2), Interval(0, 1), rule=within)
    return m
