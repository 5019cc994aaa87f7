"""Watson's problem 2: nonconvex, with a worse local minimum.

The minimiser is (-0.75, -0.618034). It is in Table 1 of Das et al. (2022).

Global optimum: certified by `optimum="global"`.

Provenance: the formula was read in a public third-party transcription. The value is published.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 0.194466


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("watson2")
    m.x = pyo.Var([1, 2])
    m.cost = pyo.Objective(expr=m.x[1] ** 2 / 3 + m.x[2] ** 2 + m.x[1] / 2)
    m.limit = SemiInfiniteConstraint(
        Interval(0, 1), rule=lambda m, t: (1 - m.x[1] ** 2 * t**2) ** 2 - m.x[1] * t**2 - m.x[2] ** 2 + m.x[2] <= 0
    )
    return m
