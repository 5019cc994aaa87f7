"""One variable is to be as large as a constraint allows, in which a steep sigmoid moves with it.

Each point of the index set rules out little more than its own neighbourhood, so discretisation needs many points.

Global optimum: certified by `optimum="global"`.

Provenance: the formula was read in problem DP of Mitsos's test set, as the ibex library has it. The value is a closed
form: the constraint is 0 at x = t = 2, and a larger x violates it at t = 2.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 8.0


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("steep_sigmoid")
    m.x = pyo.Var(bounds=(0, 6))
    m.cost = pyo.Objective(expr=10 - m.x)
    m.limit = SemiInfiniteConstraint(
        Interval(2, 6), rule=lambda m, t: t**2 / (1 + pyo.exp(-40 * (m.x - t))) + m.x - t <= 2
    )
    return m
