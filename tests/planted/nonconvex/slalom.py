"""The least bent path of sine modes past round rocks. Each way of passing them is a part of the feasible set.

The least bent path with a given height at one place is known in closed form, and z* is such a path. A rock touches it
there from below. A wall of further rocks makes any path that passes underneath dearer. Other rocks lie off the path.
"""

import math
from typing import Any

import numpy as np

from tests.planted import Planted, Units
from tests.planted.arithmetic import dot, sin
from tests.planted.domain import Domain
from tests.planted.statement import Row, Statement, Variable

_GRID = np.linspace(0, 1, 2001)


def build(rng: Any, units: Units) -> Planted:
    orders, side = np.arange(1, rng.integers(2, 7)), float(rng.choice([-1, 1]))
    place, height, radius = rng.uniform(0.25, 0.75), rng.uniform(0.08, 0.25), rng.uniform(0.06, 0.11)

    def modes(s: Any) -> list[Any]:
        return [sin(k * math.pi * s) for k in orders.tolist()]

    def compliance(s: float) -> float:
        """The least bending for a height h at s is h**2 over this."""
        return float(np.square(modes(s) / orders).sum())

    best = height * np.array(modes(place)) / orders**2 / compliance(place)
    slope = best @ (orders * math.pi * np.cos(orders * math.pi * place))
    # The path bends less than the rock does, so they touch at this one place.
    radius = min(radius, 0.9 / (abs(best) @ (orders * math.pi) ** 2))
    along, level = [place, height] - radius * np.array([-slope, 1]) / math.hypot(slope, 1)
    rocks = [(along, level, radius)]
    while level - radius > -1.1 * height * (compliance(along) / compliance(place)) ** 0.5:
        level, radius = level - 2 * radius, 1.3 * radius  # each overlaps the last
        rocks.append((along, level, radius))
    path = dot(best, modes(_GRID))
    for along, level, radius in rng.uniform([0.15, -0.5, 0.05], [0.85, 0.5, 0.12], (rng.integers(1, 5), 3)):
        if np.hypot(_GRID - along, path - level).min() > 1.1 * radius:
            rocks.append((along, level, radius))

    def clear_of(along: float, level: float, radius: float) -> Row:
        domain = Domain(units, 1)

        def sides(z: Any, t: Any) -> tuple[Any, Any]:
            s = (1 + domain.centred(t)[0]) / 2
            return radius**2, (s - along) ** 2 + (dot(z, modes(s)) - side * level) ** 2

        return Row(sides, height / radius, domain)

    def bending(z: Any) -> Any:
        return dot(orders**2.0, [entry**2 for entry in z])

    variables, rows = [Variable(z, -1, 1) for z in (side * best).tolist()], [clear_of(*map(float, r)) for r in rocks]
    return Statement(variables, rows, bending, least_scale=0.0).planted(units, is_convex=False)
