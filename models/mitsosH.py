"""Mitsos's problem H: nonconvex, and no finite set of points gives its value.

Global optimum: not certified, since the lower bound approaches 0 only as the points become dense.

Provenance: the formula was read in a public third-party transcription. The value was computed by an exchange method
on a dense grid.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 0.0


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("mitsosH")
    m.x = pyo.Var([1, 2], bounds={1: (0, 1), 2: (None, None)})
    m.cost = pyo.Objective(expr=m.x[2])
    m.limit = SemiInfiniteConstraint(Interval(-1, 1), rule=lambda m, t: -((m.x[1] - t) ** 2) <= m.x[2])
    return m
