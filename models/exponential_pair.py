"""A weighted sum of two exponentials is to be least, while their product stays above every t in [0, 1].

The feasible set is a half-plane, but the constraint is not convex as it is written, and is flat far from its edge.

Global optimum: certified by `optimum="global"`.

Provenance: the formula is recalled from Watson's test problems. The value is a closed form, by the inequality of the
arithmetic and geometric means.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 2.2


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("exponential_pair")
    m.x = pyo.Var([1, 2])
    m.cost = pyo.Objective(expr=1.21 * pyo.exp(m.x[1]) + pyo.exp(m.x[2]))
    m.above = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, t: pyo.exp(m.x[1] + m.x[2]) >= t)
    return m
