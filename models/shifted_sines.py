"""An indefinite quadratic is to be least in a ball that shrinks by a sum of k sines, for k from 3 to 6.

Each sine has its own coordinate of the index, and the variables shift its phase.

Global optimum: certified by `optimum="global"`.

Provenance: the formula is recalled from Price and Coope's test problems. The value is only our own computation, by
SciPy on a refined grid.
"""

from typing import Any

import pyomo.environ as pyo

from pyomo_sip import Box, SemiInfiniteConstraint

VALUE = -4.0870864


def build(k: int = 4) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("shifted_sines")
    m.x = pyo.Var(range(4), initialize=1)
    a, b, c, d = m.x.values()
    m.cost = pyo.Objective(expr=a * b + b * c + c * d)
    waves = [(1, a + d), (1, b + c), (1, a), (2, b), (1, c), (2, d)][:k]

    def limit(m: Any, t: Any) -> Any:
        sines = sum(pyo.sin(rate * s - phase) for s, (rate, phase) in zip(t, waves, strict=True))
        return 2 * (a**2 + b**2 + c**2 + d**2) + sines <= 6 + 2 * k

    m.limit = SemiInfiniteConstraint(Box([0] * k, [2] * k), rule=limit)
    return m
