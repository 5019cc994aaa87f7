"""The largest disc in a channel that widens and narrows, with its centre free.

No disc is wider than the channel at its centre. At the widest place the walls bend less than that disc, so it fits.
"""

from typing import Any

import numpy as np

from tests.planted import Planted, Units
from tests.planted.arithmetic import cos
from tests.planted.domain import Domain
from tests.planted.statement import Row, Statement, Variable


def build(rng: Any, units: Units) -> Planted:
    length, place, widest = rng.uniform(10, 40), rng.uniform(-0.8, 0.8), rng.uniform(0.6, 1)
    rate, taper = rng.uniform(0.8, 1.6), rng.uniform(0.01, 0.05)
    depth = min(rng.uniform(0.3, 0.7) / (widest * rate**2), 0.15)

    def wall(side: int) -> Row:
        domain = Domain(units, 1)
        domain.suspects = np.array([[place]])

        def sides(z: Any, t: Any) -> tuple[Any, Any]:
            s = domain.centred(t)[0]
            half_width = widest - depth * (1 - cos(rate * length * (s - place))) - taper * (s - place) ** 2
            return z[2] ** 2, (length * s - z[0]) ** 2 + (side * half_width - z[1]) ** 2

        return Row(sides, 1 / widest, domain)

    # The centre's bounds keep it between the walls, and away from the open ends.
    variables = [Variable(length * place, 1 - length, length - 1), Variable(0.0, -0.1, 0.1), Variable(widest, 0, 2)]
    return Statement(variables, [wall(1), wall(-1)], lambda z: -z[2], is_maximised=True).planted(units, is_convex=False)
