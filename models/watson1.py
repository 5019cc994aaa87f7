"""Watson's problem 1: nonconvex, and with no strictly feasible point.

Global optimum: certified by `optimum="global"`.

Provenance: the formula was partly recalled from the literature, and only its value was checked. The value was
computed by an exchange method on a dense grid.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = -0.25


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("watson1")
    m.x = pyo.Var([1, 2])
    m.cost = pyo.Objective(expr=m.x[1] ** 2 / 3 + m.x[1] / 2 + m.x[2] ** 2 - m.x[2])
    m.limit = SemiInfiniteConstraint(
        Interval(0, 2), rule=lambda m, t: m.x[1] ** 2 + 2 * m.x[1] * m.x[2] * t**2 <= pyo.sin(t)
    )
    return m
