"""The separation oracle: given x, find the points where it violates the constraints, or prove that there are none.

In go an x and a batch of semi-infinite constraints. For each, `separate` solves the lower-level problem, the maximum
of f(x, u) over u, and compares every local maximum with the allowance there. `certify` then tries the proof.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pyomo_sip.algorithms.options import Options
from pyomo_sip.arrays import Array
from pyomo_sip.certificates.feasibility import Allowance, Residuals
from pyomo_sip.clock import Clock
from pyomo_sip.lower_level.base import LocalMaximizers, LowerLevelProblem, Maximizer, ProofOutcome, ProofResult, Query
from pyomo_sip.lower_level.choice import maximizer
from pyomo_sip.lower_level.eigenvectors import WithEigenvectors, lifted_set, unlifted
from pyomo_sip.lower_level.exact.closed_form import Enumeration, Exact
from pyomo_sip.lower_level.exact.penalized import penalized_on_box
from pyomo_sip.lower_level.families import Statement, families
from pyomo_sip.problem.linearization import Cuts
from pyomo_sip.problem.problem import Problem, SemiInfinite
from pyomo_sip.problem.scales import level
from pyomo_sip.problem.spreading import numerical_rank
from pyomo_sip.reformulations.states.uniqueness import is_proof_futile
from pyomo_sip.tolerances import CLOUDED, LEAST_ROUNDING, LIKELY_ROUNDING, ROUNDING

_TARGET = 0.5  # of the allowance: the exchange aims at no more, since a proof needs room
_ACCURACY = 0.01  # of the target: how closely a maximum is measured
_ALL_DIGITS = 1e-300


@dataclass(frozen=True)
class ConstraintMaxima:
    """One constraint's local maxima at one x. Where it has room to spare, its allowance is measured only on demand."""

    allowance: Allowance
    peaks: LocalMaximizers
    margin: float | None
    """With `strict=True`, the room that the constraint must have. It then replaces the allowance."""
    cuts: Array
    """Those that have a multiplier."""
    multipliers: Array

    @cached_property
    def points(self) -> Array:
        """The leading local maximisers: the highest one, and all that have no room."""
        return self.peaks.points[: max(int((self.peaks.values > -(self.margin or 0.0)).sum()), 1)]

    @cached_property
    def residuals(self) -> Residuals:
        """At `points`."""
        values = self.peaks.values[: len(self.points)]
        if self.margin is None:
            return self.allowance.at(self.points, values)
        zeros = np.zeros(len(values))
        return Residuals(values + self.margin, zeros, 0.0, zeros + self.margin, lambda: zeros)

    @property
    def support(self) -> Array:
        """Where the constraint binds, or comes nearest to that."""
        return self.cuts if len(self.cuts) else self.points

    @property
    def at_support(self) -> Residuals:
        return self.allowance.on_points if len(self.cuts) else self.residuals

    @cached_property
    def sensitivity(self) -> float:
        """What violations as large as the allowance would be worth in the objective, to first order."""
        if not len(self.multipliers):
            return 0.0
        return float(
            self.multipliers @ (self.at_support.relative + self.at_support.least_rounding)[: len(self.multipliers)]
        )

    @cached_property
    def proof_threshold(self) -> tuple[Array, float]:
        return self.allowance.proof_threshold((self.points, self.residuals), (self.support, self.at_support))

    def first_threshold(self, threshold: float, finer: float, maximum: float) -> float:
        """What a proof tries first: this share of the threshold, if that leaves room above rounding and the maximum."""
        rounding = max(ROUNDING * self.at_support.terms.max(), self.at_support.least_rounding.max())
        return min(max(finer * threshold, 2 * maximum, float(rounding)), threshold)

    def ratios(self, share: float = 1.0, rounding_share: float = 1.0) -> Array:
        """The violations at `points`, over these shares of the allowance's two parts."""
        has_room = self.peaks.maximum + (self.margin or 0.0) <= 0
        return np.zeros(1) if has_room else self.residuals.excess(share, rounding_share)

    @cached_property
    def violation_ratio(self) -> float:
        """The worst violation over its allowance."""
        return float(self.ratios().max())


@dataclass(frozen=True)
class SeparationResult:
    x: Array
    maxima: list[ConstraintMaxima]
    """For each constraint."""
    share: float
    """The share of the allowance that the exchange aims at."""
    is_proof_attempted: bool = False
    """Whether `certify` has been through every constraint. One that it does not prove is searched again."""
    unproved: tuple[int, ...] = ()
    """The constraints for which the proof did not succeed."""
    pole: tuple[int, Array] | None = None
    """A constraint, and a point near which it is unbounded or undefined."""

    @property
    def peaks(self) -> list[LocalMaximizers]:
        return [own.peaks for own in self.maxima]

    @property
    def max_values(self) -> Array:
        return np.array([own.peaks.maximum for own in self.maxima])

    @property
    def max_violation(self) -> float:
        return math.inf if self.pole else float(max(self.max_values, default=0.0))

    @cached_property
    def violation_ratio(self) -> float:
        """The worst violation over its allowance."""
        return max((own.violation_ratio for own in self.maxima), default=0.0)

    @cached_property
    def _over_targets(self) -> list[Array]:
        return [own.ratios(self.share, LIKELY_ROUNDING) for own in self.maxima]

    @cached_property
    def target_ratio(self) -> float:
        """The worst violation over its target."""
        return float(max((ratios.max() for ratios in self._over_targets), default=0.0))

    @property
    def violated(self) -> Cuts:
        """For each constraint, the local maxima that exceed their target."""
        return [own.points[ratios > 1] for own, ratios in zip(self.maxima, self._over_targets, strict=True)]

    @property
    def is_feasible(self) -> bool:
        return self.pole is None and self.violation_ratio <= 1

    @property
    def is_lost_in_rounding(self) -> bool:
        """Whether the terms are so large beside some constraint's size that doubles cannot hold this x."""
        return any(LEAST_ROUNDING * own.at_support.terms.max() > CLOUDED * own.allowance.size for own in self.maxima)

    @property
    def feasibility(self) -> str:
        is_proved = (self.is_proof_attempted or not self.maxima) and not self.unproved
        return "violated" if not self.is_feasible else "proved" if is_proved else "searched"

    @property
    def sensitivity(self) -> float:
        return sum(own.sensitivity for own in self.maxima)


def _method(constraint: SemiInfinite, subproblem: LowerLevelProblem) -> Maximizer:
    if region := lifted_set(constraint):
        return WithEigenvectors(subproblem.graph, region)
    return (constraint.counterpart and penalized_on_box(subproblem)) or maximizer(subproblem)


class SeparationOracle:
    """With `is_pointwise=False` the allowance is that of `check`: the same at every point of a set."""

    def __init__(
        self, problem: Problem, options: Options, rng: np.random.Generator, clock: Clock, is_pointwise: bool = True
    ) -> None:
        self._problem, self._tolerance, self._is_pointwise = problem, options.tolerance, is_pointwise
        self._efforts, self._proof_budget, self._rng, self._clock = options.efforts, options.proof_budget, rng, clock
        self.subproblems = [LowerLevelProblem(problem.graph, c.body, c.region) for c in problem.constraints]
        self._maximizers = list(map(_method, problem.constraints, self.subproblems))
        self._families = families(self.subproblems, self._maximizers)
        self._wanted = [max(2 * numerical_rank(problem, c), 8) for c in problem.constraints]
        self._share, self._accuracies = _TARGET, dict[int, float]()
        self.margins: Array | None = None
        """For `strict=True`. Each constraint is then imposed as f <= -margin, and has to be proved as f <= 0."""

    def separate(
        self,
        x: Array,
        cuts: Cuts,
        multipliers: Sequence[Array] | None = None,
        gap: float = math.inf,
        is_stationary: bool = False,
    ) -> SeparationResult:
        """Search each constraint, also from its `cuts`.

        With their `multipliers`, the result aims at violations that are worth no more than `gap` in the objective. A
        constraint with a robust counterpart has no cuts, and the one multiplier of its row. `is_stationary` says
        that the cuts with a multiplier are stationary points of f.
        """
        self._clock.switch("search")
        problem, queries, binding, x = self._problem, [], [], x.copy()
        x.flags.writeable = False
        for i, (constraint, points) in enumerate(zip(problem.constraints, cuts, strict=True)):
            self._clock.check()
            weights = multipliers[i] if multipliers else np.zeros(len(points))
            support, weights = points if constraint.counterpart else points[weights > 0], weights[weights > 0]
            stated = unlifted(constraint)
            allowance = Allowance(
                problem, stated, x, self._tolerance, self._is_pointwise, support[:, : stated.region.dim]
            )
            # A constraint that does not bind keeps its last accuracy, unless a gap of 0 asks for all digits.
            if constraint.counterpart and not len(weights) and isinstance(self._maximizers[i], Exact):
                self._accuracies[i] = _ALL_DIGITS  # they cost less than measuring the allowance
            elif len(support) or i not in self._accuracies or not gap:
                typical = allowance.on_points
                share = min(gap / (float(weights.sum() * typical.relative.max()) or 1e-300), self._share)
                self._accuracies[i] = self._accuracy(typical, share)
            queries.append(self._query(i, x, points, self._accuracies[i], support if is_stationary else None))
            binding.append((allowance, support, weights))
        found, maxima = dict(pair for family in self._families for pair in family.peaks(queries)), []
        for i, (allowance, support, weights) in enumerate(binding):
            self._clock.check()
            peaks = found.get(i) or self._maximizers[i].peaks(queries[i])
            margin = None if self.margins is None else float(self.margins[i])
            maxima.append(ConstraintMaxima(allowance, peaks, margin, support, weights))
        sensitivity = sum(own.sensitivity for own in maxima)
        has_multipliers = sensitivity > 0 and self.margins is None
        return SeparationResult(x, maxima, min(gap / sensitivity, self._share) if has_multipliers else self._share)

    def _accuracy(self, typical: Residuals, share: float) -> float:
        """It suits the smallest target among the `typical` points; if they have no terms, the constraint's size."""
        targets = (share * typical.relative + LIKELY_ROUNDING * typical.least_rounding)[typical.terms > 0]
        return _ACCURACY * float(targets.min() if len(targets) else self._tolerance * level(typical.size or 1.0))

    def _query(self, index: int, x: Array, hints: Array, accuracy: float, stationary: Array | None = None) -> Query:
        constraint = self._problem.constraints[index]
        if constraint.hints.points is not None:
            hints = np.vstack([hints, constraint.hints.at(x, constraint.region)])
        return Query(x, hints, accuracy, self._wanted[index], self._rng, self._clock, stationary=stationary)

    def certify(self, result: SeparationResult, gap: float = math.inf) -> SeparationResult:
        """Prove what the search suggests, and search much harder where that fails. Either may find new maxima.

        A proof first tries to exclude violations that are worth `gap`, if those are less than the allowance. While
        a constraint is neither proved nor refuted, both are tried again with the next of the user's efforts.
        """
        result, known = replace(result, unproved=tuple(range(len(result.maxima)))), max(result.target_ratio, 1.0)
        for effort in self._efforts:
            result = self._certify(result, gap, effort)
            if not (result.unproved and result.is_feasible) or result.target_ratio > known:
                break
        return result

    def _budget(self, x: Array) -> float:
        return (
            0.0 if not self._proof_budget or is_proof_futile(self._problem, x, self._tolerance) else self._proof_budget
        )

    def _certify(self, result: SeparationResult, gap: float, effort: float) -> SeparationResult:
        """One attempt on the constraints that are `unproved`."""
        maxima, unproved, share, budget = list(result.maxima), [], result.share, self._budget(result.x) * effort
        finer = min(gap / result.sensitivity, 1.0) if result.sensitivity > 0 and self.margins is None else 1.0
        proved = self._proved_in_families(result, finer, budget) if budget else set()
        for i in (i for i in result.unproved if i not in proved):
            own, method = maxima[i], self._maximizers[i]
            self._clock.switch("proof")
            if budget and isinstance(method, Exact):  # if its maximum is below 0, no allowance is needed
                accuracy = self._accuracies.get(i) or self._accuracy(own.at_support, share)  # if another one searched
                query = self._query(i, result.x, own.peaks.points, accuracy)
                if method.certify(query, own.peaks, 0.0, budget).outcome is ProofOutcome.PROVED:
                    continue
            query = self._query(i, result.x, own.peaks.points, self._accuracy(own.at_support, share))
            proof = self._prove(i, own, query, finer, budget) if budget else ProofResult(ProofOutcome.UNDECIDED)
            if proof.outcome is ProofOutcome.PROVED:
                continue
            if proof.outcome is ProofOutcome.POLE and proof.points is not None:
                return replace(result, pole=(i, proof.points[0]))
            self._clock.switch("search")
            unproved.append(i)
            if proof.points is None:
                harder = replace(query, hints=np.vstack([query.hints, own.cuts]), thorough=True, effort=effort)
                maxima[i] = replace(own, peaks=own.peaks.joined(method.peaks(harder)))
                continue
            shown = own.allowance.at(proof.points, self.subproblems[i].values(result.x, proof.points))
            worst = [int(shown.excess().argmax())]
            peaks = method.peaks(replace(query, hints=proof.points))
            maxima[i] = replace(own, peaks=peaks.joined(LocalMaximizers(proof.points[worst], shown.values[worst])))
            # The proof may ask more than the allowance does. The exchange then has to aim below this violation.
            if self.margins is None and 0 < (excess := float(shown.excess()[worst[0]])) <= 1:
                share = self._share = min(self._share, max(excess, 1e-4) / 16)
        return SeparationResult(result.x, maxima, min(share, result.share), True, tuple(unproved))

    def _proved_in_families(self, result: SeparationResult, finer: float, budget: float) -> set[int]:
        """The first attempt of `_prove`, on many constraints at once."""
        self._clock.switch("proof")
        proved, wanted = set[int](), set(result.unproved)
        for family in self._families:
            statements = {}
            for i in wanted.intersection(family.members):
                own, subproblem = result.maxima[i], self.subproblems[i]
                x, threshold = (result.x, 0.0) if self.margins is not None else own.proof_threshold
                if x is result.x or subproblem.graph.x_degree[subproblem.body] <= 1:
                    maximum = own.peaks.maximum if x is result.x else subproblem.values(x, own.peaks.points).max()
                    statements[i] = Statement(x, own.first_threshold(threshold, finer, maximum), maximum)
            proved |= family.proved(statements, budget, self._clock)
        return proved

    def _prove(self, index: int, own: ConstraintMaxima, query: Query, finer: float, budget: float) -> ProofResult:
        subproblem, method, found = self.subproblems[index], self._maximizers[index], own.peaks
        if self.margins is not None:
            return method.certify(query, found, 0.0, budget)
        if isinstance(method, Enumeration):
            return self._enumerate(subproblem, own) or method.certify(query, found, math.inf, budget)
        x, threshold = own.proof_threshold
        query = replace(query, size=own.allowance.size)
        if x is not query.x:
            if subproblem.graph.x_degree[subproblem.body] > 1:
                # Between the two, f may jump or leave its domain. A coarse proof at x itself rules that out.
                coarse = self._tolerance * float(level(own.allowance.size)) + CLOUDED * query.size
                if (proof := method.certify(query, found, coarse, budget)).outcome is not ProofOutcome.PROVED:
                    return proof
            query, found = replace(query, x=x), LocalMaximizers.ranked(found.points, subproblem.values(x, found.points))
        first = own.first_threshold(threshold, finer, found.maximum)
        proof = method.certify(query, found, first, budget)
        if proof.outcome is ProofOutcome.UNDECIDED and first < threshold:
            proof = method.certify(query, found, threshold, budget)
        return proof

    def _enumerate(self, subproblem: LowerLevelProblem, own: ConstraintMaxima) -> ProofResult | None:
        """On a finite set, each point is compared with its own allowance. None if none is violated."""
        for points, _ in subproblem.region.cover() if own.peaks.maximum > 0 else ():
            self._clock.check()
            values = subproblem.values(own.allowance.x, points)
            if (is_positive := values > 0).any():
                residuals = own.allowance.at(points[is_positive], values[is_positive])
                is_lost_in_rounding = residuals.values > residuals.relative + CLOUDED * own.allowance.size
                if (is_violated := (residuals.excess() > 1) | is_lost_in_rounding).any():
                    return ProofResult(ProofOutcome.VIOLATED, points[is_positive][is_violated])
        return None

    def worst_cases(self, result: SeparationResult, rounds: int = 20) -> SeparationResult:
        """Certify a feasible x. Of a violated constraint, find the true maximum as nearly as a proof can show it."""
        result = self.certify(result) if result.is_feasible else result
        if result.is_feasible or result.pole:
            return result
        maxima = list(result.maxima)
        for i, method in enumerate(self._maximizers):
            efforts, gains = list(self._efforts), 0
            while efforts and gains < rounds:
                own = maxima[i]
                query, height = (
                    self._query(i, result.x, own.points, self._accuracy(own.residuals, 1.0)),
                    own.peaks.maximum,
                )
                if height == math.inf:
                    break
                ceiling = max(height, 0.0) * (1 + 1e-6) + self._tolerance * float(level(own.allowance.size))
                budget = self._budget(result.x) * efforts[0]
                proof = method.certify(query, own.peaks, ceiling, budget) if budget else None
                if proof and proof.outcome is ProofOutcome.PROVED:
                    break
                if proof and proof.outcome is ProofOutcome.POLE and proof.points is not None:
                    return replace(result, pole=(i, proof.points[0]))
                hints = None if proof is None else proof.points
                harder = replace(query, thorough=True, effort=efforts[0])
                more = method.peaks(harder if hints is None else replace(query, hints=hints))
                maxima[i] = replace(own, peaks=own.peaks.joined(more))
                if maxima[i].peaks.maximum > ceiling:
                    gains += 1
                else:
                    del efforts[0]
        return replace(result, maxima=maxima)
