"""The speeds nearest to a target that keep clear of bands of resonance, each of which shifts with the index.

Each band forbids an interval of one combination of the speeds. The combinations are orthogonal, so each has its own
nearest free value, which is the end of a band.
"""

from typing import Any

import numpy as np

from tests.planted import Planted, Units
from tests.planted.arithmetic import dot
from tests.planted.domain import Domain
from tests.planted.statement import Row, Statement, Variable


def build(rng: Any, units: Units) -> Planted:
    size, rows, targets, nearest = int(rng.integers(1, 5)), [], [], []
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
    for axis in axes:
        count = int(rng.integers(2, 2 + 8 // size))
        centres = 8 * (np.arange(count) + rng.uniform(0.3, 0.7, count)) / count - 4
        margins, shifts = rng.uniform(0.1, 0.35, (2, count)) * 8 / count
        target = centres[rng.integers(count)] + rng.uniform(-0.1, 0.1) * 8 / count
        reach = margins + shifts
        ends = [e for e in [*(centres - reach), *(centres + reach)] if (abs(e - centres) >= reach * (1 - 1e-9)).all()]
        targets.append(target)
        nearest.append(min(ends, key=lambda end, target=target: abs(end - target)))
        bands = zip(centres.tolist(), margins.tolist(), shifts.tolist(), strict=True)
        rows += [_clear_of(Domain(units, 1), axis, *band, abs(nearest[-1] - target)) for band in bands]

    target, best = (np.array(targets) @ axes).tolist(), (np.array(nearest) @ axes).tolist()
    variables = [Variable(z, min(-6, np.floor(z) - 1), max(6, np.ceil(z) + 1)) for z in best]

    def cost(z: Any) -> Any:
        return sum((entry - wanted) ** 2 for entry, wanted in zip(z, target, strict=True))

    return Statement(variables, rows, cost).planted(units, is_convex=False)


def _clear_of(domain: Domain, axis: Any, centre: float, margin: float, shift: float, distance: float) -> Row:
    """The multiplier is the one that the band has if it binds."""
    return Row(
        lambda z, t: (margin**2, (dot(axis, z) - centre - shift * domain.centred(t)[0]) ** 2), distance / margin, domain
    )
