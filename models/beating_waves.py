"""The point nearest (1/2, 1/2, 1/2) is sought under two constraints in which the variables are frequencies of waves.

The constraints have many peaks that move with the variables, and the problem has many local minima.

Global optimum: certified by `optimum="global"`.

Provenance: the formula and the start were read in the manual of MATLAB's fseminf, which ends at 0.0771. The value here
is a closed form: the point itself is feasible, since sin a cos a - sin a is never above 1.3.
"""

from typing import Any

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 0.0


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("beating_waves")
    m.x = pyo.Var([1, 2, 3], initialize={1: 0.5, 2: 0.2, 3: 0.3})
    m.cost = pyo.Objective(expr=sum((x - 0.5) ** 2 for x in m.x.values()))

    def limit(m: Any, i: int, t: Any) -> Any:
        beat = pyo.sin(t * m.x[i]) * pyo.cos(t * m.x[3 - i])
        return beat - (t - 50) ** 2 / 1000 - pyo.sin(t * m.x[3]) - m.x[3] <= 1

    m.limit = SemiInfiniteConstraint([1, 2], Interval(1, 100), rule=limit)
    return m
