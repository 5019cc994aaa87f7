"""The least squared change to a fitted network after which it gains no energy at any frequency."""

import math

import numpy as np
import pyomo.environ as pyo

from pyomo_sip import Complex, Interval, SemiInfiniteConstraint, sigma_max

DAMPING = 0.02


def fitted(ports, pairs):
    """A matrix for each of the `basis` functions, of repeatable noise. The network is not quite passive."""
    count = (2 * pairs + 1) * ports**2
    return 0.7 / ports * np.sin(1.7 * np.arange(1, count + 1) ** 2).reshape(-1, ports, ports)


def basis(w, pairs, number=lambda real, imaginary: real + 1j * imaginary):
    """Two real-rational functions for each pair of poles, which lie evenly up to the frequency 1, and a constant."""
    found = []
    for k in range(1, pairs + 1):
        up, down = DAMPING / number(DAMPING, w - k / pairs), DAMPING / number(DAMPING, w + k / pairs)
        found += [up + down, 1j * (up - down)]
    return [*found, 1]


def passive(ports, pairs):
    start, m = fitted(ports, pairs), pyo.ConcreteModel()
    m.x = pyo.Var(*map(range, start.shape), initialize=lambda m, *key: start[key])
    m.change = pyo.Objective(expr=sum((m.x[key] - start[key]) ** 2 for key in m.x))

    def rule(m, w):
        x = np.array(list(m.x.values())).reshape(start.shape)
        return sigma_max(np.tensordot(basis(w, pairs, Complex), x, 1)) <= 1

    m.passive = SemiInfiniteConstraint(Interval(0, math.inf), rule=rule)
    return m


def largest_gain(x, count):
    """Of the network with these matrices, on a grid over all frequencies."""
    shapes = np.transpose(np.broadcast_arrays(*basis(np.tan(np.linspace(0, np.pi / 2, count)), len(x) // 2)))
    return float(np.linalg.svd(np.tensordot(shapes, x, 1), compute_uv=False).max())


def on_a_grid(ports, pairs, count):
    """cvxpy's value and matrices, with the constraint at `count` even frequencies over the poles."""
    import cvxpy as cp

    start = fitted(ports, pairs)
    x, limits = cp.Variable((len(start), ports**2)), []
    for w in np.linspace(0, 1 + 2 * DAMPING, count):
        shapes = np.array(basis(w, pairs))
        real, imaginary = (cp.reshape(part @ x, (ports, ports), order="C") for part in (shapes.real, shapes.imag))
        limits.append(cp.sigma_max(cp.bmat([[real, -imaginary], [imaginary, real]])) <= 1)
    value = cp.Problem(cp.Minimize(cp.sum_squares(x - start.reshape(x.shape))), limits).solve(solver="CLARABEL")
    return value, x.value.reshape(start.shape)
