"""Hettich and Zencke's uniform fit in one variable. Nonconvex.

Global optimum: certified by `optimum="global"`.

Provenance: the formula was read in a public third-party transcription. The value was computed by an exchange method
on a dense grid.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 1.0


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("hettich_zencke")
    m.x = pyo.Var()
    m.error = pyo.Var()
    m.cost = pyo.Objective(expr=m.error)
    m.fit = SemiInfiniteConstraint(
        Interval(-1, 1), rule=lambda m, t: abs(1 - t**2 - m.x**2 / 2 + 2 * m.x * t) <= m.error
    )
    return m
