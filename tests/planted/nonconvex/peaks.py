"""A minimax fit of spectral lines, with unknown heights and positions, to such lines and a ripple.

The difference of two fits of n Lorentzian lines has at most 4 n - 2 zeros, and so has that of Gaussian ones. The ripple
alternates more often, so no fit does better (de la Vallée Poussin). One line or two may have unknown widths too.
"""

from typing import Any

from tests.planted import Planted, Units, shapes
from tests.planted.arithmetic import exp
from tests.planted.domain import Domain
from tests.planted.statement import Statement, Variable


def build(rng: Any, units: Units) -> Planted:
    count, is_gaussian, error = int(rng.integers(1, 4)), rng.random() < 0.5, 10 ** rng.uniform(-2, -1)
    widths, has_free_widths = rng.uniform(0.05, 0.25, count).tolist(), count < 3 and rng.random() < 0.5
    positions = rng.permutation(0.9 * shapes.touches(rng, 1, count)[:, 0]).tolist()
    variables = [Variable(position, -1, 1) for position in positions]
    variables += [Variable(height, 0, 2) for height in rng.uniform(0.4, 1.5, count).tolist()]
    variables += [Variable(width, 0.03, 0.5) for width in widths if has_free_widths]

    def fit(z: Any, s: Any) -> Any:
        lines = zip(z[:count], z[count : 2 * count], z[2 * count :] or widths, strict=True)
        squares = [(height, ((s - position) / width) ** 2) for position, height, width in lines]
        return sum(height * exp(-square) if is_gaussian else height / (1 + square) for height, square in squares)

    domain, best = Domain(units, 1), [variable.best for variable in variables]
    ripple, domain.suspects = shapes.ripple(rng, 4 * count - 2 + int(rng.integers(4, 20)))

    def miss(z: Any, t: Any) -> Any:
        s = domain.centred(t)
        return abs(fit(best, s[0]) + error * ripple(s) - fit(z, s[0]))

    return Statement(variables, objective=miss, over=domain, least_scale=0.0).planted(units, is_convex=False)
