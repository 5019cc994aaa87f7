"""A robot with three joints follows a given path in the least time, within limits on speed, acceleration and jerk.

The path runs from s = 0 to 1, and starts and ends at rest. The pace dt/ds is a polynomial with n coefficients in
Bernstein's basis, so the time is their mean. Each limit is multiplied by the power of the pace that clears its
fractions.

Global optimum: not certified, since the bounds do not meet in a short solve.

Provenance: our own data, in the form that is recalled from Marin's and Haaren-Retagne's work on trajectory planning.
The value is only our own computation, by SciPy on a refined grid.
"""

import math
from typing import Any

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 1.2989886

TRAVEL = 1.5, -0.5, 0.9  # in radians; each joint's angle is its travel times 10 s^3 - 15 s^4 + 6 s^5
LIMITS = {1: (2.0, 0.6, 1.5), 2: (8.0, 3.0, 4.0), 3: (60.0, 18.0, 40.0)}  # by the order of the derivative


def bernstein(coefficients: list[Any], s: Any, order: int) -> Any:
    """A derivative of the polynomial with these coefficients."""
    n = len(coefficients) - 1
    if order:
        return bernstein([n * (coefficients[j + 1] - coefficients[j]) for j in range(n)], s, order - 1)
    return sum(math.comb(n, j) * s**j * (1 - s) ** (n - j) * c for j, c in enumerate(coefficients))


def build(n: int = 6) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("robot_timing")
    m.pace = pyo.Var(range(n), bounds=(0.1, None), initialize=2)
    m.time = pyo.Objective(expr=sum(m.pace.values()) / n)

    def within(m: Any, joint: int, order: int, s: Any) -> Any:
        q1, q2, q3 = (bernstein([0] * 3 + [TRAVEL[joint]] * 3, s, k) for k in (1, 2, 3))
        g, g1, g2 = (bernstein(list(m.pace.values()), s, k) for k in (0, 1, 2))
        motion = {1: q1, 2: q2 * g - q1 * g1, 3: q3 * g**2 - 3 * q2 * g * g1 + q1 * (3 * g1**2 - g * g2)}
        return abs(motion[order]) <= LIMITS[order][joint] * g ** (2 * order - 1)

    m.within = SemiInfiniteConstraint(range(3), list(LIMITS), Interval(0, 1), rule=within)
    return m
