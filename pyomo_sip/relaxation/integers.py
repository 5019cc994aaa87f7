"""Checking an answer that has integers, or that comes from a global subsolver.

In comes a back end's answer. Out comes the best feasible x, with a lower bound that has evidence. For a convex problem
that is our own branch and bound, with a dual bound checked at each node. Where that tree is too large, the solver's own
dual bound or finding of infeasibility counts, but only if its program was well scaled and no known x refutes it.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.certificates.evidence import DualBound
from pyomo_sip.certificates.status import is_settled
from pyomo_sip.clock import STOPS
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.relaxation.backend_chain import in_process
from pyomo_sip.relaxation.base import BackendChain, Context, Outcome, Status
from pyomo_sip.relaxation.branch_and_bound import IntegerTree
from pyomo_sip.relaxation.integer_scaling import ContinuousRelaxation, can_show_infeasibility, is_well_scaled
from pyomo_sip.relaxation.local import first_answer, solve_locally, with_integers_fixed
from pyomo_sip.relaxation.program import program
from pyomo_sip.relaxation.recovery import Checked, Recovery
from pyomo_sip.tolerances import TAME

_NODES_TO_PROVE = 2000  # where the solver's own bound does not count
_NODES_TO_AUDIT = 300  # where it does, but comes from the user's subsolver or does not settle the problem
_VISIBLE = 1e-3  # of the objective's size: a smaller value is lost in a solver's absolute gap


class BranchAndBoundCheck:
    def __init__(self, context: Context, backend_chain: BackendChain, recovery: Recovery, is_convex: bool) -> None:
        self._context, self._backend_chain = context, backend_chain
        self._recovery, self._is_convex = recovery, is_convex

    def solve(self, cuts: Cuts, start: Array, bounds: Bounds, first: Outcome) -> Checked:
        """What the answer `first` is worth, or a better answer."""
        if first.status is Status.UNBOUNDED and self._backend_chain.is_foreign and self._is_convex:
            first = solve_locally(self._context, self._recovery.ours, cuts, start, bounds, quick=False)
        if first.status is Status.UNBOUNDED or (first.status is Status.FAILED and not self._may_replace_failure):
            return Checked(first)
        if first.status is Status.INFEASIBLE and (self._context.scales.margins > 0).any():
            return Checked(first)  # the rows were moved on purpose, so this is no claim about the problem
        best = None
        if first.status is Status.SOLVED and first.x is not None:
            x, box = with_integers_fixed(self._context, first.x, bounds)
            best = _recovered(self._context, self._recovery, cuts, x, box, replace(first, x=x))
        if not self._is_convex:
            bound = self.solver_bound(cuts, first) if self._backend_chain.is_global else DualBound()
            return Checked(first, bound) if best is None else replace(best, bound=bound)
        if best and not _is_feasible(best):
            best = None
        if best and (best.own.is_unresolved or best.own.bound == -math.inf):
            # What defeats the bound with the integers fixed defeats a solver's search too.
            return replace(best, bound=replace(best.own, bound=-math.inf))
        checked = self._searched(cuts, start, bounds, first, best)
        if checked.is_accepted or not self._backend_chain.is_foreign:
            return checked
        # The subsolver's answer could not be confirmed, so our own back ends solve the problem.
        ours = self._recovery.ours
        second = solve_locally(self._context, ours, cuts, start, bounds, quick=False)
        again = BranchAndBoundCheck(self._context, ours, self._recovery, True).solve(cuts, start, bounds, second)
        return again if again.is_accepted or again.bound.bound > checked.bound.bound else checked

    def solver_bound(self, cuts: Cuts, outcome: Outcome, bounds: Bounds | None = None) -> DualBound:
        """The solver's own dual bound, which is inf if it found no x. It is -inf if that is not to be trusted."""
        context, relaxation, is_foreign = self._context, self._relaxation, self._backend_chain.is_foreign
        bound = math.inf if outcome.status is Status.INFEASIBLE else outcome.bound
        bounds, structure = bounds or context.problem.bounds, context.scales.structure
        x = np.clip(context.problem.start, *bounds) if outcome.x is None else outcome.x
        # A solver is not shown the directions that are too weak for doubles, so its bound leaves them out.
        if bound is None or relaxation.context.preconditioning.first.weakest_directions is not None:
            return DualBound()
        if is_foreign and relaxation.integer_magnitudes(x).max() > TAME:
            return DualBound()
        if not self._is_convex:
            is_trusted = bound < math.inf or can_show_infeasibility(program(context, cuts, bounds, x))
            return DualBound(bound, is_from_tree=True) if is_trusted else DualBound()
        centre = None if is_foreign else relaxation.centre(cuts, bounds)
        data = relaxation.integer_program(cuts, bounds, centre, x)
        size = context.gap.size * data.source.preconditioner.relative_unit if centre is not None else context.gap.size
        is_visible = outcome.x is None or abs(context.problem.cost(x)) >= _VISIBLE * size or not data.cost.any()
        if not (is_visible and is_well_scaled(data, context.problem.integer)):
            return DualBound()
        if centre is None or bound == math.inf:
            return DualBound(bound, is_from_tree=True)
        # After rescaling, the bound is trusted only for a conic program. In other functions the steps stay tiny.
        return DualBound(bound) if structure.is_conic else DualBound()

    def bound_after_stop(self, cuts: Cuts, outcome: Outcome) -> DualBound:
        """The solver's bound, unless one continuous solve refutes it. There is no time left for our own tree."""
        context, bound = self._context, self.solver_bound(cuts, outcome)
        if bound.bound == -math.inf or outcome.x is None:
            return bound
        with suppress(*STOPS):
            x, box = with_integers_fixed(context, outcome.x, context.problem.bounds)
            rival = first_answer(self._recovery.ours.continuous, cuts, x, box)
            if rival.status is Status.SOLVED and self._is_above(bound, Checked(rival)):
                return DualBound()
        return bound

    @property
    def _may_replace_failure(self) -> bool:
        """Our tree has not been tried on a linear problem. A subsolver's failure is reported, and not hidden."""
        return self._context.scales.structure.is_linear and not self._backend_chain.is_foreign

    @cached_property
    def _relaxation(self) -> ContinuousRelaxation:
        return ContinuousRelaxation(self._context, lambda context: self._chain_for(context).continuous)

    @cached_property
    def _node_recovery(self) -> Recovery:
        context = self._relaxation.context
        return self._recovery if context is self._context else Recovery(context, self._chain_for(context), True)

    def _chain_for(self, context: Context) -> BackendChain:
        return self._recovery.ours if context is self._context else in_process(context, self._is_convex)

    def _searched(self, cuts: Cuts, start: Array, bounds: Bounds, first: Outcome, best: Checked | None) -> Checked:
        """Run our own tree from the incumbent `best`. Even with one node, its dive tests the solver's bound."""
        context, gap, solver_bound = self._context, self._context.gap, self.solver_bound(cuts, first, bounds)
        feasible, noises = [best] if best else [], [0.0]

        def assess(start: Array, box: Bounds, outcome: Outcome) -> tuple[Outcome, float]:
            checked = self._node_recovery.check(cuts, outcome, box)
            # A node needs a bound. Whether its x holds the rows to the last digit does not matter.
            if outcome.status is not Status.SOLVED or not is_settled(self._value(checked), checked.bound, gap):
                checked = _recovered(self._relaxation.context, self._node_recovery, cuts, start, box, outcome)
            noises.append(checked.bound.noise)
            return checked.outcome, checked.bound.bound + 3 * checked.bound.noise

        def complete(x: Array) -> Outcome | None:
            x, box = with_integers_fixed(context, x, bounds)
            outcome = first_answer(self._recovery.ours.continuous, cuts, x, box)
            checked = _recovered(context, self._recovery, cuts, x, box, outcome)
            if not _is_feasible(checked):
                return None
            feasible.append(checked)
            return checked.outcome

        tree = IntegerTree(context, partial(self._relaxation.solve, cuts), assess, complete)
        tree.incumbent = best.outcome if best else None
        if solver_bound.bound > -math.inf:
            is_settled_by_solver = best and not self._backend_chain.is_foreign and self._settles(solver_bound, best)
            tree.search(start, bounds, 1 if is_settled_by_solver else _NODES_TO_AUDIT)
            if any(self._is_above(solver_bound, checked) for checked in feasible):
                solver_bound = DualBound()
        if solver_bound.bound == -math.inf and not tree.prunes(tree.bound):
            # A tree over fixed-point numbers ends soon or hardly ever. After a subsolver, our back ends come next.
            is_brief = self._backend_chain.is_foreign or self._relaxation.centre(cuts, bounds) is not None
            tree.search(start, bounds, _NODES_TO_AUDIT if is_brief else _NODES_TO_PROVE)
        bound = DualBound(tree.bound - 3 * max(noises), 2 * max(noises))
        found = next((checked for checked in feasible if checked.outcome is tree.incumbent), None)
        if (
            not tree.prunes(tree.bound)
            and solver_bound.bound > bound.bound
            and not (found and self._is_above(solver_bound, found))
        ):
            bound = solver_bound
        if found is None:
            if bound.bound == math.inf:
                return Checked(Outcome(Status.INFEASIBLE), bound, None, not bound.is_from_tree)
            note = first.note or "branch and bound found no integer point, and could not show that there is none"
            return Checked(Outcome(Status.FAILED, note=note), bound)
        if bound.is_from_tree:  # the solver was given rounded coefficients, and does not allow for that
            bound = replace(bound, bound=bound.bound - found.own.noise)
        bound = replace(bound, data=found.own.data, noise=max(bound.noise, found.own.noise))
        return Checked(found.outcome, bound, None, is_settled(self._value(found), bound, gap))

    def _value(self, checked: Checked) -> float:
        x = checked.outcome.x
        return math.inf if x is None else self._context.problem.cost(x)

    def _is_above(self, solver_bound: DualBound, feasible: Checked) -> bool:
        value = self._value(feasible)
        return solver_bound.bound - value > solver_bound.gap(self._context.gap).accepted(value) + 3 * feasible.own.noise

    def _settles(self, solver_bound: DualBound, feasible: Checked) -> bool:
        solver_bound = replace(solver_bound, noise=feasible.own.noise)
        return is_settled(self._value(feasible), solver_bound, self._context.gap) and not self._is_above(
            solver_bound, feasible
        )


def _is_feasible(checked: Checked) -> bool:
    return checked.outcome.x is not None and checked.own.primal_residual <= 1


def _recovered(context: Context, recovery: Recovery, cuts: Cuts, start: Array, box: Bounds, first: Outcome) -> Checked:
    """`recovery.solve`, with the coordinates put back afterwards, since they may not suit the next node."""
    preconditioner = context.preconditioning.preconditioner
    try:
        return recovery.solve(cuts, start, box, first)
    finally:
        context.preconditioning.use(preconditioner)
