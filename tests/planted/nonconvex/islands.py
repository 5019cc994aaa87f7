"""A convex cost on a feasible set that falls into islands, as the stability lobes of a milling machine do.

A convex problem has its optimum planted at z*. Its constraint then gains lobes, which are 0 at z* and nowhere negative.
"""

from typing import Any

from tests.planted import Planted, Units
from tests.planted.arithmetic import cos, dot
from tests.planted.planting import Planting


def build(rng: Any, units: Units) -> Planted:
    p = Planting(rng, units)
    linear, best, count = p.linear_body(), p.statement.best, int(rng.integers(1, 3))
    directions, heights = rng.normal(size=(count, p.size)) * 4 / p.size**0.5, rng.uniform(1, 4, count)

    def body(z: Any, s: Any) -> Any:
        lobes = [1 - cos(dot(direction, z) - dot(direction, best)) for direction in directions]
        return linear(z, s) + (1 + 0.3 * s[0]) * dot(heights, lobes)

    p.impose(body)
    p.enclose_in_a_box()
    return p.quadratic_objective().planted(units, is_convex=False)
