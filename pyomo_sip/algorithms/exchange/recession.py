"""Where G is -inf: artificial boxes that grow, and the test of a recession direction.

The minimiser within a box shows which points are missing. If it is feasible, the box grows. In goes such a minimiser.
Out comes a wider box, or the answer if the last one gained nothing. The problem is called unbounded only if the
objective still falls at the largest box, along a direction in which no constraint rises anywhere on its set.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_sip.algorithms.exchange.failures import pole
from pyomo_sip.algorithms.exchange.results import Converged, Violated
from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.separation import SeparationOracle
from pyomo_sip.algorithms.separation_result import SeparationResult
from pyomo_sip.algorithms.state import Iterate, SolverState
from pyomo_sip.arrays import Array, finite_or
from pyomo_sip.certificates.evidence import Stop
from pyomo_sip.certificates.probing import steps_to_an_end
from pyomo_sip.lower_level.eigenvectors import with_linear_part
from pyomo_sip.problem.jacobian import jacobian
from pyomo_sip.problem.linearization import Cuts, linearize
from pyomo_sip.problem.problem import Problem, SemiInfinite, Variable
from pyomo_sip.problem.spreading import fixed_sample, joined
from pyomo_sip.relaxation.base import Context, Status
from pyomo_sip.relaxation.restoration import restored
from pyomo_sip.relaxation.solution import Request, Solution, Starts
from pyomo_sip.relaxation.value_function import FIRST_RADIUS
from pyomo_sip.tolerances import HORIZON, INTEGER_HORIZON, NOISE, PLAUSIBLE, ROUNDING

_GROWTH, _WIDEST_RADIUS = 1e3, 1e15
_SURE = 10.0  # times what violations could have bought: a smaller gain is none
_LEVELLING = 0.9  # gains that shrink by this factor from box to box add up to a finite sum
_MOST_RESCALINGS = 2
_MOST_SECANTS, _SECANT_GROWTH = 30, 10.0
_GROWING = 0.01  # of a variable, from one box to the next; even a logarithm gains more


class Recession:
    def __init__(self, state: SolverState, options: Options) -> None:
        self._state, self._context, self._options = state, state.relaxation.context, options
        self._rescalings, self._gain = 0, 0.0
        self.radius = FIRST_RADIUS
        """Of the box to use if a relaxed problem is unbounded."""
        self._nearer: Iterate | None = None
        """The feasible minimiser within the last box."""

    def try_larger_box(self, solution: Solution) -> bool:
        """Widen a box that held no x of an unbounded problem. False if that is not the case, or is of no more use."""
        is_too_small = solution.status is Status.UNBOUNDED and self.radius < _WIDEST_RADIUS
        self.radius *= _GROWTH if is_too_small else 1.0
        return is_too_small

    def widen(self, iterate: Iterate) -> Request | Violated | Converged | None:
        """For a feasible minimiser on the box. Return the request for a wider box, or None if the search has ended."""
        context, state, x = self._context, self._state, iterate.solution.x
        oracle = self._prover(state.problem) if self._options.proof == "off" else state.oracle
        separation = oracle.certify(iterate.separation)
        iterate, nearer = state.look_at(replace(iterate, separation=separation)), self._nearer
        if separation.pole:
            state.end(Stop.GAVE_UP, pole(state.problem.constraints[separation.pole[0]].name, separation.pole[1]))
            return None
        if not separation.is_feasible:
            return Violated(iterate)
        cost = state.problem.cost(x)
        gain = state.problem.cost(nearer.solution.x) - cost if nearer else np.inf
        if nearer and gain <= context.gap.loose.of(1, cost) + _SURE * (iterate.gain_from_violations + iterate.noise):
            return self._as_answer(nearer)
        self._nearer = iterate
        is_levelling, self._gain = gain < _LEVELLING * self._gain, gain if nearer else 0.0
        if self.radius < (INTEGER_HORIZON if state.problem.integer.any() else HORIZON):
            self.radius *= _GROWTH
            return Request(state.cuts, starts=Starts.GIVEN)

        direction = x - (nearer.solution.x if nearer else state.problem.start)
        direction *= np.abs(direction) > ROUNDING * np.abs(x)  # far along the ray, a last digit would violate a row
        if (ray := self._without_drift(direction, x)) is not None and self._slopes_along(ray, x).is_feasible:
            direction = ray
        slopes = self._slopes_along(direction, x)
        cuts = list(map(joined, state.cuts, slopes.violated))
        steps = steps_to_an_end(context.scales, cuts, x, direction)
        end = (1 + steps) * direction if steps < np.inf else _turn_on_the_boundary(context, cuts, x, direction)
        if end is not None and self._rescalings < _MOST_RESCALINGS:
            context.scales.enlarge(np.where(state.problem.integer, 1.0, np.abs(end)))
            self.radius, self._rescalings, self._gain = FIRST_RADIUS, self._rescalings + 1, 0.0
            self._nearer = None
            return Request(cuts, starts=Starts.GIVEN)
        grows = (np.abs(direction) > _GROWING * context.scales.magnitudes(x)) & (direction * x > 0)
        # Boxes that are far too small for other variables may let the objective gain for a while.
        if end is not None or is_levelling or not grows[context.scales.of_objective.columns].any():
            return self._as_answer(iterate)
        state.last = nearer or iterate  # at the farthest x, rounding may hide the constraints' constants
        constraints = state.problem.constraints
        unproved = [i for i, c in enumerate(constraints) if _is_slope_lost(state.problem, c, x, direction)]
        unproved += state.last.separation.unproved + slopes.unproved
        state.unproved_far_out = tuple(constraints[i].name for i in unproved)
        state.growing = {state.problem.variables[j].name: int(np.sign(direction[j])) for j in np.flatnonzero(grows)}
        where = f"at feasible points {self.radius:.0e} from the start"
        state.end(Stop.SEEMS_UNBOUNDED, f"The problem is unbounded: the objective still improves {where}.")
        return None

    def fall_back(self) -> None:
        """For a search that gives up with no feasible x: a feasible minimiser within a box is better than none."""
        if self._nearer and not (self._state.incumbent or self._state.best_feasible):
            solution = self._nearer.solution
            solution = replace(solution, value=self._state.problem.cost(solution.x), is_boxed=False)
            self._state.best_feasible = replace(self._nearer, solution=solution)

    def _without_drift(self, direction: Array, x: Array) -> Array | None:
        """In a linear problem, the part of the direction that grows with the box, if that is a ray by itself.

        A variable that does not matter may move from one box to the next, and would seem to approach its limit.
        """
        scales = self._context.scales
        ray = direction * (np.abs(direction) > PLAUSIBLE * self.radius * scales.units)
        if not scales.structure.is_linear or (ray == direction).all():
            return None
        at = linearize(scales.structure, self._state.cuts, x)
        rise, noise = at.rows.slopes @ ray, ROUNDING * (at.rows.steepness @ np.abs(ray))
        is_blocked = ((rise > noise) & (at.upper < np.inf)) | ((rise < -noise) & (at.lower > -np.inf))
        return ray if not is_blocked.any() and at.gradient @ ray < at.gradient @ direction / 2 else None

    def _slopes_along(self, direction: Array, x: Array) -> SeparationResult:
        """The lower-level problem for the slope along the direction, of each constraint that is affine in x."""
        context, problem, graph = self._context, self._state.problem, self._state.problem.graph
        # A variable that only follows the back end's rounding is going nowhere.
        direction = direction * (np.abs(direction) > PLAUSIBLE * context.scales.magnitudes(x))
        slopes = []
        for c in problem.constraints:
            is_affine = graph.x_degree[c.body] <= 1 and not c.counterpart
            slopes.append(with_linear_part(problem, c) if is_affine else replace(c, body=graph.zero, counterpart=None))
        along = Problem(graph, graph.zero, [Variable(v.name) for v in problem.variables], constraints=slopes)
        oracle = self._prover(along)
        result = oracle.separate(direction, self._state.cuts)
        return oracle.certify(result) if result.is_feasible else result

    def _prover(self, problem: Problem) -> SeparationOracle:
        """A search is no evidence of unboundedness, so this oracle proves even with `proof="off"`."""
        options = replace(self._options, proof="auto") if self._options.proof == "off" else self._options
        return SeparationOracle(problem, options, np.random.default_rng(options.seed), self._context.clock)

    def _as_answer(self, iterate: Iterate) -> Converged:
        solution = replace(iterate.solution, value=self._state.problem.cost(iterate.solution.x), is_boxed=False)
        self._state.relaxed = solution
        self._state.incumbent = replace(iterate, solution=solution)
        return Converged(self._state.incumbent)


@np.errstate(all="ignore")
def _turn_on_the_boundary(context: Context, cuts: Cuts, x: Array, step: Array) -> Array | None:
    """Follow curved constraints outward, by ever longer secant steps, each projected back onto them.

    Return the point at which the objective has risen again, as x - y does on y >= 1e-20 * x**2. None if there is none.
    """
    problem, structure = context.problem, context.scales.structure
    if structure.has_affine_heads and not structure.has_cones:
        return None
    for _ in range(_MOST_SECANTS):
        onward = np.clip(x + _SECANT_GROWTH * step, *problem.bounds)
        # A projection holds each violated cut with equality, and those of one constraint may have no such point.
        pairs = zip(problem.constraints, cuts, strict=True)
        worst = [points[problem.values(c, onward, points).argsort()[-1:]] for c, points in pairs]
        onward = restored(context, worst, onward, problem.bounds)
        at = linearize(structure, cuts, onward)
        is_held = at.is_defined and (at.room >= -PLAUSIBLE * at.rows.terms(onward)).all()
        if not (is_held and (np.abs(onward) > np.abs(x)).any()):
            break
        if at.objective - problem.cost(x) > PLAUSIBLE * np.abs(at.whole_gradient) @ np.abs(onward):
            return onward
        x, step = onward, onward - x
    return None


def _is_slope_lost(problem: Problem, constraint: SemiInfinite, x: Array, direction: Array) -> bool:
    """Whether the slope along the direction vanishes because nearly parallel columns cancel, as powers of years do.

    Where variables are redundant, the columns' singular values drop to 0 abruptly. Otherwise they decay gradually.
    """
    of = jacobian(problem.graph, [constraint.body])
    terms = finite_or(of(x, fixed_sample(problem.graph, constraint))[1], 0.0) * direction[of.columns, None]
    if not terms.any() or (np.abs(terms.sum(axis=0)) > PLAUSIBLE * np.abs(terms).sum(axis=0)).any():
        return False
    values = np.linalg.svd(terms, compute_uv=False)
    return bool(((values > 100 * NOISE * values[0]) & (values < PLAUSIBLE * values[0])).any())
