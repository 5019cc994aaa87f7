"""23 small nonconvex problems whose global minimum is known, from a closed form or from SciPy on a refined grid.

Each is a function of `f`, which supplies sin, cos, exp, sqrt and minimum, so that a peer gets the same formulas. Those
whose docstring names no source are our own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import pi
from types import SimpleNamespace
from typing import Any

import pyomo.environ as pyo

from pyomo_sip import Box, Region, SemiInfiniteConstraint, WorstCaseObjective, minimum, models

Ranges = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class ForAll:
    """body(x, *u) for each u in the ranges; with a `limit`, only where limit(x, *u) <= 0."""

    ranges: Ranges
    body: Callable[..., Any]
    limit: Callable[..., Any] | None = None


@dataclass(frozen=True)
class Program:
    """Minimise the `cost`, or its maximum if it is a `ForAll`. The constraints and the rows are <= 0."""

    value: float
    bounds: Ranges
    cost: Callable[[Any], Any] | ForAll
    constraints: Sequence[ForAll] = ()
    rows: Callable[[Any], list[Any]] = lambda _: []


def _fit(value: float, bounds: Ranges, span: tuple[float, float], error: Callable[..., Any], **more: Any) -> Program:
    return Program(value, bounds, ForAll([span], lambda x, t: abs(error(x, t))), **more)


def _squared_distance(p: Sequence[Any], q: Sequence[Any]) -> Any:
    return sum((a - b) ** 2 for a, b in zip(p, q, strict=True))


def shekel_strip(f: Any) -> Program:
    """Problem S of Mitsos's test set, as the ibex library has it: three wells, and a forbidden diagonal strip."""
    return Program(
        -5.085606683,
        [(-1000, 1000)] * 2,
        lambda x: -sum(1 / (_squared_distance(x, (c, c)) + width) for c, width in ((4, 0.1), (1, 0.2), (8, 0.2))),
        [ForAll([(-10, 10)], lambda x, t: 0.1 * (0.1 - _squared_distance(x, (t, t))))],
    )


def _discs(f: Any, value: float, count: int, power: int, has_notch: bool) -> Program:
    """The design-centring problems of Mitsos's test set, as ibex has them. x has each disc's centre and radius."""
    curves = [lambda s: f.sqrt((1 - s**2) / 0.3), lambda s: abs(0.25 - (s - 0.5) ** 2)][: 1 + has_notch]

    def clear_of(curve: Any, i: int) -> ForAll:
        return ForAll([(-1, 1)], lambda x, s: x[i + 2] ** 2 - _squared_distance(x[i : i + 2], (s, curve(s))))

    def rows(x: Any) -> list[Any]:
        discs = list(zip(x[::3], x[1::3], x[2::3], strict=True))
        found = [up - curves[0](across) for across, up, _ in discs]
        found += [(curves[1](across) if has_notch else radius) - up for across, up, radius in discs]
        if count == 2:
            radii = x[2] + x[5]
            found += [radii**2 - _squared_distance(x[:2], x[3:5]), x[5] - x[2], radii - (1 if has_notch else 1.5)]
        return found

    constraints = [clear_of(curve, 3 * i) for i in range(count) for curve in curves]
    return Program(
        value, [(-1, 1), (0, 2), (0, 1)] * count, lambda x: -sum(r**power for r in x[2::3]), constraints, rows
    )


def disc_in_dome(f: Any) -> Program:
    """Mitsos's d101."""
    return _discs(f, -0.8366600268, 1, 1, has_notch=False)


def two_areas_in_dome(f: Any) -> Program:
    """Mitsos's d112."""
    return _discs(f, -0.7369271676, 2, 2, has_notch=False)


def two_discs_over_notch(f: Any) -> Program:
    """Mitsos's d202."""
    return _discs(f, -0.9286819746, 2, 1, has_notch=True)


def oet4(f: Any) -> Program:
    """CUTE's OET4, with bounds."""
    bounds = [(-5, 5), (-5, 5), (-0.9, 0.9)]
    return _fit(0.004295465296, bounds, (0, 1), lambda x, t: f.exp(t) - (x[0] + x[1] * t) / (1 + x[2] * t))


def oet6(f: Any) -> Program:
    """CUTE's OET6, with bounds."""

    def error(x: Any, t: Any) -> Any:
        return 1 / (1 + t) - x[0] * f.exp(x[2] * t) - x[1] * f.exp(x[3] * t)

    return _fit(0.002069774334, [(-5, 5)] * 4, (-0.5, 0.5), error)


def ellipse_centring(f: Any) -> Program:
    """MacMPEC's design-cent-2, with bounds: the largest upright ellipse between a parabola and two lines."""

    def inside(wall: Any) -> ForAll:
        return ForAll([(0, 2 * pi)], lambda x, t: wall(x[0] + x[2] * f.cos(t), x[1] + x[3] * f.sin(t)))

    walls = (lambda a, b: -a - b**2), (lambda a, b: a / 4 + b - 0.75), (lambda a, b: -b - 1)
    return Program(-3.483815662, [(-5, 5), (-1, 3), (0, 5), (0, 5)], lambda x: -pi * x[2] * x[3], [*map(inside, walls)])


def moving_cubic(f: Any) -> Program:
    """A set that moves, and is empty at the best x."""
    moving = ForAll(
        [(0, 1)], lambda x, t: f.exp(x[0]) * t**2 - x[0] ** 2 * t, lambda x, t: t**2 * x[0] ** 3 - x[0] - 0.2
    )
    return Program(0.0437432408, [(-1, 1)], lambda x: x[0] ** 2, [moving])


def damped_ripple(f: Any) -> Program:
    def height(x: Any, t: Any) -> Any:
        radius = f.sqrt(x[0] ** 2 + t**2)
        return f.cos(radius) / (radius + 10)

    return Program(0.04248811235, [(0.1, 10)], ForAll([(0, 10)], height))


def rosenbrock_game(f: Any) -> Program:
    """Rosenbrock's function, with an adversary who prices two constraints."""

    def lagrangian(x: Any, p: Any, q: Any) -> Any:
        return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2 - p * (x[0] + x[1] ** 2) - q * (x[0] ** 2 + x[1])

    return Program(0.25, [(-0.5, 0.5), (0, 1)], ForAll([(0, 10)] * 2, lagrangian))


def one_tone(f: Any) -> Program:
    def error(x: Any, t: Any) -> Any:
        tones = f.sin(23 * t + 0.4) + 0.45 * f.sin(7 * t) + 0.3 * f.cos(41 * t)
        return tones - x[0] * f.sin(x[2] * t) - x[1] * f.cos(x[2] * t)

    return _fit(0.7273485028, [(-2, 2), (-2, 2), (0, 100)], (0, 3), error)


def fast_ringing(f: Any) -> Program:
    def error(x: Any, t: Any) -> Any:
        return f.exp(-0.3 * t) * f.sin(88 * t) + 0.1 * t - x[0] * f.exp(-x[1] * t) * f.sin(x[2] * t)

    return _fit(0.298117781, [(0, 2), (0, 3), (0, 150)], (0, 3), error)


def iir_lowpass(f: Any) -> Program:
    """The squared gain of a biquad. The rows keep it stable."""

    def error(x: Any, w: Any) -> Any:
        real, imaginary = 1 + x[2] * f.cos(w) + x[3] * f.cos(2 * w), x[2] * f.sin(w) + x[3] * f.sin(2 * w)
        return (2 * x[0] * f.cos(w) + x[1]) ** 2 / (real**2 + imaginary**2) - 1 / (1 + w**8)

    bounds = [(0, 1), (-1, 1), (-1.8, 1.8), (-0.9, 0.9)]
    return _fit(0.02376731344, bounds, (0, pi), error, rows=lambda x: [s * x[2] - x[3] - 0.9 for s in (1, -1)])


def cover_square_by_two(f: Any) -> Program:
    nearest = ForAll([(0, 1)] * 2, lambda x, *u: f.minimum(_squared_distance(u, x[:2]), _squared_distance(u, x[2:])))
    return Program(5 / 16, [(0, 1)] * 4, nearest)


def cover_road_by_three(f: Any) -> Program:
    def power(x: Any, t: Any) -> Any:
        return f.minimum(*(((t - place) / reach) ** 2 for place, reach in zip(x, (1, 1.5, 2.5), strict=True)))

    return Program(1.0, [(0, 10)] * 3, ForAll([(0, 10)], power))


def slalom(f: Any) -> Program:
    """The path of three sines that bends least, past three round obstacles."""

    def clear_of(centre: tuple[float, float], radius: float) -> ForAll:
        def depth(x: Any, t: Any) -> Any:
            return radius**2 - _squared_distance((t, sum(c * f.sin(k * pi * t) for k, c in enumerate(x, 1))), centre)

        return ForAll([(0, 1)], depth)

    obstacles = [clear_of((0.25, 0.03), 0.12), clear_of((0.5, -0.06), 0.13), clear_of((0.78, 0.05), 0.1)]
    return Program(0.03249, [(-1, 1)] * 3, lambda x: sum((k * c) ** 2 for k, c in enumerate(x, 1)), obstacles)


def pi_resonant(f: Any) -> Program:
    """The most integral gain of a PI controller for a resonant plant, with a sensitivity of at most 2."""

    def shortfall(x: Any, w: Any) -> Any:
        real, imaginary = w * (9 - 2 * w**2), w * (10 * w - w**3)
        return 0.25 - ((real + 9 * x[0] * w) ** 2 + (imaginary - 9 * x[1]) ** 2) / (real**2 + imaginary**2)

    return Program(-1.382634735, [(-0.5, 1), (0, 1.5)], lambda x: -x[1], [ForAll([(0.05, 10)], shortfall)])


def sensors_on_a_line(f: Any) -> Program:
    def weakness(x: Any, t: Any) -> Any:
        sensors = zip(x, (1, 0.7, 1.4), (30, 12, 60), strict=True)
        return -sum(gain * f.exp(-decay * (t - place) ** 2) for place, gain, decay in sensors) / (1 + t)

    return Program(-0.4691312769, [(0, 1)] * 3, ForAll([(0, 1)], weakness))


def lamps_in_a_room(f: Any) -> Program:
    def darkness(x: Any, *u: Any) -> Any:
        return -1 / (0.3 + _squared_distance(u, x[:2])) - 0.6 / (0.3 + _squared_distance(u, x[2:]))

    return Program(-1.429823242, [(0, 2), (0, 1)] * 2, ForAll([(0, 2), (0, 1)], darkness))


def _array(f: Any, value: float, outer: float, least: float, directions: tuple[float, float]) -> Program:
    """The side lobes of three pairs of antennas inside a fixed outer pair."""
    bounds = [(least, outer - 0.5)] * 3
    return _fit(value, bounds, directions, lambda x, t: sum(f.cos(2 * pi * p * t) for p in (*x, outer)) / 4)


def sparse_array(f: Any) -> Program:
    return _array(f, 0.344298218, 4.0, 0.2, (0.15, 1))


def thinned_array(f: Any) -> Program:
    return _array(f, 0.4658526239, 12.0, 0.3, (0.06, 0.7))


def chebyshev_nodes(f: Any) -> Program:
    """The roots of the least monic quartic, which is Chebyshev's."""
    return _fit(1 / 8, [(-1, 1)] * 4, (-1, 1), lambda x, t: (t - x[0]) * (t - x[1]) * (t - x[2]) * (t - x[3]))


def narrow_basin(f: Any) -> Program:
    def loss(x: Any, drift: Any) -> Any:
        point = x[0] + drift, x[1] - drift
        broad, narrow = _squared_distance(point, (0, 0)), _squared_distance(point, (3.1, -2.3))
        return 0.02 * broad - f.exp(-broad / 4) - 2.5 * f.exp(-25 * narrow)

    return Program(-1.93267341, [(-5, 5)] * 2, ForAll([(-0.05, 0.05)], loss))


PROGRAMS = (
    *(shekel_strip, disc_in_dome, two_areas_in_dome, two_discs_over_notch, oet4, oet6, ellipse_centring, moving_cubic),
    *(damped_ripple, rosenbrock_game, one_tone, fast_ringing, iir_lowpass, cover_square_by_two, cover_road_by_three),
    *(slalom, pi_resonant, sensors_on_a_line, lamps_in_a_room, sparse_array, thinned_array, chebyshev_nodes),
    narrow_basin,
)
CERTIFIED = [name for name in models.names() if "Global optimum: certified" in str(models.load(name).__doc__)]
"""The library's nonconvex models that claim a certified optimum."""
IN_PYOMO = SimpleNamespace(sin=pyo.sin, cos=pyo.cos, exp=pyo.exp, sqrt=pyo.sqrt, minimum=minimum)


def build(program: Program) -> pyo.ConcreteModel:
    """The model of a program that was made with `IN_PYOMO`."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(program.bounds)), bounds=dict(enumerate(program.bounds)))
    x, cost = list(m.x.values()), program.cost

    def points(part: ForAll) -> Any:
        box, limit = Box(*zip(*part.ranges, strict=True)), part.limit
        return Region(box, lambda u: [limit(x, *u) <= 0]) if limit else box

    def imposed(part: ForAll) -> SemiInfiniteConstraint:
        return SemiInfiniteConstraint(points(part), rule=lambda _, u: part.body(x, *u) <= 0)

    if isinstance(cost, ForAll):
        m.cost = WorstCaseObjective(points(cost), rule=lambda _, u: cost.body(x, *u))
    else:
        m.cost = pyo.Objective(expr=cost(x))
    for i, part in enumerate(program.constraints):
        m.add_component(f"limit_{i}", imposed(part))
    m.rows = pyo.ConstraintList(rule=[row <= 0 for row in program.rows(x)])
    return m
