"""A nonconvex quadratic program with one decision before two uncertain numbers are known, one after, and two states.

Global optimum: certified by `optimum="global"`.

Provenance: the quick start of PyROS's manual, which prints the worst-case values. The nominal ones are PyROS's too.
"""

import pyomo.environ as pyo

from pyomo_sip import Box, robustify

VALUES = {(0, "worst"): 9661.6215, (1, "worst"): 6540.3143, (0, "nominal"): 9655.1308, (1, "nominal"): 6534.857}
VALUE = VALUES[1, "worst"]
LOWER, UPPER = (0.9, 0.9), (1.1, 1.1)


def nominal() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("two_stage")
    m.q = pyo.Param([1, 2], initialize=1, mutable=True)
    m.x = pyo.Var(bounds=(-100, 100))
    m.z = pyo.Var(bounds=(-100, 100))
    m.y = pyo.Var([1, 2], bounds=(-100, 100))
    m.cost = pyo.Objective(expr=m.x**2 - m.y[1] * m.z + m.y[2])
    m.enough = pyo.Constraint(expr=m.x * m.y[1] >= 150 * (m.q[1] + 1) ** 2)
    m.limit = pyo.Constraint(expr=m.x + m.y[2] ** 2 <= 600)
    m.first = pyo.Constraint(expr=m.x * m.z - m.q[2] * m.y[1] == 2)
    m.second = pyo.Constraint(expr=m.y[1] ** 2 - 2 * m.y[2] == 15)
    return m


def build(degree: int = 1, objective: str = "worst") -> pyo.ConcreteModel:
    m = nominal()
    robustify(m, m.q, Box(LOWER, UPPER), recourse=m.z, states=m.y, degree=degree, objective=objective)
    return m
