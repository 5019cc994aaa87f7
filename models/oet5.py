"""Oettershagen's problem 5 asks for the best uniform fit of a square root by a constant less a squared parabola.

It is nonconvex, and has a stationary point where the parabola is 0.

Global optimum: not certified, since its variables have no bounds.

Provenance: the formula was read in CUTEst's OET5, which credits Oettershagen's thesis of 1982. The benchmark report of
the solver ripopt has IPOPT's 2.650077e-3 for its 501 points. The value for the whole interval is by SciPy on a refined
grid.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 0.002650088


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("oet5")
    m.x = pyo.Var(range(1, 5))
    m.error = pyo.Var()
    m.cost = pyo.Objective(expr=m.error)
    m.fit = SemiInfiniteConstraint(
        Interval(0.25, 1),
        rule=lambda m, t: abs(pyo.sqrt(t) - m.x[4] + (m.x[1] * t**2 + m.x[2] * t + m.x[3]) ** 2) <= m.error,
    )
    return m
