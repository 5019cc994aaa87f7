"""Oettershagen's problem 7 asks for the best uniform fit of 1 / (1 + t) by three exponentials with free rates.

It is nonconvex and ill conditioned, and the best fits by fewer exponentials are stationary points.

Global optimum: not certified, since its variables have no bounds.

Provenance: the formula was read in CUTEst's OET7, which credits Oettershagen's thesis of 1982. The benchmark report of
the solver ripopt has IPOPT's 4.47e-5 for its 501 points. The value for the whole interval is by SciPy on a refined
grid.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 4.4457e-05


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("oet7")
    m.x = pyo.Var(range(1, 7))
    m.error = pyo.Var()
    m.cost = pyo.Objective(expr=m.error)
    m.fit = SemiInfiniteConstraint(
        Interval(-0.5, 0.5),
        rule=lambda m, t: abs(1 / (1 + t) - sum(m.x[i] * pyo.exp(m.x[i + 3] * t) for i in (1, 2, 3))) <= m.error,
    )
    return m
