"""Oettershagen's problem 2: the best uniform fit of 1 / (1 + t) by an exponential. Nonconvex.

Global optimum: certified by `optimum="global"`.

Provenance: the formula was read in a public third-party transcription. The value was computed by an exchange method
on a dense grid.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 0.08715964


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("oet2")
    m.x = pyo.Var([1, 2])
    m.error = pyo.Var()
    m.cost = pyo.Objective(expr=m.error)
    m.fit = SemiInfiniteConstraint(
        Interval(-0.5, 0.5), rule=lambda m, t: abs(1 / (1 + t) - m.x[1] * pyo.exp(m.x[2] * t)) <= m.error
    )
    return m
