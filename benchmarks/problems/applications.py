"""The library's models of air pollution, robots and control as NumPy formulas, for `formulas.py`."""

import numpy as np
from numpy import exp, log, pi, sin
from numpy.polynomial import Chebyshev, Polynomial
from scipy.interpolate import BPoly, BSpline, CubicSpline
from scipy.linalg import companion, solve_continuous_lyapunov

from benchmarks.problems.references import Formula

PLACES = 100 * np.array(
    [-30 - 25j, -26 - 3j, -11 - 17j, 10 - 25j, 10 + 22j, 27 + 10j, 30 - 16j, -20 + 25j, 0, 15 - 16j]
)
DIAMETERS, SPEEDS, EMISSIONS, HEIGHTS = np.repeat(
    [
        [8, 7.6, 6.3, 4.3, 5],
        [19.245, 17.69, 23.404, 27.128, 22.293],
        [2882.6, 2391.3, 2173.9, 1173.9, 1304.3],
        [210, 180, 150, 120, 90],
    ],
    2,
    axis=1,
)
GROUND = [(-20_000, 20_000)] * 2


def plumes(heights, east, north):
    """Each stack's concentration as a share of the limit, with a row for each place. None arrives within 10 m."""
    turned = ((east + 1j * north)[:, None] - PLACES) * exp(3.996j)
    far = np.maximum(turned.real, 10)
    i, j = np.digitize(far, [2000, 10_000], right=True), np.digitize(far, [200, 1000, 5000], right=True)
    width = np.take([0.1136, 0.1385, 0.203], i) * far ** np.take([0.9265, 0.9015, 0.86], i)
    powers = np.take([8.8766, 10.5295, 11.9998, 14.1284], j)
    depth = np.take([4.828e-5, 3.108e-6, 1.808e-7, 1.892e-9], j) * log(far) ** powers / width
    top = heights + SPEEDS * DIAMETERS / 5.64 * (1.5 + 2.68 * DIAMETERS * 130 / 413)
    spread = exp(-((turned.imag / width) ** 2) / 2 - (top / depth) ** 2 / 2) / (pi * width * depth)
    return 0.8 * EMISSIONS / 5.64 * spread / 1.25e-4


def three_plants(x, s, r):
    downwind = np.maximum([s, s, s - 2], 1e-9)
    return (1 - x) @ (exp(-np.array([1 + (r - 1) ** 2, 2 + r**2 / 4, 1 + (r + 1) ** 2]) / downwind) / downwind) - 0.5


def squared_step_error(gains):
    """The error's transform is (s^3 + 5 s^2 + 8 s + 6) over the closed loop's polynomial."""
    a, output = companion([1, 5, 8 + gains[2], 6 + gains[0], gains[1]]), np.array([1, 5, 8, 6])
    return output @ solve_continuous_lyapunov(a, -np.diag([1.0, 0, 0, 0])) @ output


def pid_margin(gains, frequency):
    s = 1j * frequency
    difference = 1 + np.polyval(gains[[2, 0, 1]], s) / np.polyval([1, 5, 8, 6, 0], s)
    return difference.imag - 3.33 * difference.real**2 + 1


def robot_timing(x, s):
    """Each rate in time is the slope in s of the one before, over the pace."""
    path, pace = Polynomial([0, 0, 0, 10, -15, 6]), BPoly(x[:, None], [0, 1])
    g, g1, g2 = (pace(s, order) for order in range(3))
    speed = path.deriv()(s) / g
    slope = (path.deriv(2)(s) - speed * g1) / g
    bend = (path.deriv(3)(s) - 2 * slope * g1 - speed * g2) / g
    rates = speed, slope / g, (bend - slope * g1 / g) / g**2
    limits = np.array([[2, 0.6, 1.5], [8, 3, 4], [60, 18, 40]]) / [1.5, 0.5, 0.9]
    return [sign * rate / limit.min() - 1 for rate, limit in zip(rates, limits, strict=True) for sign in (1, -1)]


def robot_torque(x, t):
    """Each torque is the moment, about its joint, of the forces that accelerate the masses beyond it."""
    shapes = np.array([[0, 0, 3, -2, 0, 0], [0, 0, 1, -2, 1, 0], [0, 0, 0, 1, -2, 1]])
    headings = [Polynomial(c) for c in np.cumsum([[1, *x[:2]] @ shapes, [1.5, *x[2:4]] @ shapes], axis=0)]
    links = [exp(1j * heading(t)) for heading in headings]
    forces = np.cumsum([(1j * a.deriv(2)(t) - a.deriv()(t) ** 2) * z for a, z in zip(headings, links, strict=True)], 0)
    elbow = (links[1].conj() * forces[1]).imag
    shoulder = elbow + (links[0].conj() * forces.sum(axis=0)).imag
    return [sign * share - x[4] for share in (shoulder / 30, elbow / 12) for sign in (1, -1)]


def robot_obstacles(x, s):
    path = s + 1j * x @ sin(pi * np.outer(range(1, 6), s))
    return [0.15 - abs(path - (0.3 - 0.05j)), 0.1 - abs(path - (0.7 + 0.04j))]


def envelope_filter(x, t):
    """t from -1 to 1 covers the peak, and each tail."""
    times = np.array([0.2 * t, -5.75 + 4.25 * t, 5.75 + 4.25 * t])
    errors = 1 / (1 + (times[..., None] - np.arange(-3, 3.5, 0.5)) ** 2) @ x - [[1], [0], [0]]
    return np.vstack([sign * errors - [[0.05], [0.02], [0.02]] for sign in (1, -1)])


def measured_equaliser(x, f):
    bands = 100 * np.array([10, 12.5, 16, 20, 25, 31.5, 40, 50, 63, 80, 100, 125, 160, 200])
    levels = np.array([0, 4, 9, 6, -8, -26, -19, 7, 28, 16, -5, 11, -24, -55]) / 200
    error = 10 ** np.interp(log(f), log(bands), levels) * Chebyshev(x[:-1])(np.cos(pi * f / 22_050)) - 1
    return [error - x[-1], -error - x[-1]]


TWO_PORT = np.array([0.2, 0.1, 0.3, 0.5, 0.45, 0.1, -0.3, -0.9, -0.5])


def passive_two_port(x, angle):
    """The frequency is tan(angle). A 2 by 2 matrix's singular values follow from its determinant and Frobenius norm."""
    f = np.tan(angle)
    shapes = [0 * f + 1, 0.1j * f / (1 - f**2 + 0.1j * f), 0.12j * f / (5.76 - f**2 + 0.12j * f)]
    a, b, c = np.reshape(x, (3, 3)).T @ shapes
    half = (abs(a) ** 2 + abs(c) ** 2) / 2 + abs(b) ** 2
    return np.sqrt(half + np.sqrt(np.maximum(half**2 - abs(a * c - b * b) ** 2, 0))) - 1


def squared_rate(x):
    return BSpline(np.clip(np.arange(-2, 13) / 10, 0, 1), x, 2)


def spline_path(x, s):
    path = CubicSpline(np.arange(6) / 5, [0, 2 + 1j, 4 + 0.5j, 5 + 3j, 3 + 4j, 4 + 6j], bc_type="clamped")
    b = squared_rate(x)
    return [abs(path(s, 1)) ** 2 * b(s) / 4 - 1, abs(path(s, 2) * b(s) + path(s, 1) * b(s, 1) / 2) / 4 - 1]


def travel_time(x):
    return np.mean(squared_rate(x)(np.arange(1, 80, 2) / 80) ** -0.5)


FORMULAS = {
    "emission_cuts": Formula(
        lambda x: EMISSIONS @ x, lambda x, *t: plumes(HEIGHTS, *t) @ (1 - x) - 1, GROUND, [0.5] * 10, [(0, 1)] * 10
    ),
    "envelope_filter": Formula(lambda x: x @ x, envelope_filter, [(-1, 1)], [0] * 13),
    "measured_equaliser": Formula(lambda x: x[-1], measured_equaliser, [(1000, 20_000)], [0] * 12 + [1]),
    "passive_two_port": Formula(lambda x: np.sum((x - TWO_PORT) ** 2), passive_two_port, [(0, pi / 2)], TWO_PORT),
    "pid_margin": Formula(squared_step_error, pid_margin, [(1e-6, 30)], [15, 40, 30], [(0, 100), (0.1, 100), (0, 100)]),
    "robot_obstacles": Formula(lambda x: x**2 @ np.arange(1, 6) ** 4, robot_obstacles, [(0, 1)], [0.3, 0, 0, 0, 0]),
    "robot_timing": Formula(np.mean, robot_timing, [(0, 1)], [2] * 6, [(0.1, None)] * 6),
    "robot_torque": Formula(lambda x: x[4], robot_torque, [(0, 1)], [0, 0, 0, 0, 2]),
    "spline_path": Formula(travel_time, spline_path, [(0, 1)], [0.01] * 12, [(1e-4, None)] * 12),
    "stack_heights": Formula(np.sum, lambda x, *t: plumes(x, *t).sum(axis=1) - 1, GROUND, HEIGHTS, [(10, None)] * 10),
    "three_plants": Formula(lambda x: x @ [2, 4, 1], three_plants, [(-1, 4)] * 2, [0] * 3, [(0, 1)] * 3),
}
