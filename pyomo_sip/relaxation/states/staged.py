"""The choice of back ends for a problem with recourse or states.

In comes the factory that would serve an ordinary problem. Out comes one that tries the reduced-space SQP method first
on a small nonconvex problem, and that copies implicit states for the other solvers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.implicit.system import implicit_in
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.problem import Problem
from pyomo_sip.reformulations.epigraph import kinks_in
from pyomo_sip.relaxation.backend_chain import in_process
from pyomo_sip.relaxation.base import BackendChain, Context, Outcome, Status
from pyomo_sip.relaxation.local import BackendFactory
from pyomo_sip.relaxation.states.reduced_space import ReducedSpace
from pyomo_sip.relaxation.states.state_copies import StateCopies

_FEW_VARIABLES, _FEW_CONSTRAINTS = 30, 40  # beyond these, dense steps and a pass over all bodies cost more than IPOPT
_STARTS, _STARTS_WITH_COPIES = 8, 3
_EVALUATIONS, _EVALUATIONS_WITH_COPIES = 200, 70  # for one start; each costs ten times as much with implicit states


def for_stages(problem: Problem, convex: bool, factory: BackendFactory) -> BackendFactory:
    if problem.stages is None:
        return factory
    graph, bodies = problem.graph, problem.bodies()
    implicit = implicit_in(graph, bodies, "x")
    is_small = problem.size <= _FEW_VARIABLES and len(problem.constraints) <= _FEW_CONSTRAINTS
    # Beside implicit states, a kink is usually a phase change that is smoothed over a small width.
    is_plain = factory is in_process and not (
        convex or problem.integer.any() or (not implicit and kinks_in(graph, bodies))
    )
    staged = _StagedFactory(factory, bool(implicit), is_small and is_plain)
    return staged if staged.needs_copies or staged.uses_reduced_space else factory


@dataclass(frozen=True)
class _StagedFactory:
    inner: BackendFactory
    needs_copies: bool
    uses_reduced_space: bool

    def __call__(self, context: Context, convex: bool) -> BackendChain:
        evaluations = _EVALUATIONS_WITH_COPIES if self.needs_copies else _EVALUATIONS
        backend_chain = self.inner(context, convex)
        quick = [ReducedSpace(context, evaluations)] * self.uses_reduced_space
        if not self.needs_copies:
            return replace(backend_chain, continuous=[*quick, *backend_chain.continuous[-1:]], starts=_STARTS)
        copies = StateCopies(context, self.inner)
        return BackendChain(
            [*quick, _AfterSqp(quick[0], copies)] if quick else [copies],
            [copies] * bool(context.problem.integer.any()),
            is_global=backend_chain.is_global,
            starts=_STARTS_WITH_COPIES,
            is_foreign=backend_chain.is_foreign,
        )


@dataclass(frozen=True)
class _AfterSqp:
    """The copies cost a hundred times as much as SQP, so they are not spent on a start that is merely poor."""

    sqp: ReducedSpace
    copies: StateCopies

    def solve(self, cuts: Cuts, start: Array, bounds: Bounds) -> Outcome:
        if self.sqp.is_poor_start(cuts, start, bounds):
            return Outcome(Status.FAILED, note="SQP did not converge")
        return self.copies.solve(cuts, start, bounds)
