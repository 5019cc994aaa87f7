"""A convex quadratic is to be least under a constraint that is linear in four indices and ripples in two more.

The variables turn the ripples, so there are about a dozen ridges of nearly equal height. A second local minimum,
-3.4823474, lies close to the global one.

Global optimum: not certified, since the bounds do not meet in a short solve.

Provenance: the formula is recalled from Price and Coope's test problems. The value is only our own computation, by
SciPy on a refined grid.
"""

from typing import Any

import pyomo.environ as pyo

from pyomo_sip import Box, SemiInfiniteConstraint

VALUE = -3.4830967


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("rippled_plane")
    m.x = pyo.Var(range(4))
    m.cost = pyo.Objective(expr=sum(x**2 / 10 - x for x in m.x.values()))

    def limit(m: Any, t: Any) -> Any:
        ripple = m.x[3] / 5 * pyo.sin(30 * t[0] * pyo.sin(m.x[0]) + 30 * t[1] * pyo.cos(m.x[1]))
        return ripple + m.x[2] / 10 * pyo.sin(t[0] * t[1] / 10) + sum(t[2 + i] * m.x[i] for i in m.x) <= 4

    m.limit = SemiInfiniteConstraint(Box([-1] * 6, [1] * 6), rule=limit)
    return m
