"""Masts of unequal reach, placed to cover a road with the least power. The worst places are kinks that move.

At a power p, a mast covers 2 sqrt(p) times its reach. So the best designs leave no overlap, in whatever order.
"""

from typing import Any

import numpy as np

from tests.planted import Planted, Units
from tests.planted.arithmetic import minimum
from tests.planted.domain import Domain
from tests.planted.statement import Statement, Variable


def build(rng: Any, units: Units) -> Planted:
    reaches, domain = rng.uniform(0.5, 2.5, rng.integers(2, 5)), Domain(units, 1)
    ends = 2 * np.cumsum(reaches) / reaches.sum() - 1
    domain.suspects = np.minimum(ends, 1)[:, None]

    def power(z: Any, t: Any) -> Any:
        s = domain.centred(t)[0]
        return minimum([((s - place) / reach) ** 2 for place, reach in zip(z, reaches.tolist(), strict=True)])

    variables = [Variable(z, -1, 1) for z in (ends - reaches / reaches.sum()).tolist()]
    return Statement(variables, objective=power, over=domain, least_scale=0.0).planted(units, is_convex=False)
