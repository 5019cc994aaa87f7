"""A function with three narrow wells on the diagonal is to be least at a point that keeps its distance from that line.

Each well has a local minimum on either side of the line, and the function is nearly flat elsewhere within the bounds.

Global optimum: certified by `optimum="global"`.

Provenance: the formula was read in problem S of Mitsos's test set, as the ibex library has it. The value is only our
own computation, by SciPy on a refined grid.
"""

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = -5.0856067

WELLS = {1: 0.2, 4: 0.1, 8: 0.2}  # the place on the diagonal, and the square of the width


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("three_wells")
    m.x = pyo.Var([1, 2], bounds=(-1000, 1000))
    m.cost = pyo.Objective(expr=-sum(1 / ((m.x[1] - at) ** 2 + (m.x[2] - at) ** 2 + c) for at, c in WELLS.items()))
    m.apart = SemiInfiniteConstraint(Interval(-10, 10), rule=lambda m, t: (m.x[1] - t) ** 2 + (m.x[2] - t) ** 2 >= 0.1)
    return m
