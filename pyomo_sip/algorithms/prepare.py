"""The order of the reformulations: a translated `Problem` goes in, and the `Job` that the chains solve comes out.

`prepare` applies the steps that are exact, once, and gives the `StatedProblem` on which every answer is judged. Its
`job` applies those that depend on a horizon, a margin or a choice of points, as a `RefinementState` sets them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from pyomo_sip.arrays import Array
from pyomo_sip.clock import Clock
from pyomo_sip.expressions.nodes import Node
from pyomo_sip.lower_level.choice import sign_over
from pyomo_sip.lower_level.domain import check_domain
from pyomo_sip.problem.curvature import first_nonconvex
from pyomo_sip.problem.problem import Problem, SemiInfinite
from pyomo_sip.problem.start import with_moderate_start, with_sloping_start
from pyomo_sip.reformulations.base import Reformulation, applied
from pyomo_sip.reformulations.compactification.tails import Atlas, Compactification, typical
from pyomo_sip.reformulations.domain_bounds import with_domain_bounds
from pyomo_sip.reformulations.eigenvectors import Eigenvectors
from pyomo_sip.reformulations.epigraph import Epigraph
from pyomo_sip.reformulations.equalities.equations import Equations, as_inequalities
from pyomo_sip.reformulations.gsip.affine_images import MovingSets
from pyomo_sip.reformulations.gsip.disjunctions import Disjunctions
from pyomo_sip.reformulations.polylines import with_tables_as_lines
from pyomo_sip.reformulations.rounded_constants import RoundedConstants
from pyomo_sip.reformulations.states.defined_start import DefinedStart
from pyomo_sip.reformulations.states.elimination import WithoutStates
from pyomo_sip.reformulations.states.nominal import BesideNominal
from pyomo_sip.relaxation.backend_chain import in_process
from pyomo_sip.relaxation.local import BackendFactory
from pyomo_sip.relaxation.states.staged import for_stages
from pyomo_sip.sets.moving import MovingRegion
from pyomo_sip.sets.unbounded import is_unbounded

_MARGIN = 3.0  # tolerances, so that a violation within the tolerance cannot use it up


@dataclass(frozen=True)
class Job:
    """All that a chain needs, in a form that pickles."""

    problem: Problem
    size: int
    """The paper's n: the number of variables before any reformulation."""
    convex: bool
    sense: int
    backend_chain: BackendFactory
    steps: tuple[Reformulation, ...]
    """What led from the stated problem to this one."""
    uses_counterparts: bool
    """Whether a constraint that has a robust counterpart is imposed by it, and not at points."""
    nonconvex: str | None
    """The name of the first part that was not shown to be convex."""

    @property
    def regions(self) -> Disjunctions:
        """The step that reformulated the moving Regions."""
        return next(step for step in self.steps if isinstance(step, Disjunctions))

    @property
    def has_moving_regions(self) -> bool:
        return bool(self.regions.every)


@dataclass(frozen=True)
class RefinementState:
    """How the stated problem is reformulated and solved in one round of the refinement loop."""

    margin: float
    """By how much a point must be outside a moving Region, in units of a constraint of order 1."""
    violated_points: Mapping[str, Array] = field(default_factory=dict)
    """For each constraint's name, points that its equations or the near part of its set must cover."""
    keeps_each_point: bool = False
    """Whether each point must keep its own condition, as `RelaxedProblem` needs."""
    least_weight: float = 0.0
    """A lower bound on the constraint's own weight, where a moving Region becomes a weighted sum."""
    uses_counterparts: bool = True
    region_sizes: Mapping[tuple[Node, ...], Array] = field(default_factory=dict)
    """For a moving Region, the sizes of the constraint and the limits, as an earlier answer showed them."""
    most_iterations: int | None = None
    """A lower limit than the user's, for a form that is only worth a short try."""
    is_lazy: bool = True
    """Whether a lazy constraint is left out until it has `violated_points`."""
    is_cold: bool = False
    """Whether a warm start has failed, so that the multistart is needed after all."""


@dataclass(frozen=True)
class StatedProblem:
    """The problem after the exact reformulations, with all that it takes to make a job of it."""

    problem: Problem
    steps: tuple[Reformulation, ...]
    """What led from the translated problem to this one."""
    sense: int
    convex: bool | None
    backend_chain: BackendFactory
    clock: Clock

    def job(self, state: RefinementState) -> Job:
        self.clock.switch("analysis")
        problem = as_inequalities(self.problem) if state.keeps_each_point else self.problem
        if state.is_lazy and not state.keeps_each_point and any(c.is_lazy for c in problem.constraints):
            imposed = [c for c in problem.constraints if not c.is_lazy or c.name in state.violated_points]
            problem = replace(problem, constraints=imposed)
        steps: tuple[Reformulation, ...] = (
            Disjunctions(_MARGIN * state.margin, state.keeps_each_point, state.least_weight, state.region_sizes),
            Equations(state.violated_points),
            Compactification(state.violated_points),
            Epigraph(sign_over),
        )
        problem = applied(steps, problem)
        nonconvex = None if problem.is_linear or self.convex is not None else first_nonconvex(problem, sign_over)
        convex = nonconvex is None if self.convex is None else bool(self.convex)
        problem = with_moderate_start(problem) if convex else with_sloping_start(problem)
        if not (problem.is_linear or state.keeps_each_point):
            steps += (Eigenvectors(sign_over),)
            problem = steps[-1].apply(problem)
        backend_chain = for_stages(problem, convex, self.backend_chain)
        uses_counterparts = state.uses_counterparts and backend_chain is self.backend_chain
        return Job(problem, self.problem.size, convex, self.sense, backend_chain, steps, uses_counterparts, nonconvex)


def needs_examining(constraint: SemiInfinite) -> bool:
    """Whether an x that satisfies the reformulated constraint may yet violate this one."""
    region = constraint.region
    return constraint.is_equality or constraint.is_lazy or isinstance(region, MovingRegion) or is_unbounded(region)


def check_domains(problem: Problem, clock: Clock) -> None:
    """Refuse a constraint that is undefined at some index point, whatever x is."""
    for constraint in problem.constraints:
        if problem.graph.u_degree[constraint.body] <= 2:  # a polynomial in u is defined everywhere
            continue
        if constraint.is_lazy:  # hundreds share one long chain of states, and their joint search finds such a point
            continue
        if isinstance(constraint.region, MovingRegion):
            constraint = replace(constraint, region=constraint.region.within)
        if is_unbounded(constraint.region):
            constraint = replace(constraint, region=Atlas(problem.graph, constraint, typical(problem)).near)
        check_domain(problem.graph, constraint, clock)


def prepare(
    problem: Problem, sense: int, convex: bool | None, backend_chain: BackendFactory | None, clock: Clock
) -> StatedProblem:
    """Eliminate the states, map the boxes and balls that move with x onto fixed ones, and drop rounding errors."""
    clock.switch("analysis")
    for_states = [] if problem.stages is None else [WithoutStates(), DefinedStart(), BesideNominal()]
    steps = (*for_states, MovingSets(), RoundedConstants())
    problem = with_domain_bounds(applied(steps, problem))
    check_domains(problem, clock)
    return StatedProblem(with_tables_as_lines(problem), steps, sense, convex, backend_chain or in_process, clock)
