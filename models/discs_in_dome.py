"""Two discs that do not overlap are to fit in half an ellipse, with the largest sum of radii.

Each point of the dome must be at least a radius away from each centre.

Global optimum: certified by `optimum="global"`.

Provenance: the formula was read in the design-centring problems of Mitsos's test set, as the ibex library has them
(d102), less one row that does not bind. The value is only our own computation, by SciPy on a refined grid.
"""

from typing import Any

import pyomo.environ as pyo

from pyomo_sip import Interval, SemiInfiniteConstraint

VALUE = 1.0288269


def dome(s: Any) -> Any:
    return pyo.sqrt((1 - s**2) / 0.3)


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("discs_in_dome")
    m.discs = pyo.RangeSet(2)
    m.across = pyo.Var(m.discs, bounds=(-1, 1))
    m.up = pyo.Var(m.discs, bounds=(0, 2))
    m.radius = pyo.Var(m.discs, bounds=(0, 1))
    m.size = pyo.Objective(expr=m.radius[1] + m.radius[2], sense=pyo.maximize)
    m.under = pyo.Constraint(m.discs, rule=lambda m, i: m.up[i] <= dome(m.across[i]))
    m.over = pyo.Constraint(m.discs, rule=lambda m, i: m.up[i] >= m.radius[i])
    m.ordered = pyo.Constraint(expr=m.radius[1] >= m.radius[2])
    m.apart = pyo.Constraint(
        expr=(m.across[1] - m.across[2]) ** 2 + (m.up[1] - m.up[2]) ** 2 >= (m.radius[1] + m.radius[2]) ** 2
    )
    m.inside = SemiInfiniteConstraint(
        m.discs,
        Interval(-1, 1),
        rule=lambda m, i, s: (s - m.across[i]) ** 2 + (dome(s) - m.up[i]) ** 2 >= m.radius[i] ** 2,
    )
    return m
