"""The choice of back ends: a table with an ordered list of solvers for each class of problem.

`in_process` takes a problem's context and whether it is convex, and returns the back ends to try. A solver's library is
imported when it is first called, since most problems need only one, and an import takes longer than a small solve.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import cache, cached_property, partial
from typing import NamedTuple

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.atoms.external import black_boxes, calls_at_each_x
from pyomo_sip.problem.linearization import Bounds, Cuts
from pyomo_sip.problem.long_sums import has_long_sums, vectorized_problem
from pyomo_sip.problem.spreading import numerical_rank
from pyomo_sip.relaxation.backends.preconditioned import PreconditionedBackends
from pyomo_sip.relaxation.base import Backend, BackendChain, Context, Outcome
from pyomo_sip.relaxation.branch_and_bound import TreeBackend
from pyomo_sip.relaxation.integer_scaling import ContinuousRelaxation

_SMALL_VARIABLES, _SMALL_CONSTRAINTS = 80, 320  # up to these, dense linear algebra is cheap whatever the sparsity
_DENSE_FROM, _DENSE_UP_TO = 40, 3000  # variables; with fewer, the simplex method's warm start wins
_DENSE_SHARE = 0.3  # of the variables, which the average semi-infinite constraint must contain to count as dense
_RANK_FOR_DENSE = 0.04  # of the variables; with fewer independent cuts, even dense ones suit a sparse solver
_LARGE_TREE = 5000  # nodes
_SMALL_CONVEX_TREE, _SMALL_NONCONVEX_TREE = 20, 200  # SCIP is quick on a convex problem, and may be slow on another
_FEW_VARIABLES = 12
_STARTS_WITH_CALLS = 3  # of a multistart that has to call a black box


class SolverName(Enum):
    HIGHS = auto()
    DENSE_INTERIOR_POINT = auto()
    CLARABEL = auto()
    SQP = auto()
    IPOPT = auto()
    QUASI_NEWTON = auto()
    COMPILED_CONES = auto()
    """Clarabel, after each function has been written with cones."""
    HIGHS_MIP = auto()
    SMALL_TREE = auto()
    """Our branch and bound, for the problems that it solves sooner than SCIP is set up."""
    SCIP = auto()
    LARGE_TREE = auto()
    """The same with more nodes, for the problems that SCIP cannot take."""


class ProblemClass(Enum):
    LINEAR = auto()
    DENSE_LINEAR = auto()
    CONIC = auto()
    """A convex quadratic objective, linear rows and second-order cones."""
    DENSE_CONIC = auto()
    """The same with dense rows, or a small quadratic program."""
    SMOOTH_CONVEX = auto()
    """SQP gets more digits of x than a cone solver does."""
    LARGE_SMOOTH_CONVEX = auto()
    """With a long sum, which would need cones for each term; or with linear cuts, and too large for SQP."""
    CONVEX = auto()
    """With kinks; or with norms or nonlinear cuts, and more than a few variables."""
    NONCONVEX = auto()
    BLACK_BOX = auto()
    """Small, and with a black box of x whose second derivatives are not given."""


class _Choice(NamedTuple):
    continuous: list[SolverName]
    reserve: list[SolverName]
    """Tried only when an answer fails its check. IPOPT is left out of it for a large problem, as it stalls on cones."""
    integer: list[SolverName]


_TABLE = {
    ProblemClass.LINEAR: _Choice(
        continuous=[SolverName.HIGHS],
        reserve=[SolverName.DENSE_INTERIOR_POINT, SolverName.CLARABEL],
        integer=[SolverName.HIGHS_MIP],
    ),
    ProblemClass.DENSE_LINEAR: _Choice(
        continuous=[SolverName.DENSE_INTERIOR_POINT, SolverName.HIGHS],
        reserve=[SolverName.CLARABEL],
        integer=[SolverName.HIGHS_MIP],
    ),
    ProblemClass.CONIC: _Choice(
        continuous=[SolverName.CLARABEL, SolverName.DENSE_INTERIOR_POINT],
        reserve=[SolverName.IPOPT],
        integer=[SolverName.SMALL_TREE, SolverName.SCIP, SolverName.LARGE_TREE],
    ),
    ProblemClass.DENSE_CONIC: _Choice(
        continuous=[SolverName.DENSE_INTERIOR_POINT, SolverName.CLARABEL],
        reserve=[SolverName.IPOPT],
        integer=[SolverName.SMALL_TREE, SolverName.SCIP, SolverName.LARGE_TREE],
    ),
    ProblemClass.SMOOTH_CONVEX: _Choice(
        continuous=[SolverName.SQP, SolverName.COMPILED_CONES, SolverName.IPOPT],
        reserve=[],
        integer=[SolverName.SMALL_TREE, SolverName.SCIP, SolverName.LARGE_TREE],
    ),
    ProblemClass.LARGE_SMOOTH_CONVEX: _Choice(
        continuous=[SolverName.SQP, SolverName.IPOPT, SolverName.COMPILED_CONES],
        reserve=[],
        integer=[SolverName.SMALL_TREE, SolverName.SCIP, SolverName.LARGE_TREE],
    ),
    ProblemClass.CONVEX: _Choice(
        continuous=[SolverName.COMPILED_CONES, SolverName.SQP, SolverName.IPOPT],
        reserve=[],
        integer=[SolverName.SMALL_TREE, SolverName.SCIP, SolverName.LARGE_TREE],
    ),
    ProblemClass.NONCONVEX: _Choice(
        continuous=[SolverName.SQP, SolverName.IPOPT],
        reserve=[],
        integer=[SolverName.SMALL_TREE, SolverName.SCIP, SolverName.LARGE_TREE],
    ),
    ProblemClass.BLACK_BOX: _Choice(
        continuous=[SolverName.QUASI_NEWTON],
        reserve=[],
        integer=[SolverName.LARGE_TREE],
    ),
}
_PROXIMAL = {
    ProblemClass.LINEAR: SolverName.DENSE_INTERIOR_POINT,
    ProblemClass.DENSE_LINEAR: SolverName.DENSE_INTERIOR_POINT,
    ProblemClass.CONIC: SolverName.CLARABEL,
    ProblemClass.DENSE_CONIC: SolverName.DENSE_INTERIOR_POINT,
    ProblemClass.CONVEX: SolverName.COMPILED_CONES,
}
"""The solver that takes the problem with a proximal term added."""


def in_process(context: Context, convex: bool) -> BackendChain:
    kind, has_integers = _classify(context, convex), bool(context.problem.integer.any())
    choice, makers = _TABLE[kind], _Makers(context, convex)

    def backends(solvers: list[SolverName]) -> list[Backend]:
        return [LazyBackend(solver, partial(makers.make, solver)) for solver in solvers if _fits(solver, context)]

    def proximal(weight: float) -> Backend:
        return LazyBackend(_PROXIMAL[kind], partial(makers.make, _PROXIMAL[kind], weight))

    makers.continuous = backends(choice.continuous)
    has_proximal = kind in _PROXIMAL and not has_integers and (_is_small(context) or _is_dense(context))
    return BackendChain(
        makers.continuous,
        backends(choice.integer) if has_integers else [],
        starts=_affordable_starts(context),
        reserve=backends([s for s in choice.reserve if s is not SolverName.IPOPT or _is_small(context)]),
        proximal=proximal if has_proximal else None,
    )


def _classify(context: Context, convex: bool) -> ProblemClass:
    structure = context.scales.structure
    if structure.is_linear:
        # Branch and bound needs the simplex method's warm start.
        is_dense = _is_dense(context) and not context.problem.integer.any()
        return ProblemClass.DENSE_LINEAR if is_dense else ProblemClass.LINEAR
    if _has_calls(context) and _is_small(context) and any(box.order < 2 for box in black_boxes(context.problem.graph)):
        return ProblemClass.BLACK_BOX
    if not convex:
        return ProblemClass.NONCONVEX
    if structure.is_conic:
        is_dense = _is_dense(context) or (_is_small(context) and not structure.has_cones)
        return ProblemClass.DENSE_CONIC if is_dense else ProblemClass.CONIC
    if structure.has_kinks:
        return ProblemClass.CONVEX
    degrees = {context.problem.graph.x_degree[form[0]] for form in structure.forms if form}
    has_linear_cuts = degrees <= {0, 1} and not structure.has_cones
    if has_long_sums(context.problem) or (has_linear_cuts and not _is_small(context)):
        return ProblemClass.LARGE_SMOOTH_CONVEX
    # A nonlinear solver finds no derivative at a norm's apex, and takes long to build a Hessian for each cut.
    is_for_cones = not has_linear_cuts and context.problem.size > _FEW_VARIABLES
    return ProblemClass.CONVEX if is_for_cones else ProblemClass.SMOOTH_CONVEX


def _has_calls(context: Context) -> bool:
    return calls_at_each_x(context.problem.graph, context.problem.bodies())


def _is_small(context: Context) -> bool:
    problem = context.problem
    return problem.size <= _SMALL_VARIABLES and len(problem.rows) + len(problem.constraints) <= _SMALL_CONSTRAINTS


def _is_dense(context: Context) -> bool:
    structure, size = context.scales.structure, context.problem.size
    widths = [len(form.columns) / max(form.count - 1, 1) for form in structure.of_constraints if form]
    if _RANK_FOR_DENSE * size > sum(numerical_rank(context.problem, c) for c in context.problem.constraints):
        return False
    is_full = sum(widths) >= _DENSE_SHARE * size * max(len(widths), 1)
    return _DENSE_FROM <= size <= _DENSE_UP_TO and is_full and len(structure.heads) <= 10 * size


def _fits(solver: SolverName, context: Context) -> bool:
    """Whether the problem is within the size that the solver is good for."""
    if solver is SolverName.SQP:
        return _is_small(context)
    if solver is SolverName.DENSE_INTERIOR_POINT:
        return _is_small(context) or _is_dense(context)
    return True


def _affordable_starts(context: Context) -> int:
    size = context.problem.size
    if _has_calls(context):
        return _STARTS_WITH_CALLS
    if context.problem.integer.any():
        return 12 if size <= _FEW_VARIABLES else 3
    if _is_small(context):
        return min(12 + 4 * size, 40)
    return 3 if size <= 4 * _SMALL_VARIABLES else 1


class LazyBackend:
    """A back end that is made when it is first called."""

    def __init__(self, solver: SolverName, make: Callable[[], Backend]) -> None:
        self.solver, self._make = solver, make
        self._backend: Backend | None = None

    def solve(self, cuts: Cuts, start: Array, bounds: Bounds) -> Outcome:
        self._backend = self._backend or self._make()
        return self._backend.solve(cuts, start, bounds)


class _Makers:
    """Makes the back ends of one problem."""

    def __init__(self, context: Context, convex: bool) -> None:
        self._context, self._convex = context, convex
        self.continuous: Sequence[Backend] = ()

    def make(self, solver: SolverName, proximal_weight: float = 0.0) -> Backend:
        context = self._context
        match solver:
            case SolverName.HIGHS:
                from pyomo_sip.relaxation.backends.linear import LinearBackend

                return LinearBackend(context)
            case SolverName.DENSE_INTERIOR_POINT:
                from pyomo_sip.relaxation.backends.dense import DenseBackend

                return DenseBackend(context, proximal_weight)
            case SolverName.CLARABEL:
                from pyomo_sip.relaxation.backends.conic import ConicBackend

                return ConicBackend(context, proximal_weight)
            case SolverName.SQP:
                return self._casadi[0]
            case SolverName.IPOPT:
                return self._casadi[1]
            case SolverName.QUASI_NEWTON:
                from pyomo_sip.relaxation.backends.quasi_newton import QuasiNewton

                return QuasiNewton(context)
            case SolverName.COMPILED_CONES:
                from pyomo_sip.relaxation.backends.compiled_cones import CompiledCones

                return CompiledCones(context, proximal_weight)
            case SolverName.HIGHS_MIP:
                from pyomo_sip.relaxation.backends.mixed_integer import MixedIntegerBackend

                return MixedIntegerBackend(context, self._relaxation)
            case SolverName.SCIP:
                from pyomo_sip.relaxation.backends.scip import ScipBackend

                dive = TreeBackend(context, self._relaxation, self.continuous, most_nodes=1, is_last=True)
                return ScipBackend(context, self._relaxation, dive)
            case SolverName.SMALL_TREE:
                nodes = _SMALL_CONVEX_TREE if self._convex else _SMALL_NONCONVEX_TREE
                return TreeBackend(context, self._relaxation, self.continuous, nodes, is_last=False)
            case SolverName.LARGE_TREE:
                return TreeBackend(context, self._relaxation, self.continuous, _LARGE_TREE, is_last=True)

    @cached_property
    def _relaxation(self) -> ContinuousRelaxation:
        def backends_for(context: Context) -> Sequence[Backend]:
            return self.continuous if context is self._context else in_process(context, self._convex).continuous

        return ContinuousRelaxation(self._context, backends_for)

    @cached_property
    def _casadi(self) -> list[Backend]:
        """SQP and IPOPT, which share one symbolic formulation."""
        from pyomo_sip.relaxation.backends.formulation import Formulation
        from pyomo_sip.relaxation.reweighting import Reweighted

        def both(context: Context) -> list[Backend]:
            formulation = cache(partial(Formulation, context))
            return [Reweighted(context, formulation, method, self._convex) for method in ("sqpmethod", "ipopt")]

        return PreconditionedBackends(self._context, vectorized_problem(self._context.problem), both).backends()
