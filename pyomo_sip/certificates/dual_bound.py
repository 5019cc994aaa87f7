"""An independent check of a back end's answer to one relaxed problem, by Lagrangian duality.

`DualBounder.examine` takes x and approximate multipliers, and returns a `DualBound`. For a convex problem, that is a
lower bound by weak duality: the minimum of the Lagrangian over the variables' bounds, less its rounding error. For a
nonconvex problem, it measures how nearly the KKT conditions hold. The multipliers are only a starting guess, and are
refined until the Lagrangian is stationary.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pyomo_sip import tolerances
from pyomo_sip.arrays import Array
from pyomo_sip.certificates.evidence import DualBound, Gap
from pyomo_sip.certificates.feasibility import primal_residual, rounding_of_small_cuts
from pyomo_sip.certificates.gradient_sampling import GradientSampler
from pyomo_sip.certificates.lagrangian import Lagrangian
from pyomo_sip.certificates.lagrangian_hessian import with_hessian
from pyomo_sip.certificates.multiplier_refinement import (
    BY_SVD_UP_TO,
    enlist_norms,
    estimate_multipliers,
    refine_multipliers,
)
from pyomo_sip.certificates.probing import candidates, probe_for_descent
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.tape import NO_POINT
from pyomo_sip.problem.linearization import Bounds, Cuts, Linearization, linearize
from pyomo_sip.problem.scales import Scales
from pyomo_sip.problem.structure import Structure
from pyomo_sip.reformulations.preconditioner import Preconditioner

_RESCALINGS, _NEWTON_STEPS, _ALTERNATIONS = 5, 30, 20
_ACTIVE_SLACKS = (1e-7, 1e-3, math.inf)  # nearly active rows are tried first, since a slack row lowers the bound
_PLAUSIBLE = 1e-6  # relative to the data: multipliers that leave a smaller gap are not replaced
_UNLIMITED = 1e150
_SIGNIFICANT = 1e-6  # relative to its terms: a larger slope keeps its sign when multipliers are refined
_INSIDE = 1e-13  # relative distance from a bound at which a slope is infinite, as for sqrt at 0
_SOLVER_ERROR = 1e-11  # relative to the data: a solver's usual error along a direction that does not matter
_UNRESOLVED_CURVATURE = (
    1e-2  # a quadratic form's curvature along an axis is unresolved if its relative rounding error exceeds this
)
_LEAST_SIZE = 1e-4  # the least size for a local claim, relative to the objective's size
_MOST_SLOPE_LEFT = 0.6  # after a Newton step; on -log(x), which has no minimum, it leaves 0.5
_SHORT_STEP = 1e-2  # of the Lagrangian's constants: by how much a Newton step in a local claim may change its terms
_FLOOR_SHARE = 0.1  # of the gap that is aimed for


def expansion_noise(structure: Structure, x: Array) -> float:
    """Return the rounding error of the part of a quadratic objective that is not kept as a sum of squares."""
    if structure.hessian is None:
        return 0.0
    return tolerances.NOISE * float(np.abs(x) @ abs(structure.hessian) @ np.abs(x)) / 2


class DualBounder:
    """Computes dual bounds for continuous variables within `bounds`.

    The preconditioner supplies the directions for Newton steps, and shows which are lost in rounding error. The cuts
    must hold to the fraction `share` of their allowance.
    """

    def __init__(
        self,
        scales: Scales,
        cuts: Cuts,
        bounds: Bounds,
        gap: Gap,
        clock: Clock,
        preconditioner: Preconditioner,
        share: float = 1.0,
    ) -> None:
        self._share = share
        self._scales, self._structure, self._cuts, self._bounds = scales, scales.structure, cuts, bounds
        self._gap, self._clock, self._preconditioner = gap, clock, preconditioner
        self._stationary = tolerances.STATIONARY
        # Each call of `examine` or `examine_reduced` sets the rest, for its own x.
        self._is_local: bool
        self._is_quick: bool
        self._magnitudes: Array
        self._value: float
        self._gap_budget: float
        """The part of the gap that the remaining slopes of the Lagrangian may use up."""
        self._no_bound: DualBound

    def examine(
        self, x: Array, multipliers: Array, directions: Array | None, is_local: bool, is_quick: bool = False
    ) -> DualBound:
        """Return the best bound that these multipliers lead to, with the primal residual of x.

        `is_local` asks only for first-order conditions. `is_quick` allows the multipliers one correction at most.
        """
        self._is_local, self._is_quick, self._magnitudes = is_local, is_quick, self._scales.magnitudes(x)
        with np.errstate(all="ignore"):
            at = self._linearize(x)
            self._value = value = self._scales.problem.cost(x)
            found = self._no_bound = DualBound(is_local=is_local)
            if at.is_defined:
                first = Lagrangian.of(at, multipliers, directions)
                if is_local and self._scales.of_objective.is_affine:
                    self._no_bound = replace(found, size=max(first.data, _LEAST_SIZE * self._gap.size))
                gap = self._no_bound.gap(self._gap)
                self._gap_budget = gap.accepted(value) / 2 if is_local else _FLOOR_SHARE * gap.aimed(value)
                found = self._by_newton(first)
                if is_local and GradientSampler.apply_to(self._structure):
                    found = self._at_kinks(first, found)
                if is_local and found.bound > -math.inf:
                    found = self._probed(first, found)
            if not is_local and self._is_unresolved(x, found):
                found = replace(found, bound=-math.inf, is_unresolved=True)
            elif not is_local and self._is_far_from_optimum(found):
                found = replace(found, bound=-math.inf)
            if not is_quick and found.excess(value, self._gap) > 0 and (floor := self._interval_bound()) > found.bound:
                found = replace(found, bound=floor)
            return replace(found, primal_residual=self._primal_residual(at, x))

    def _primal_residual(self, at: Linearization, x: Array) -> float:
        problem, cuts, first = self._scales.problem, [], len(self._scales.problem.rows)
        is_violated = ~(at.room >= -tolerances.EPSILON * (at.rows.steepness @ np.abs(x * ~problem.integer)))
        if not is_violated.any() and at.x is x:
            return 0.0
        for points in self._cuts:
            cuts.append(points[is_violated[first : first + len(points)]] if at.x is x else points)
            first += len(points)
        return primal_residual(problem, cuts, x, self._gap.tolerance, self._share)

    def _rounding_of_cuts(self, present: Lagrangian) -> float:
        """Return the effect on the value of rounding in cuts whose terms nearly vanish, such as t - log(1 + t) at 0."""
        scales, at, first = self._scales, present.at, len(self._scales.problem.rows)
        sizes = scales.sizes.repeat([len(points) for points in self._cuts])
        own = slice(first, first + len(sizes))
        multipliers = present.multipliers[own]
        is_small = (multipliers > 0) & (at.rows.terms(at.x)[own] < tolerances.SMALL_CUT**2 * sizes)
        widths = rounding_of_small_cuts(scales.problem, self._cuts, at.x, is_small)
        return tolerances.LIKELY_ROUNDING * float(multipliers @ widths)

    def examine_reduced(self, at: Linearization) -> tuple[DualBound, Array]:
        """Check the KKT conditions of a reduced problem with these gradients. Return the result and the multipliers."""
        self._is_local, self._is_quick, self._magnitudes = True, False, self._scales.magnitudes(at.x)
        self._value, self._no_bound, self._stationary = at.objective, DualBound(is_local=True), tolerances.REDUCED
        self._gap_budget = self._no_bound.gap(self._gap).accepted(at.objective) / 2
        first = Lagrangian.of(at, np.zeros(0))
        if not at.is_defined:
            return self._no_bound, first.multipliers
        with np.errstate(all="ignore"):
            for is_scaled in (True, False):  # a slope that vanishes must count little, but a magnitude may be far off
                estimate = estimate_multipliers(
                    first,
                    self._gap.size,
                    self._magnitudes,
                    self._bounds,
                    _ACTIVE_SLACKS[0],
                    self._stationary,
                    is_scaled,
                )
                found, last = self._refined(estimate or first)
                if self._is_settled(found):
                    return self._probed(last, found), last.multipliers
        return found, last.multipliers

    def _is_far_from_optimum(self, found: DualBound) -> bool:
        """Whether some directions are lost in rounding error, and x is too poor to show if the optimum needs them."""
        is_far = self._value - found.bound > abs(self._value) and found.excess(self._value, self._gap, True) > 0
        return is_far and self._preconditioner.weakest_directions is not None

    def _is_unresolved(self, x: Array, found: DualBound) -> bool:
        """Whether the optimum may depend on directions that are lost in rounding error."""
        weakest_directions, hessian = self._preconditioner.weakest_directions, self._structure.hessian
        if hessian is not None and (axes := self._preconditioner.axes) is not None:
            curvatures, terms = ((a @ h * a).sum(axis=1) for a, h in ((axes, hessian), (np.abs(axes), abs(hessian))))
            if (tolerances.NOISE * terms > _UNRESOLVED_CURVATURE * (np.abs(curvatures) + abs(self._value))).any():
                return True
        # If x relies on the weakest resolved directions, the unresolved ones would probably improve it further.
        error = 0.0 if weakest_directions is None else np.abs(weakest_directions @ x).max() * found.data
        return bool(error > self._gap.accepted(self._value) + _SOLVER_ERROR * found.data)

    def _linearize(self, x: Array) -> Linearization:
        at = linearize(self._structure, self._cuts, x)
        if at.is_defined:
            return at
        lower, upper = self._bounds
        inside = np.minimum(_INSIDE * self._magnitudes, (upper - lower) / 2)
        return linearize(self._structure, self._cuts, np.clip(x, lower + inside, upper - inside))

    def _interval_bound(self) -> float:
        """Return the objective's interval lower bound over the variables' bounds.

        It is exact for a sum of powers at 0.
        """
        problem = self._scales.problem
        least = enclosure(problem.graph, [problem.objective])(self._bounds, (NO_POINT, NO_POINT))[0][0, 0]
        return -math.inf if np.isnan(least) or least < -1e100 else float(least) * (abs(least) > 1e-200)

    def _decreases(self, present: Lagrangian) -> tuple[Array, Array]:
        """Return how far each variable can lower the linearised Lagrangian, and which of them reach the horizon."""
        slope, distances = np.abs(present.slope), present.distances(self._bounds)
        if self._is_local:
            is_nonzero = slope > self._stationary * present.slope_terms
            # A unit from a distant start may be far less than the step that the functions feel at x.
            reach = np.fmax(self._magnitudes, np.minimum(self._scales.model_units, present.data / present.slope_terms))
            return slope * np.minimum(distances, reach) * is_nonzero, np.zeros(len(distances), dtype=bool)
        # In a large degenerate program, a few multipliers balance many slopes, each with its own rounding errors.
        share = min(tolerances.BALANCED * max(len(slope) / BY_SVD_UP_TO, 1.0), tolerances.ROUNDING)
        is_stationary = slope <= share * present.slope_terms
        horizon = tolerances.HORIZON * np.maximum(self._magnitudes, 1.0)
        if self._scales.problem.graph.x_degree[self._structure.rest] <= 1:
            # A cost coefficient is never rounding error, however small. Its variable may be far larger than estimated.
            horizon[np.abs(present.at.gradient) > _SIGNIFICANT * present.slope_terms] = _UNLIMITED
        return slope * np.minimum(distances, horizon) * ~is_stationary, ~is_stationary & (distances > horizon)

    def _bound_from(self, present: Lagrangian) -> DualBound:
        """Return the bound that these multipliers give as they are."""
        decreases, is_unlimited = self._decreases(present)
        noise = present.noise * self._scales.length + expansion_noise(self._structure, present.at.x)
        noise += self._rounding_of_cuts(present)
        safety = 1.0 if self._is_local or self._structure.is_conic else tolerances.NEWTON_SAFETY
        # A slope that counts as zero still adds an error in proportion to |x|.
        leftover = float(np.abs(present.slope) @ np.minimum(present.distances(self._bounds), np.abs(present.at.x)))
        noise += min(leftover, noise * tolerances.BALANCED / tolerances.NOISE)
        bound = present.value - decreases.sum() - safety * present.gain - noise
        is_open = decreases @ is_unlimited > self._gap_budget + noise or math.isnan(bound)
        if present.gain * safety > abs(self._value) + self._gap.size and not self._structure.is_conic:
            is_open = True  # this far from the minimum, a Newton step does not predict it
        if not (is_open or self._is_local or self._structure.is_conic):
            is_open = self._leaves_a_singularity(present)
        if self._is_local and not len(self._preconditioner.block):
            # Without a constraint qualification, huge multipliers that cancel each other can match any gradient.
            own = np.abs(present.at.gradient) + np.abs(present.residual_duals) @ present.at.residuals.steepness
            size = own @ self._magnitudes + abs(self._value) + self._gap.size
            is_open |= bool(present.row_terms @ self._magnitudes > size / tolerances.STATIONARY)
            # If the Hessian is indefinite, a long step to a saddle point cancels the slope and gains nothing.
            is_open |= bool(
                present.own_terms @ np.abs(present.move) > _SHORT_STEP * present.data + self._gap_budget / _SHORT_STEP
            )
        return replace(self._no_bound, bound=-math.inf if is_open else bound, noise=noise, data=present.data)

    def _leaves_a_singularity(self, present: Lagrangian) -> bool:
        """Whether the Newton step moves a variable well away from its bound, and yet leaves most of its slope.

        That is so for x * log(x) near 0. The curvature there is far above that on the way to the minimum.
        """
        x, move, (lower, upper) = present.at.x, present.move, self._bounds
        is_leaving = np.abs(move) > np.where(move > 0, x - lower, upper - x)
        if not is_leaving.any():
            return False
        slope = replace(present, hessian=None).slope
        is_leaving &= -slope * np.sign(move) * self._magnitudes > self._gap_budget + present.noise
        if not is_leaving.any():
            return False
        there = self._linearize(np.clip(x + move, lower, upper))
        shares = Lagrangian.of(there, present.multipliers, present.directions).slope / slope
        return bool((shares[is_leaving] > _MOST_SLOPE_LEFT).any())

    def _is_settled(self, found: DualBound) -> bool:
        return self._value - found.bound <= 2 * self._gap_budget + 3 * found.noise

    def _by_newton(self, present: Lagrangian) -> DualBound:
        """Minimise the Lagrangian by Newton's method and return the best bound. If it is conic, one step is exact."""
        best, last_gain = self._no_bound, math.inf
        for _ in range(_NEWTON_STEPS):
            found, present = self._refined(present)
            best = max(best, found, key=lambda candidate: candidate.bound)
            is_exact = self._structure.is_conic or self._is_local
            if is_exact or self._is_settled(best) or not 0 < present.gain < last_gain:
                break
            at, last_gain = self._linearize(np.clip(present.at.x + present.move, *self._bounds)), present.gain
            if not at.is_defined:
                break
            present = Lagrangian.of(at, present.multipliers, present.directions)
        return best

    def _refined(self, first: Lagrangian) -> tuple[DualBound, Lagrangian]:
        """Refine the multipliers, first on the rows that have one and then on more rows, and return the best result."""
        best = self._bound_from(first), first
        if self._is_settled(best[0]):
            return best
        scale = max(abs(self._value), first.data, self._gap.size * tolerances.ZERO_OF_LOOSE)
        if not self._is_local and self._is_rounding_error(first):
            more = estimate_multipliers(first, scale, self._magnitudes, self._bounds, math.inf)
            if more and self._is_settled(found := self._bound_from(more)):
                return found, more
        free = self._free_variables(first)
        first = with_hessian(first, self._structure, self._cuts, free, scale, self._preconditioner)
        best, is_final = self._refined_on_active_set(first, free, scale, best, is_given=True)
        if len(first.directions) and not (is_final or self._is_quick):
            if settled := self._by_alternation(first, scale):
                return settled
            more = enlist_norms(first, self._free_variables(first))
            best, is_final = self._refined_on_active_set(more, self._free_variables(more), scale, best, is_given=False)
        for slack in () if self._is_quick or is_final else _ACTIVE_SLACKS:
            more = estimate_multipliers(first, scale, self._magnitudes, self._bounds, slack)
            if more is None:
                break
            best, is_final = self._refined_on_active_set(more, self._free_variables(more), scale, best, is_given=False)
            if is_final:
                break
        return best

    def _by_alternation(self, present: Lagrangian, scale: float) -> tuple[DualBound, Lagrangian] | None:
        """Correct the rows' multipliers and the slack norms' duals in turn. Return None unless that closes the gap.

        Where x is far from unique, each leaves a slope that only the other can cancel.
        """
        residual = math.inf
        for _ in range(_ALTERNATIONS):
            self._clock.check()
            free = self._free_variables(present)
            present = refine_multipliers(present, free, scale, self._magnitudes, is_careful=False, is_even=True)
            present = enlist_norms(present, self._free_variables(present))
            if self._is_settled(found := self._bound_from(present)):
                return found, present
            previous, residual = residual, self._decreases(present)[0].sum()
            if not residual < 0.75 * previous:
                break
        return None

    def _refined_on_active_set(
        self, present: Lagrangian, free: Array, scale: float, best: tuple[DualBound, Lagrangian], is_given: bool
    ) -> tuple[tuple[DualBound, Lagrangian], bool]:
        """Correct the nonzero multipliers while that halves the stationarity residual.

        Return the best result so far, and whether more rows would be no help. Multipliers that are not `is_given` by a
        back end have just been fitted, and are first tried as they are.
        """
        residual = 4 * self._decreases(present)[0].sum() if is_given else math.inf
        is_careful = len(free) <= BY_SVD_UP_TO
        for count in range(1 if self._is_quick else _RESCALINGS + 1):
            self._clock.check()
            if count or is_given:
                free |= self._free_variables(present)
                present = refine_multipliers(present, free, scale, self._magnitudes, is_careful)
            if not np.isfinite(present.slope).all():
                break
            found = self._bound_from(present)
            if found.bound > best[0].bound or (best[0].bound == -math.inf and is_given):
                best = found, present
            if self._is_settled(found):
                return best, True
            previous, residual = residual, self._decreases(present)[0].sum()
            if residual > previous / 2 and is_careful:
                break
            is_careful |= residual > previous / 2 or count >= _RESCALINGS - 2
            if residual <= self._gap_budget:  # with plausible multipliers, only a Newton step or a better x is missing
                return best, self._value - present.value <= _PLAUSIBLE * (abs(self._value) + present.data)
        return best, False

    def _is_rounding_error(self, present: Lagrangian) -> bool:
        """Whether the remaining slope is rounding error, such as cos(pi / 2), which any row can cancel at no cost."""
        residual = np.abs(present.slope) @ np.minimum(present.distances(self._bounds), self._magnitudes)
        is_small = len(present.slope) <= BY_SVD_UP_TO
        return bool(is_small and residual <= tolerances.BALANCED * present.slope_terms @ self._magnitudes)

    def _free_variables(self, present: Lagrangian) -> Array:
        """Return which variables need a zero slope, since they are not at an active bound."""
        slope, (lower, upper) = np.abs(present.slope), self._bounds
        is_near = slope * present.distances(self._bounds) <= self._gap_budget + present.noise
        return ~(is_near & (slope > _SIGNIFICANT * present.slope_terms)) & (lower < upper)

    def _probed(self, first: Lagrangian, found: DualBound) -> DualBound:
        """Withdraw a local claim if probing shows a saddle or a plateau, where the first-order conditions hold too."""
        lower, upper = self._bounds
        is_flat = (first.slope_terms * self._magnitudes <= self._gap_budget) & (lower < upper)
        if is_flat.any():
            is_flat, first = candidates(self._scales, self._cuts, first, is_flat)
        if not is_flat.any() or self._interval_bound() >= self._value - self._gap_budget:
            return found
        descent, is_constant = probe_for_descent(
            self._scales, self._cuts, first, self._bounds, is_flat, self._gap_budget
        )
        if descent is None and not (
            is_constant and not self._structure.has_kinks and is_flat[self._scales.of_objective.columns].all()
        ):
            return found
        return replace(found, bound=-math.inf, descent=descent)

    def _at_kinks(self, first: Lagrangian, found: DualBound) -> DualBound:
        """Test a local claim with gradients that are sampled near x."""
        # A unit may be far too large, and what counts as at x must not be further away than the gap is worth.
        affordable = 10 * self._gap_budget / tolerances.BESIDE / np.abs(first.at.whole_gradient)
        magnitudes = np.maximum(np.fmin(self._magnitudes, affordable), np.abs(first.at.x))
        sampler = GradientSampler(self._structure, self._cuts, first.at, self._bounds, magnitudes)
        survey = None if found.excess(self._value, self._gap) <= 0 else sampler.survey(first.at, self._gap_budget)
        descent = survey.descent if survey and survey.slope else sampler.descent(self._gap_budget)
        if descent is not None:
            return replace(found, bound=-math.inf, descent=descent)
        return replace(found, bound=self._value) if survey and not survey.slope else found
