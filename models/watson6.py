"""Watson's problem 6: Freudenstein and Roth's function under a nonconvex constraint.

Global optimum: certified by `optimum="global"`.

Provenance: the formula was read in a public third-party transcription. The value was computed by an exchange method
on a dense grid.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 97.158852


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("watson6")
    m.x = pyo.Var([1, 2])
    a, b = m.x[1], m.x[2]
    m.cost = pyo.Objective(expr=(a - 2 * b + 5 * b**2 - b**3 - 13) ** 2 + (a - 14 * b + b**2 + b**3 - 29) ** 2)
    m.limit = SemiInfiniteConstraint(
        Interval(0, 1), rule=lambda m, t: m.x[1] ** 2 + 2 * m.x[2] * t**2 + pyo.exp(m.x[1] + m.x[2]) <= pyo.exp(t)
    )
    return m
