"""Models whose constraint is a Python function, and SciPy's SLSQP on a grid of the same.

Each minimises a linear cost of x within bounds, subject to f(*x, u) <= 0 for u in [0, 1].
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from pyomo_sip import Interval, SemiInfiniteConstraint


class Simulated(NamedTuple):
    function: Callable[..., float]
    costs: list[float]
    bounds: tuple[float, float]
    start: float


def overshoot(damping: float, u: float) -> float:
    """How far a hardening spring swings beyond 0.85 after a step. It is softest at u = 1 / 3."""

    def slope(_: float, y: np.ndarray) -> list[float]:
        return [y[1], 1 - damping * y[1] - (0.5 + (u - 1 / 3) ** 2) * y[0] - y[0] ** 3]

    path = solve_ivp(slope, (0, 10), [0, 0], "DOP853", events=lambda _, y: y[1], rtol=1e-10, atol=1e-12)
    return float(max(path.y[0].max(), path.y_events[0][:, 0].max(initial=0))) - 0.85


def shortfall(*x_and_u: float) -> float:
    """How far a polynomial with a saturating output stays below tan u."""
    *x, u = x_and_u
    return math.tan(u) - 4 * math.tanh(float(np.polyval(x[::-1], u)) / 4)


SIMULATED = {
    "spring, 1 variable": Simulated(overshoot, [1.0], (0.5, 5.0), 3.0),
    "saturation, 3 variables": Simulated(shortfall, [1, 1 / 2, 1 / 3], (-5.0, 5.0), 1.0),
}


def as_a_model(problem: Simulated) -> pyo.ConcreteModel:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(problem.costs)), bounds=problem.bounds, initialize=problem.start)
    m.cost = pyo.Objective(expr=sum(cost * m.x[j] for j, cost in enumerate(problem.costs)))
    m.f = pyo.ExternalFunction(problem.function)
    m.holds = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, u: m.f(*m.x.values(), u) <= 0)
    return m


def on_a_grid(problem: Simulated, count: int) -> tuple[np.ndarray, int]:
    """SLSQP's x, and its number of distinct calls."""
    known: dict[tuple[float, ...], list[float]] = {}

    def room(x: np.ndarray) -> list[float]:
        if tuple(x) not in known:
            known[tuple(x)] = [-problem.function(*x, u) for u in np.linspace(0, 1, count)]
        return known[tuple(x)]

    costs, size = np.array(problem.costs), len(problem.costs)
    found = minimize(
        lambda x: costs @ x,
        np.full(size, problem.start),
        method="SLSQP",
        jac=lambda _: costs,
        bounds=[problem.bounds] * size,
        constraints={"type": "ineq", "fun": room},
        tol=1e-9,
    )
    return found.x, count * len(known)
