"""Rewrite the table in docs/functions.md from the functions' records: `python docs/function_table.py`."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from pyomo_sip import special
from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.atoms.matrices import RESOLVENT, VECTOR
from pyomo_sip.expressions.atoms.record import Domain
from pyomo_sip.expressions.atoms.special.probability import MILLS
from pyomo_sip.expressions.atoms.tables import EXTENT, PIECEWISE
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.spectra import Spectrum
from pyomo_sip.problem.curvature import Analysis, Curvature
from pyomo_sip.problem.problem import Problem, Variable
from pyomo_sip.problem.signs import Signs

PAGE = Path(__file__).resolve().parent / "functions.md"
Build = Callable[[Graph, Node], Node]


def of_a_matrix(name: str, graph: Graph, a: Node) -> Node:
    return graph.apply(name, a, graph.one, graph.one, graph.one, data=Spectrum(name, 2, 2, False))


# How a model writes a record, where that is not `name(a)`. A power's properties depend on its exponent.
WRITTEN: dict[str, dict[str, Build]] = {
    "square": {"`a**2`": lambda g, a: g.power(a, 2)},
    "reciprocal": {"`1 / a`": lambda g, a: g.power(a, -1)},
    "power": {"`a**n`, n odd, n > 2": lambda g, a: g.power(a, 3), "`a**n`, n even, n > 2": lambda g, a: g.power(a, 4)},
    "pow": {
        "`a**p`, fractional, p > 1": lambda g, a: g.power(a, 1.5),
        "`a**p`, 0 < p < 1": lambda g, a: g.power(a, 0.3),
        "`a**p`, fractional, p < 0": lambda g, a: g.power(a, -1.5),
        "`c**a`, c > 1": lambda g, a: g.pow(g.constant(2), a),
    },
    "maximum": {"`maximum(a, b, ...)`": lambda g, a: g.maximum([a, g.one])},
    "norm": {"`norm([a, b, ...])`": lambda g, a: g.norm([a, g.one])},
    "sigma_max": {"`sigma_max(M)`, with an entry a": partial(of_a_matrix, "sigma_max")},
    "lambda_max": {"`lambda_max(M)`, with a on the diagonal": partial(of_a_matrix, "lambda_max")},
    "step": {"`a <= 0` in `Expr_if`": lambda g, a: g.apply("step", a)},
    **{name: {} for name in (*PIECEWISE, EXTENT, "black box")},  # their properties depend on their data
    MILLS: {},  # only on unbounded sets
    # These are only in derivatives.
    **{
        name: {}
        for name in ("impulse", "polygamma", "spherical_jn", "jv", "iv", "ellipk'", "ellipe'", VECTOR, RESOLVENT)
    },
}
TURNS = {"ndtri": 0.5}  # where the shape changes, if not at 0


def by_sign(build: Build, word: Callable[[Problem, Node], str], turn: float) -> str:
    """The solver's own finding for any argument, or else for each side of `turn`."""
    found = []
    for bounds in ((-math.inf, math.inf), (-math.inf, turn), (turn, math.inf)):
        graph = Graph()
        node = build(graph, graph.variable(0))
        found.append(word(Problem(graph, node, [Variable("a", *bounds)]), node))
    sides = [f"{words} for a {side} {turn:g}" for words, side in zip(found[1:], "≤≥", strict=True) if words]
    return found[0] or ", ".join(sides)


def direction(problem: Problem, node: Node) -> str:
    which = problem.graph.args[node].index(problem.graph.variable(0))
    return ("", "rises", "falls")[Signs(problem, [node]).direction(node, which)]


def curvature(problem: Problem, node: Node) -> str:
    return {Curvature.CONVEX: "convex", Curvature.CONCAVE: "concave"}.get(Analysis(problem, [node]).of(node), "")


def domain(build: Build) -> str:
    graph = Graph()
    node = build(graph, graph.variable(0))
    first, *others = graph.args[node]
    own = ATOMS[graph.ops[node]].domain if graph.x_degree[first] else Domain()
    if graph.ops[node] == "pow" and graph.ops[others[0]] == "constant":
        own = replace(own, is_open=graph.data[others[0]] < 0)
    below = " < " if own.is_open else " ≤ "
    ends = [f"{own.lower:g}"] * (own.lower > -math.inf) + ["a"] + [f"{own.upper:g}"] * (own.upper < math.inf)
    return ", ".join([below.join(ends)] * own.has_ends + ["no pole"] * own.has_poles)


def table() -> str:
    rows = [["Function", "Needs", "Monotonicity", "Curvature", "Is", "Proved by", "Unbounded a"], ["---"] * 7]
    for name, atom in ATOMS.items():
        proof = "no proof" if not atom.has_enclosure else "models, intervals" if atom.has_disc else "intervals"
        shape = ("smooth", "kinked", "discontinuous")[atom.continuity]
        call = f"`{'special.' * (name in special.__all__)}{name}(a)`"
        for written, build in WRITTEN.get(name, {call: lambda g, a: g.apply(name, a)}).items():
            rules = [by_sign(build, word, TURNS.get(name, 0.0)) for word in (direction, curvature)]
            rows.append([written, domain(build), *rules, shape, proof, "yes" if atom.growth else "no"])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def with_table(page: str) -> str:
    """The page with its first table made anew."""
    return re.sub(r"(^\|.*\n)+", lambda _: table(), page, count=1, flags=re.MULTILINE)


if __name__ == "__main__":
    PAGE.write_text(with_table(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
