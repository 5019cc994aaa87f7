"""A PID controller is to give the least squared error after a step, and keep a margin of stability at every frequency.

The plant is 1 / ((s + 3) (s^2 + 2 s + 2)). The Nyquist curve must stay outside a parabola round the critical point. The
objective is the error's integral in closed form, which is valid where the loop is stable.

Global optimum: not certified, since the objective has poles within the bounds.

Provenance: the formula is recalled from Polak's work on design by semi-infinite programs, and from Teo's. The value is
only our own computation, by SciPy on a refined grid, with the integral from a Lyapunov equation.
"""

from typing import Any

import pyomo.environ as pyo

from pyomo_sip import Complex, Interval, SemiInfiniteConstraint

VALUE = 0.17462737


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("pid_margin")
    m.proportional = p = pyo.Var(bounds=(0, 100), initialize=1)
    m.integral = i = pyo.Var(bounds=(0.1, 100), initialize=1)
    m.derivative = d = pyo.Var(bounds=(0, 100), initialize=1)
    m.error = pyo.Objective(
        expr=(i * (122 + 17 * p + 6 * d - 5 * i + p * d) + 180 * d - 36 * p + 1224)
        / (i * (408 + 56 * p - 50 * i + 60 * d + 10 * p * d - 2 * p**2))
    )

    def margin(m: Any, frequency: Any) -> Any:
        s = Complex(0, frequency)
        difference = 1 + (p + i / s + d * s) / ((s + 3) * (s**2 + 2 * s + 2))
        return difference.imag <= 3.33 * difference.real**2 - 1

    m.margin = SemiInfiniteConstraint(Interval(1e-6, 30), rule=margin)
    return m
