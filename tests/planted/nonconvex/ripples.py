"""A min-max of a bowl with ripples, as in Rastrigin's function, when the setting drifts within a box.

The worst squared distance from a box is least at its centre z*. The ripples are 0 there, and nowhere negative.
"""

from typing import Any

import numpy as np

from tests.planted import Planted, Units
from tests.planted.arithmetic import cos, dot
from tests.planted.domain import Domain
from tests.planted.statement import Statement, Variable


def build(rng: Any, units: Units) -> Planted:
    size = int(rng.integers(1, 6))
    domain, best = Domain(units, min(size, int(rng.integers(1, 3)))), rng.uniform(-3, 3, size).tolist()
    domain.suspects = np.ones((1, domain.dim))
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
    curvatures, heights = rng.uniform(0.05, 0.5, size).tolist(), rng.uniform(0.2, 1.5, size).tolist()
    rates, drift = (rng.uniform(2, 12, size) / size**0.5).tolist(), rng.uniform(0.05, 0.5)

    def loss(z: Any, t: Any) -> Any:
        s, apart = domain.centred(t), [entry - middle for entry, middle in zip(z, best, strict=True)]
        along = [dot(axis, apart) for axis in axes]
        drifted = [entry - drift * s[i] if i < domain.dim else entry for i, entry in enumerate(along)]
        waves = dot(heights, [1 - cos(rate * entry) for rate, entry in zip(rates, along, strict=True)])
        return 1 + dot(curvatures, [entry**2 for entry in drifted]) + (1 + 0.3 * s[0]) * waves

    variables = [Variable(z, -5, 5) for z in best]
    return Statement(variables, objective=loss, over=domain).planted(units, is_convex=False)
