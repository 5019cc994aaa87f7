"""Elimination of the states y, which the equalities over the uncertain set determine.

A problem with `stages` goes in. The problem in the other variables comes out, with the solution y(x, u) in place of y.
Equalities beyond those that determine y stay, as equalities for all u.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_sip.arrays import Array, format_point
from pyomo_sip.expressions.algebra import substitute
from pyomo_sip.expressions.atoms import may_be_undefined
from pyomo_sip.expressions.implicit.system import implicit_in
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.problem import Problem, SemiInfinite
from pyomo_sip.problem.states import is_plain
from pyomo_sip.reformulations.base import Decision, Reformulation
from pyomo_sip.reformulations.states.branches import require_one_branch
from pyomo_sip.reformulations.states.solutions import Solutions
from pyomo_sip.reformulations.states.structure import blocks, undetermined
from pyomo_sip.reformulations.states.uniqueness import was_shown_unique
from pyomo_sip.sets.moving import as_it_stands, moves, with_nodes

_PROBES = 16
_FEW_BOUNDS = 10  # with more bounds on implicit states, they and the states' existence are imposed lazily
_NEARBY = 1e-3  # a set that cannot be sampled is probed this near to the nominal point


def probes(problem: Problem, x: Array) -> Array:
    """Points spread over the uncertain set, as it is at x."""
    rng, states = np.random.default_rng(0), problem.stages
    uncertain = as_it_stands(problem.graph, states.uncertain, x) or states.uncertain
    if is_plain(uncertain):
        return np.vstack([uncertain.sample(rng, _PROBES), uncertain.landmarks()])
    steps = np.where(states.nominal, np.abs(states.nominal), 1.0) * rng.standard_normal((_PROBES, uncertain.dim))
    return np.clip(states.nominal + _NEARBY * steps, uncertain.lower, uncertain.upper)


def solutions_of(problem: Problem) -> Solutions:
    """The states as expressions in the problem's own variables, and in the coordinates of the uncertain set."""
    graph, states = problem.graph, problem.stages

    def solve() -> Solutions:
        whole = tuple(range(states.uncertain.dim))
        candidates = [c for c in problem.constraints if c.is_equality and c.region.dim == len(whole)]
        bodies = dict.fromkeys(c.body for c in candidates if states.axes.get(c.name) == whole)
        equations = [body for body in bodies if not states.variables.keys().isdisjoint(graph.leaves([body], "x"))]
        guided = replace(problem, variables=[states.variables.get(j, v) for j, v in enumerate(problem.variables)])
        points = probes(guided, guided.start)
        return Solutions(guided, blocks(guided, equations, list(states.variables), points), states.nominal)

    return graph.cached(("states", states), solve)


def states_at(problem: Problem, x: Array, points: Array) -> dict[int, Array]:
    """By its position, each state's values at points of the uncertain set. The states' own entries of x are ignored."""
    nodes = solutions_of(problem).nodes
    return dict(zip(nodes, tape(problem.graph, list(nodes.values()))(x, points), strict=True))


class WithoutStates(Reformulation):
    def _rewritten(self, problem: Problem) -> Problem:
        problem = problem.copy()
        for j, (lower, upper) in problem.stages.implied.items():
            own = problem.variables[j]
            problem.variables[j] = replace(own, lower=max(own.lower, lower), upper=min(own.upper, upper))
        self._problem, self._solutions, self.kept = problem, None, list(range(problem.size))
        if not problem.stages.variables:
            return problem
        graph, states = problem.graph, problem.stages
        solutions = self._solutions = solutions_of(problem)
        _require_solvable(problem, solutions)
        self.kept = [j for j in range(problem.size) if j not in solutions.nodes]
        moved = {graph.variable(old): graph.variable(new) for new, old in enumerate(self.kept) if old != new}
        formulas = substitute(graph, list(solutions.nodes.values()), moved)

        def written(roots: list[Node], axes: tuple[int, ...] | None) -> list[Node]:
            point = map(graph.constant, states.nominal) if axes is None else map(graph.coordinate, axes)
            own = {
                old: new for old, new in zip(graph.coordinates(len(states.nominal)), point, strict=True) if old != new
            }
            placed = zip(map(graph.variable, solutions.nodes), substitute(graph, formulas, own), strict=True)
            return substitute(graph, roots, moved | dict(placed))

        defining = set(solutions.equation_of.values())
        definitions = [c for c in problem.constraints if c.is_equality and c.body in defining]
        definitions = [c for c in definitions if states.axes.get(c.name) == tuple(range(c.region.dim))]
        dropped = set(map(id, definitions))
        constraints = [c for c in problem.constraints if id(c) not in dropped]
        for axes in {states.axes.get(c.name) for c in constraints}:
            group = [i for i, c in enumerate(constraints) if states.axes.get(c.name) == axes]
            for i, body in zip(group, written([constraints[i].body for i in group], axes), strict=True):
                constraints[i] = replace(constraints[i], body=body)
        formula_of = dict(zip(map(solutions.equation_of.get, solutions.nodes), formulas, strict=True))
        guards = _existence(graph, [replace(c, body=formula_of[c.body]) for c in definitions], constraints)
        names = {state.name for state in states.variables.values()}
        is_lazy = sum(c.name in names for c in constraints) > _FEW_BOUNDS and bool(implicit_in(graph, formulas))
        constraints = [replace(c, is_lazy=is_lazy and c.name in names and not c.is_equality) for c in constraints]
        constraints += [replace(guard, is_lazy=is_lazy) for guard in guards]
        sets = {id(s): s for s in (*problem.domains, *(c.region for c in constraints))}
        sets = {key: with_nodes(s, lambda nodes: substitute(graph, nodes, moved)) for key, s in sets.items()}
        objective, *rows = written(problem.bodies()[: 1 + len(problem.rows)], None)
        # No solver takes a problem without variables.
        variables = [problem.variables[j] for j in self.kept] or [replace(problem.variables[0], lower=0.0, upper=0.0)]
        args = iter(substitute(graph, [arg for root in solutions.roots for arg in root.args], moved))
        roots = tuple(replace(root, args=[next(args) for _ in root.args]) for root in solutions.roots)
        uncertain = with_nodes(states.uncertain, lambda nodes: substitute(graph, nodes, moved))
        self._result = replace(
            problem,
            objective=objective,
            variables=variables,
            rows=[replace(row, body=body) for row, body in zip(problem.rows, rows, strict=True)],
            constraints=[replace(c, region=sets[id(c.region)]) for c in constraints],
            domains=[sets[id(domain)] for domain in problem.domains],
            stages=replace(states, variables={}, timed=frozenset(), implied={}, uncertain=uncertain, roots=roots),
        )
        return self._result

    def invert(self, decision: Decision) -> Decision:
        if self._solutions is None or decision.x is None:
            return decision
        problem, states, nodes = self._problem, self._problem.stages, self._solutions.nodes
        x, gradient = np.zeros((2, problem.size))
        x[self.kept] = decision.x[: len(self.kept)]
        support = [p.point[list(states.axes[p.constraint])] for p in decision.support if p.constraint in states.axes]
        if not was_shown_unique(self._result, decision.x):
            require_one_branch(problem, self._solutions, x, np.vstack([probes(problem, x), *support]))
        x[list(nodes)] = tape(problem.graph, list(nodes.values()))(x, states.nominal[None])[:, 0]
        if not len(decision.bound_multipliers):
            return replace(decision, x=x)
        gradient[self.kept] = decision.bound_multipliers[: len(self.kept)]
        return replace(decision, x=x, bound_multipliers=gradient)


def _require_solvable(problem: Problem, solutions: Solutions) -> None:
    """Refuse a state that does not depend on x and has no solution at some point, if no x can help that."""
    if moves(problem.stages.uncertain):
        return
    graph, points = problem.graph, probes(problem, problem.start)
    for root in (root for root in solutions.roots if not any(graph.x_degree[arg] for arg in root.args)):
        values = tape(graph, [solutions.nodes[j] for j in root.states])(problem.start, points)
        for point in points[np.isnan(values).any(axis=0)][:1]:
            why = f"no solution was found at the uncertain point {format_point(point)}"
            raise undetermined(problem, root.states, why, "Shrink the set, or start the states nearer to a solution.")


def _existence(graph: Graph, formulas: list[SemiInfinite], constraints: list[SemiInfinite]) -> list[SemiInfinite]:
    """Constraints -1 - y**2 <= 0 for the states that no other constraint uses. They hold exactly where y exists."""
    covered = set(graph.below(c.body for c in constraints if not c.is_equality))
    guards: dict[tuple[str, int], tuple[SemiInfinite, list[Node]]] = {}
    risky_in: dict[Node, list[Node]] = {}
    for formula in reversed(formulas):
        if formula.body not in risky_in:
            risky = risky_in[formula.body] = []
            for node in reversed(graph.below([formula.body], lambda node: node not in covered)):
                if node not in covered and (graph.ops[node] == "implicit" or may_be_undefined(graph.ops[node])):
                    risky += [node] * bool(graph.x_degree[node] or graph.u_degree[node])
                    covered.update(graph.below([node], lambda below: below not in covered))
        if risky_in[formula.body]:
            key = formula.name.partition("[")[0], id(formula.region)
            guards.setdefault(key, (formula, []))[1].extend(risky_in[formula.body])
    return [
        replace(formula, body=graph.linear([(-1.0, graph.power(node, 2)) for node in nodes], -1.0), is_equality=False)
        for formula, nodes in guards.values()
    ]
