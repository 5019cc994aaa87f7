"""The separation oracle: given x, find the points where it violates the constraints, or prove that there are none.

In go an x and a batch of semi-infinite constraints. For each, `separate` solves the lower-level problem, the maximum
of f(x, u) over u, and compares every local maximum with the allowance there. `certify` then tries the proof.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_sip.algorithms.options import Options
from pyomo_sip.algorithms.separation_result import ConstraintMaxima, SeparationResult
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
from pyomo_sip.tolerances import CLOUDED, LIKELY_ROUNDING

_TARGET = 0.5  # of the allowance: the exchange aims at no more, since a proof needs room
_ACCURACY = 0.01  # of the target: how closely a maximum is measured
_ALL_DIGITS = 1e-300  # an accuracy that asks for them


def _maximizer_for(constraint: SemiInfinite, subproblem: LowerLevelProblem) -> Maximizer:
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
        self._maximizers = list(map(_maximizer_for, problem.constraints, self.subproblems))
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
        problem, x = self._problem, x.copy()
        x.flags.writeable = False
        queries, binding = [], []
        for i, (constraint, points) in enumerate(zip(problem.constraints, cuts, strict=True)):
            self._clock.check()
            weights = multipliers[i] if multipliers else np.zeros(len(points))
            support = points if constraint.counterpart else points[weights > 0]
            weights, stated = weights[weights > 0], unlifted(constraint)
            stated_support = support[:, : stated.region.dim]  # without the vectors of a matrix inequality
            allowance = Allowance(problem, stated, x, self._tolerance, self._is_pointwise, stated_support)
            self._update_accuracy(i, allowance, support, weights, gap)
            queries.append(self._query(i, x, points, self._accuracies[i], support if is_stationary else None))
            binding.append((allowance, support, weights))
        in_families = dict(pair for family in self._families for pair in family.peaks(queries))
        maxima = []
        for i, (allowance, support, weights) in enumerate(binding):
            self._clock.check()
            peaks = in_families.get(i) or self._maximizers[i].peaks(queries[i])
            margin = None if self.margins is None else float(self.margins[i])
            maxima.append(ConstraintMaxima(allowance, peaks, margin, support, weights))
        sensitivity = sum(own.sensitivity for own in maxima)
        has_multipliers = sensitivity > 0 and self.margins is None
        return SeparationResult(x, maxima, min(gap / sensitivity, self._share) if has_multipliers else self._share)

    def _update_accuracy(self, index: int, allowance: Allowance, support: Array, weights: Array, gap: float) -> None:
        """A constraint that does not bind keeps its last accuracy, unless a gap of 0 asks for all digits."""
        is_slack_counterpart = self._problem.constraints[index].counterpart and not len(weights)
        if is_slack_counterpart and isinstance(self._maximizers[index], Exact):
            self._accuracies[index] = _ALL_DIGITS  # they cost less than measuring the allowance
        elif len(support) or index not in self._accuracies or not gap:
            typical = allowance.on_points
            share = min(gap / (float(weights.sum() * typical.relative.max()) or 1e-300), self._share)
            self._accuracies[index] = self._accuracy(typical, share)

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
        if not self._proof_budget or is_proof_futile(self._problem, x, self._tolerance):
            return 0.0
        return self._proof_budget

    def _certify(self, result: SeparationResult, gap: float, effort: float) -> SeparationResult:
        """One attempt on the constraints that are `unproved`."""
        maxima, unproved = list(result.maxima), []
        share, budget = result.share, self._budget(result.x) * effort
        finer = min(gap / result.sensitivity, 1.0) if result.sensitivity > 0 and self.margins is None else 1.0
        proved = self._proved_in_families(result, finer, budget) if budget else set()
        for i in (i for i in result.unproved if i not in proved):
            own, method = maxima[i], self._maximizers[i]
            self._clock.switch("proof")
            if budget and self._is_exactly_feasible(i, own, result.x, share, budget):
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

    def _is_exactly_feasible(self, index: int, own: ConstraintMaxima, x: Array, share: float, budget: float) -> bool:
        """Whether an exact method proves f <= 0, for which no allowance has to be measured."""
        method = self._maximizers[index]
        if not isinstance(method, Exact):
            return False
        accuracy = self._accuracies.get(index) or self._accuracy(own.at_support, share)  # if another oracle searched
        query = self._query(index, x, own.peaks.points, accuracy)
        return method.certify(query, own.peaks, 0.0, budget).outcome is ProofOutcome.PROVED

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
                own, height = maxima[i], maxima[i].peaks.maximum
                query = self._query(i, result.x, own.points, self._accuracy(own.residuals, 1.0))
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
