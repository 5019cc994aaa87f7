"""A cost with several broad wells and a deeper narrow one, under a constraint that is planted to bind in the last.

The cost is a weak convex one for which z* is optimal, plus a landscape that is 0 at z* and positive elsewhere.
"""

import math
from typing import Any

import numpy as np

from tests.planted import Planted, Units
from tests.planted.arithmetic import dot, exp
from tests.planted.planting import Planting


def build(rng: Any, units: Units) -> Planted:
    p = Planting(rng, units)
    p.impose(p.linear_body(), weight=0.01)
    lower, upper = p.enclose_in_a_box()
    best, slope = p.statement.best, p.slope
    # The narrow well spans this share of the box, which is 1% of each side at least.
    radius = max(10 ** (rng.uniform(-2.5, -1) / p.size) / 4, 0.01)
    others = [(rng.uniform(lower, upper), rng.uniform(0.15, 0.3), rng.uniform(0.3, 0.8)) for _ in range(3)]

    def well(z: Any, centre: Any, share: float) -> Any:
        scaled = zip(z, np.array(centre).tolist(), (share * (upper - lower)).tolist(), strict=True)
        return exp(-sum(((entry - middle) / width) ** 2 for entry, middle, width in scaled))

    def cost(z: Any) -> Any:
        landscape = math.prod(1 - depth * well(z, centre, share) for centre, share, depth in others)
        return 1 + dot(slope, z) + (1 - well(z, best, radius)) * landscape

    p.statement.objective = cost
    return p.statement.planted(units, is_convex=False)
