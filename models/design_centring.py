"""The largest disc between a parabola and two lines. The index set is the disc, so it moves with the variables.

Global optimum: certified by `optimum="global"`.

Provenance: a standard design-centring problem. The value was computed by SciPy from the exact distances to the three
curves.
"""

import pyomo.environ as pyo

from pyomo_sip import Ball, SemiInfiniteConstraint

VALUE = 0.7695858917


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("design_centring")
    m.centre = pyo.Var(range(2), bounds=(-5, 5), initialize={0: 1, 1: 0})
    m.radius = pyo.Var(bounds=(0, 5), initialize=0.1)
    m.size = pyo.Objective(expr=m.radius, sense=pyo.maximize)
    disc = Ball(m.centre, m.radius)
    m.curve = SemiInfiniteConstraint(disc, rule=lambda m, u: u[0] + u[1] ** 2 >= 0)
    m.roof = SemiInfiniteConstraint(disc, rule=lambda m, u: u[0] + 4 * u[1] <= 3)
    m.ground = SemiInfiniteConstraint(disc, rule=lambda m, u: u[1] >= -1)
    return m
