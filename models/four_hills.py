"""The point nearest (1/2, 1/2, 1/2, 1/2) is sought whose squared length is above a sum of four hills in k dimensions.

Each variable moves one hill along its own diagonal of the index box, so the highest peak changes with the variables.

Global optimum: certified by `optimum="global"`.

Provenance: the formula is recalled from Price and Coope's test problems. The value is only our own computation, by
SciPy on a refined grid.
"""

from typing import Any

import pyomo.environ as pyo

from pyomo_sip import Box, SemiInfiniteConstraint

VALUE = -0.89830829


def build(k: int = 3) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("four_hills")
    m.x = pyo.Var(range(4))
    m.cost = pyo.Objective(expr=sum(x**2 - x for x in m.x.values()))

    def hill(i: int, t: Any) -> Any:
        signs = [(-1) ** (0, j, j // 2, (j + 1) // 2)[i] for j in range(1, k + 1)]
        return 1 / (1 + sum((t[j] - signs[j] * m.x[i]) ** 2 for j in range(k)))

    m.above = SemiInfiniteConstraint(
        Box([-3] * k, [3] * k), rule=lambda m, t: sum(hill(i, t) for i in m.x) <= sum(x**2 for x in m.x.values())
    )
    return m
