"""Watson's problem 3: nonconvex. With `bound=1000` the exponential overflows within the bounds.

Global optimum: certified by `optimum="global"`.

Provenance: the formula was read in a public third-party transcription. The value is published.
"""

import math

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 5.3346873


def build(bound: float = math.inf) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("watson3")
    m.x = pyo.Var([1, 2, 3], initialize=1, bounds=(-bound, bound))
    m.cost = pyo.Objective(expr=sum(m.x[i] ** 2 for i in m.x))
    m.limit = SemiInfiniteConstraint(
        Interval(0, 1),
        rule=lambda m, t: m.x[1] + m.x[2] * pyo.exp(m.x[3] * t) + pyo.exp(2 * t) - 2 * pyo.sin(4 * t) <= 0,
    )
    return m
