"""Planting an optimum: make constraints tight at z*, and give the objective the gradient that the multipliers ask for.

With g convex in z and a slack that is 0 at the points s_i, impose g(z, s) <= g(z*, s) + slack(s). Give a convex
objective the gradient -sum of l_i grad g(z*, s_i) at z*, for any l_i >= 0. Then z* is optimal.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tests.planted import shapes
from tests.planted.arithmetic import dot, exp
from tests.planted.domain import Domain
from tests.planted.statement import Row, Statement, Variable
from tests.planted.units import Units

Function = Callable[[Sequence[Any]], Any]
Body = Callable[[Sequence[Any], Sequence[Any]], Any]
_FIRM = 0.02  # the least singular value at which the conditions on an optimum count as fixing it
_STEP = 1e-4  # of a difference quotient, which only that test uses


def gradient(f: Function, z: Sequence[float]) -> Any:
    """By a complex step, which has no cancellation."""
    step = 1e-30
    return np.imag(f(list(np.array(z)[:, None] + 1j * step * np.eye(len(z))))) / step + np.zeros(len(z))


class Planting:
    """Constraints are added one by one, and then the objective.

    The first variable raises every semi-infinite constraint and nothing holds it from below, so there is an interior.
    """

    def __init__(self, rng: Any, units: Units, extra: int = 0) -> None:
        self.rng, self.units, self.dim = rng, units, shapes.dimension(rng)
        self.size = int(rng.integers(2, 6)) + self.dim - 1 + extra
        best = rng.uniform(-2, 2, self.size).tolist()
        self.statement = Statement([Variable(z) for z in best], is_maximised=rng.random() < 0.3)
        self.slope = np.zeros(self.size)
        """The gradient that the objective must have at z*."""
        self._conditions: list[Any] = []  # every optimum z has c . (z - z*) = 0 for each of these

    def push(self, normal: Any, multiplier: float) -> None:
        self.slope -= multiplier * normal
        if multiplier:
            self._conditions.append(normal)

    def linear_body(self) -> Body:
        basis = shapes.basis(self.rng, self.dim, self.size)
        return lambda z, s: dot(basis(s), z)

    def impose(self, body: Body, slack: Callable[[Any, Any], Any] = shapes.slack, weight: float = 1.0) -> None:
        """A semi-infinite constraint, whose multipliers are about `weight`."""
        best, domain = self.statement.best, Domain(self.units, self.dim)
        domain.suspects = shapes.touches(self.rng, self.dim)
        room = slack(self.rng, domain.suspects)
        multipliers = weight * self.rng.uniform(0.3, 2, len(domain.suspects))

        def normal(s: Any) -> Any:
            return gradient(lambda z: body(z, s.tolist()), best)

        for s, multiplier in zip(domain.suspects, multipliers, strict=True):
            self.push(normal(s), multiplier)
            if multiplier:  # an optimum's constraint is tangent there too
                steps = _STEP * np.eye(self.dim)[abs(s) < 1]
                self._conditions += [(normal(s + step) - normal(s - step)) / (2 * _STEP) for step in steps]

        def sides(z: Sequence[Any], t: Sequence[Any]) -> tuple[Any, Any]:
            s = domain.centred(t)
            return body(z, s), body(best, s) + room(s)

        self.statement.rows.append(Row(sides, multipliers.sum(), domain))

    def add_row(self, normal: Any, multiplier: float, room: float = 0.0, is_equality: bool = False) -> None:
        limit = dot(normal, self.statement.best) + room
        self.statement.rows.append(Row(lambda z: (dot(normal, z), limit), multiplier, is_equality=is_equality))
        self.push(normal, multiplier)

    def add_bound(self, index: int, side: int, multiplier: float) -> None:
        variable = self.statement.variables[index]
        setattr(variable, "upper" if side > 0 else "lower", variable.best)
        self.push(side * np.eye(self.size)[index], multiplier)

    def add_ordinary(self, weight: float = 1.0, among: Sequence[int] | None = None) -> None:
        """Some rows and bounds, tight and loose. Each tight one has a variable of its own, so they are independent."""
        rng = self.rng
        for index in rng.permutation(range(1, self.size) if among is None else among)[: rng.integers(3)]:
            normal, multiplier = rng.uniform(-0.4, 0.4, self.size), weight * rng.uniform(0.3, 2)
            normal[[0, index]] = 0, rng.choice([-1, 1])
            kind = rng.choice(["bound", "inequality", "equality", "loose"])
            if kind == "bound":
                self.add_bound(index, normal[index], multiplier)
            elif kind == "loose":
                self.add_row(normal, 0.0, room=rng.uniform(0.1, 2))
            else:
                self.add_row(normal, multiplier, is_equality=kind == "equality")
        if rng.random() < 0.3:
            self._enclose(10 ** rng.uniform(0, 4), share=0.6)

    def _enclose(self, reach: float, share: float = 1.0) -> None:
        for variable in self.statement.variables:
            below, above = np.where(self.rng.random(2) < share, reach * self.rng.uniform(1, 2, 2), np.inf).tolist()
            variable.lower = max(variable.lower, float(np.floor(variable.best - below)))
            variable.upper = min(variable.upper, float(np.ceil(variable.best + above)))

    def enclose_in_a_box(self) -> tuple[Any, Any]:
        """Bounds on every variable, which leave z* anywhere between them. Returns the lower and the upper ones."""
        widths = self.rng.uniform(4, 10, self.size)
        lower = self.statement.best - widths * self.rng.uniform(0.1, 0.9, self.size)
        for variable, low, width in zip(self.statement.variables, lower.tolist(), widths.tolist(), strict=True):
            variable.lower, variable.upper = low, low + width
        return lower, lower + widths

    def linear_objective(self) -> Statement:
        """If the constraints do not fix the optimum, bounds keep the others near."""
        if np.linalg.matrix_rank(np.array(self._conditions), tol=_FIRM) < self.size:
            self._enclose(3)
        return self._tilted(lambda z: 0.0)

    def quadratic_objective(self) -> Statement:
        """Multiplied out, with eigenvalues over up to three decades."""
        axes = np.linalg.qr(self.rng.normal(size=(self.size, self.size)))[0]
        halved = np.triu(axes * 10 ** self.rng.uniform(-2.5, 0.5, self.size) @ axes.T)
        terms = [(i, j, float(q) * (1 if i == j else 2)) for (i, j), q in np.ndenumerate(halved) if q]
        return self._tilted(lambda z: sum(q * z[i] * z[j] for i, j, q in terms))

    def smooth_objective(self) -> Statement:
        centres, rates = self.rng.uniform(-1, 1, (2, self.size)).tolist()
        curves = [lambda v: exp(v) + exp(-v), lambda v: 0.1 * v**4 + v**2, lambda v: exp(0.5 * v) + 0.2 * v**2]
        chosen = [curves[i] for i in self.rng.integers(len(curves), size=self.size)]
        return self._tilted(
            lambda z: exp(0.4 * dot(rates, z)) + sum(f(z[i] - centres[i]) for i, f in enumerate(chosen))
        )

    def squares_objective(self) -> Statement:
        design = self.rng.normal(size=(self.size + int(self.rng.integers(3, 10)), self.size))
        data = data_for(self.rng, design, np.array(self.statement.best), self.slope)
        self.statement.objective = lambda z: sum((dot(row, z) - y) ** 2 for row, y in zip(design, data, strict=True))
        return self.statement

    def any_objective(self) -> Statement:
        """Linear half of the time."""
        kinds = [self.linear_objective] * 2 + [self.quadratic_objective, self.squares_objective]
        return kinds[self.rng.integers(len(kinds))]()

    def _tilted(self, convex: Function) -> Statement:
        costs = self.slope - gradient(convex, self.statement.best)
        self.statement.objective = lambda z: convex(z) + dot(costs, z)
        return self.statement


def data_for(rng: Any, design: Any, best: Any, slope: Any) -> list[float]:
    """Noisy data y for which |design z - y|^2 has this gradient at `best`."""
    noise = 0.3 * rng.normal(size=len(design))
    residuals = noise + np.linalg.lstsq(design.T, slope / 2 - design.T @ noise, rcond=None)[0]
    return (design @ best - residuals).tolist()
