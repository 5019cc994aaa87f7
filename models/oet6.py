"""Oettershagen's problem 6 asks for the best uniform fit of 1 / (1 + t) by two exponentials with free rates.

It is nonconvex. Where the rates are equal, as at the start, the best fit by one exponential is a stationary point.

Global optimum: not certified, since its variables have no bounds.

Provenance: the formula was read in CUTEst's OET6, which credits Oettershagen's thesis of 1982. The benchmark report of
the solver ripopt has IPOPT's 2.069727e-3 for its 501 points. The value for the whole interval is by SciPy on a refined
grid.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 0.002069774


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("oet6")
    m.x = pyo.Var(range(1, 5))
    m.error = pyo.Var()
    m.cost = pyo.Objective(expr=m.error)
    m.fit = SemiInfiniteConstraint(
        Interval(-0.5, 0.5),
        rule=lambda m, t: abs(1 / (1 + t) - sum(m.x[i] * pyo.exp(m.x[i + 2] * t) for i in (1, 2))) <= m.error,
    )
    return m
