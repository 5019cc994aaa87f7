"""A minimax fit of one or two tones, with unknown frequencies, to such tones and a faster hum.

By Pólya and Szegő, a sum of n exponentials with frequencies in [-w, w] has at most n - 1 + 2 w / pi zeros in [-1, 1].
The difference of two fits is such a sum. The hum alternates more often, so no fit does better (de la Vallée Poussin).
"""

import math
from typing import Any

from tests.planted import Planted, Units, shapes
from tests.planted.arithmetic import cos, sin
from tests.planted.domain import Domain
from tests.planted.statement import Statement, Variable


def build(rng: Any, units: Units) -> Planted:
    count, has_phases = 1 + (rng.random() < 0.3), rng.random() < 0.5
    highest, error = rng.uniform(10, 60) / count, 10 ** rng.uniform(-2, -0.7)
    variables = []
    for k in range(count):
        frequency = highest * (k + rng.uniform(0.15, 0.85)) / count
        amplitude, phase = rng.uniform(0.5, 1.5), rng.uniform(-3, 3)
        variables.append(Variable(frequency, 0, highest))
        if has_phases:
            variables += [Variable(amplitude, 0, 2), Variable(phase, -2 * math.pi, 2 * math.pi)]
        else:
            variables += [Variable(amplitude * wave(phase), -2, 2) for wave in (math.cos, math.sin)]

    def fit(z: Any, s: Any) -> Any:
        tones = [z[k : k + 3] for k in range(0, len(z), 3)]
        return sum(a * sin(w * s + b) if has_phases else a * sin(w * s) + b * cos(w * s) for w, a, b in tones)

    domain, best = Domain(units, 1), [variable.best for variable in variables]
    hum, domain.suspects = shapes.ripple(rng, math.floor(4 * count - 1 + 2 * highest / math.pi))

    def miss(z: Any, t: Any) -> Any:
        s = domain.centred(t)
        return abs(fit(best, s[0]) + error * hum(s) - fit(z, s[0]))

    return Statement(variables, objective=miss, over=domain, least_scale=0.0).planted(units, is_convex=False)
