"""The least change to a fitted two-port network after which it gains no energy at any frequency.

The scattering matrix is a constant plus two resonances, at 1 and 2.4 GHz, as vector fitting gives it. The fit is not
passive: its largest singular value exceeds 1 near both. The poles stay, and the squared change of the matrices'
entries is minimised. They are symmetric, since the network is reciprocal.

Provenance: our own example, with made-up data. The value is only our own computation, by SciPy on a refined grid.
"""

import math
from typing import Any

import pyomo.environ as pyo

from pyomo_sip import Complex, Interval, SemiInfiniteConstraint, sigma_max

VALUE = 0.004986397

RESONANCES = (1.0, 0.1), (2.4, 0.05)  # the frequency in GHz, and the relative bandwidth
FIT = (0.2, 0.1, 0.3), (0.5, 0.45, 0.1), (-0.3, -0.9, -0.5)  # S11, S12 and S22 of the constant and of each resonance


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("passive_two_port")
    m.s = pyo.Var(range(3), range(3), initialize=lambda m, k, entry: FIT[k][entry])
    m.change = pyo.Objective(expr=sum((m.s[k, entry] - FIT[k][entry]) ** 2 for k, entry in m.s))

    def passive(m: Any, f: Any) -> Any:
        shapes = [1, *(Complex(0, b * f / peak) / Complex(1 - (f / peak) ** 2, b * f / peak) for peak, b in RESONANCES)]
        s11, s12, s22 = (sum(m.s[k, entry] * shape for k, shape in enumerate(shapes)) for entry in range(3))
        return sigma_max([[s11, s12], [s12, s22]]) <= 1

    m.passive = SemiInfiniteConstraint(Interval(0, math.inf), rule=passive)
    return m
