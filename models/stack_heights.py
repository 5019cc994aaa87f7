"""Ten chimneys are to have the least total height that keeps sulphur dioxide below its limit everywhere on the ground.

The ground is a square of 40 km. Each plume is Gaussian, and its widths are empirical functions of the distance
downwind, in several pieces. Lengths are in metres, and the limit is 0.000125 grams in a cubic metre.

Global optimum: not certified, since the bounds do not meet in a short solve.

Provenance: Vaz and Ferreira's problem of minimal stack heights, with the formulas and data of the air pollution example
in MATLAB's Optimization Toolbox. The value is only our own computation, by SciPy on a refined grid.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from pyomo_sip import Box, SemiInfiniteConstraint, maximum

VALUE = 3667.2795


class Stack(NamedTuple):
    east: float
    north: float
    diameter: float
    exit_speed: float
    emission: float
    height: float


STACKS = [
    Stack(-3000, -2500, 8.0, 19.245, 2882.6, 210),
    Stack(-2600, -300, 8.0, 19.245, 2882.6, 210),
    Stack(-1100, -1700, 7.6, 17.690, 2391.3, 180),
    Stack(1000, -2500, 7.6, 17.690, 2391.3, 180),
    Stack(1000, 2200, 6.3, 23.404, 2173.9, 150),
    Stack(2700, 1000, 6.3, 23.404, 2173.9, 150),
    Stack(3000, -1600, 4.3, 27.128, 1173.9, 120),
    Stack(-2000, 2500, 4.3, 27.128, 1173.9, 120),
    Stack(0, 0, 5.0, 22.293, 1304.3, 90),
    Stack(1500, -1600, 5.0, 22.293, 1304.3, 90),
]
GROUND, LIMIT = Box([-20_000, -20_000], [20_000, 20_000]), 1.25e-4
WIND_ANGLE, WIND_SPEED, GAS_TEMPERATURE, AIR_TEMPERATURE = 3.996, 5.64, 413, 283

# Power laws, each as the distance from which it holds, a factor and an exponent.
WIDTH = [(10, 0.1136, 0.9265), (2000, 0.1385, 0.9015), (10_000, 0.2030, 0.86)]
SECTION = [(10, 4.828e-5, 8.8766), (200, 3.108e-6, 10.5295), (1000, 1.808e-7, 11.9998), (5000, 1.892e-9, 14.1284)]


def in_pieces(distance: Any, base: Any, first: float, laws: Sequence[tuple[float, float, float]]) -> Any:
    value = first
    for start, factor, exponent in laws:
        value = pyo.Expr_if(distance > start, factor * base**exponent, value)
    return value


def concentration(stack: Stack, height: Any, place: Any) -> Any:
    """What one stack of this height adds at a place on the ground."""
    east, north = place[0] - stack.east, place[1] - stack.north
    downwind = east * math.cos(WIND_ANGLE) - north * math.sin(WIND_ANGLE)
    across = east * math.sin(WIND_ANGLE) + north * math.cos(WIND_ANGLE)
    base = maximum(downwind, 10)  # so that the laws have values where they do not apply, too
    width = in_pieces(downwind, base, 0.9591, WIDTH)
    section = in_pieces(downwind, pyo.log(base), 0.07925, SECTION)  # the width times the depth
    buoyancy = 2.68 * stack.diameter * (1 - AIR_TEMPERATURE / GAS_TEMPERATURE)
    rise = stack.exit_speed * stack.diameter / WIND_SPEED * (1.5 + buoyancy)
    peak = 0.8 * stack.emission / (math.pi * section * WIND_SPEED)
    return peak * pyo.exp(-((across / width) ** 2 + ((height + rise) * width / section) ** 2) / 2)


def build() -> pyo.ConcreteModel:
    m = pyo.ConcreteModel("stack_heights")
    m.height = pyo.Var(range(len(STACKS)), bounds=(10, None), initialize=lambda m, i: STACKS[i].height)
    m.total = pyo.Objective(expr=sum(m.height.values()))
    m.clean = SemiInfiniteConstraint(
        GROUND, rule=lambda m, place: sum(concentration(STACKS[i], m.height[i], place) for i in m.height) <= LIMIT
    )
    return m
