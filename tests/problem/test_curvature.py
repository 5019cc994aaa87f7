import math

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import UNIT, sip, solve
from random_expressions import draw, exact, to_node

from pyomo_sip import maximum, minimum, norm
from pyomo_sip.expressions.nodes import Graph
from pyomo_sip.lower_level.choice import sign_over
from pyomo_sip.modeling.compiler.translate import translate
from pyomo_sip.problem.curvature import Analysis, Curvature, is_convex
from pyomo_sip.problem.problem import Problem, Variable
from pyomo_sip.sets.box import BoxGeometry

# a is free, and p and q are positive.
CONVEX = {
    "weighted square": lambda a, p, q, t: (1 + t) * a**2,
    "weight that touches zero": lambda a, p, q, t: pyo.sin(math.pi * t) * a**2,
    "weight with cancellation": lambda a, p, q, t: (t - t**2) * pyo.exp(a),
    "square written as a product": lambda a, p, q, t: 2 * a * t * a,
    "quadratic form": lambda a, p, q, t: a**2 + a * p + p**2 - t * q,
    "singular quadratic form": lambda a, p, q, t: a * a - 2 * a * p + p * p + pyo.exp(q * t),
    "posynomial terms": lambda a, p, q, t: 1 / p + q**1.5 + p**3 - pyo.log(q + t) - pyo.sqrt(p),
    "quotient by a multiple of a power": lambda a, p, q, t: t / (3 * p**4) + 2 / (5 * pyo.exp(a)),
    "negative real powers": lambda a, p, q, t: (1 + t) / p**1.5 + p**-1.5 + t / pyo.sqrt(q) + 1 / ((2 - t) * q**2),
    "monomials": lambda a, p, q, t: t / (p * q**2) + (t / p) ** 2 / q + p * p * p / q**1.5 - pyo.sqrt(t * p * q),
    "a mean of positive variables": lambda a, p, q, t: 1 / (p * (1 - t) + q * t) + 1 / (p - p * t + q * t) ** 3,
    "entropy": lambda a, p, q, t: p * pyo.log(p) + t,
    "square over linear": lambda a, p, q, t: (a - t) ** 2 / p,
    "log-cosh": lambda a, p, q, t: pyo.log(pyo.cosh(a - t * p)),
    "log-sum-exp": lambda a, p, q, t: pyo.log(pyo.exp(a * t) + pyo.exp(p)),
    "norms": lambda a, p, q, t: norm([a - t, p]) + norm([a, q], 1) + norm([a, t], 3) + pyo.sqrt(1 + 3 * a**2),
    "one-sided penalty": lambda a, p, q, t: minimum(0, a - t) ** 2 + maximum(a, p**2),
    "constant base": lambda a, p, q, t: 2**a + (1 + t) ** p,
    "a weighted square as a product": lambda a, p, q, t: 1e16 * (a - p) * (a - p) + q**2 + t,
    "variance": lambda a, p, q, t: a**2 + p**2 + q**2 - (a + p + q) ** 2 / 3 + t,
    "a square that makes up for the rest": lambda a, p, q, t: (a + p) ** 2 - 4 * a * p + t,
    "power of the index": lambda a, p, q, t: p ** (1.5 + 2 * t) + 0.5 ** (t - a**2),
    "branch on the index": lambda a, p, q, t: pyo.Expr_if(t <= 0.5, a**2, -pyo.log(p)),
}
NOT_CONVEX = {
    "weight that changes sign": lambda a, p, q, t: (t - 1e-6) * a**2,
    "weight with a narrow dip": lambda a, p, q, t: (1 - 2 * pyo.exp(-(((t - 0.31) / 1e-7) ** 2))) * a**2,
    "quotient by a negative multiple of a power": lambda a, p, q, t: t + 1 / (-3 * p**4),
    "bilinear": lambda a, p, q, t: p * q + t,
    "indefinite form in unlike units": lambda a, p, q, t: 1e12 * a**2 + 2.1 * a * p + 1e-12 * p**2 + t,
    "a monomial with a free base": lambda a, p, q, t: t / (p * a**2),
    "a quotient of positive variables": lambda a, p, q, t: t * p**1.9 / q,
    "a monomial that grows too fast": lambda a, p, q, t: t - p**0.6 * q**0.5,
    "a monomial of a convex base": lambda a, p, q, t: t / (p * (1 + q**2)),
    "a monomial whose weight changes sign": lambda a, p, q, t: (t - 0.01) / p / q,
    "a mean that is extrapolated": lambda a, p, q, t: 1 / (p * (1 - t) + q * (t - 1e-6)),
    "odd power": lambda a, p, q, t: a**3 + t,
    "reciprocal through zero": lambda a, p, q, t: 1 / a + t,
    "square of a convex function": lambda a, p, q, t: (a**2 - t) ** 2,
    "log-cosh of a convex function": lambda a, p, q, t: pyo.log(pyo.cosh(a**2 - t)),
    "domain in two parts": lambda a, p, q, t: (a**2 - 1) ** 1.5 + t,
    "small base to a convex power": lambda a, p, q, t: 0.5 ** (a**2) + t,
    "free base to the power of the index": lambda a, p, q, t: a ** (1 + 2 * pyo.floor(2 * t)),
    "alternating weight": lambda a, p, q, t: (-1) ** pyo.floor(3 * t) * a**2,
    "alternating weight, shifted": lambda a, p, q, t: (1 + (-2) ** pyo.floor(3 * t)) * a**2,
    "weight with a wide range": lambda a, p, q, t: (pyo.exp(40 * t) - 2) * a**2,
    "negative base": lambda a, p, q, t: (-2) ** a + t,
    "tiny weight that changes sign": lambda a, p, q, t: 1e-120 * (t - 0.5) * a**2,
    "concave along a penalty's valley": lambda a, p, q, t: 1e17 * (a - p) ** 2 - a**2 + t,
    "barely indefinite form": lambda a, p, q, t: a**2 - (2 + 2e-14) * a * p + p**2 + t,
    "branch on x": lambda a, p, q, t: pyo.Expr_if(a <= t, a, p),
}


def recognised(body):
    model = sip(3, lambda x: 0, UNIT, lambda x, t: body(*x, t) <= 0, bounds={1: (0.1, None), 2: (0.1, None)})
    return is_convex(translate(model).problem, sign_over)


@pytest.mark.parametrize("name", CONVEX)
def test_convex(name):
    assert recognised(CONVEX[name])


@pytest.mark.parametrize("name", NOT_CONVEX)
def test_not_convex(name):
    assert not recognised(NOT_CONVEX[name])


@pytest.mark.parametrize("size", [5, 12, 30])
@pytest.mark.parametrize("length", [0.01, 1.0, 600.0])
def test_a_gram_matrix_of_plain_powers_is_convex(size, length):
    def integral_of_square(x):
        return sum(length ** (i + j + 1) / (i + j + 1) * x[i] * x[j] for i in range(size) for j in range(size))

    assert is_convex(translate(sip(size, integral_of_square, UNIT, lambda x, t: x[0] >= t)).problem)


def assert_midpoints_agree(tree, curvature, a, b, u):
    left, right, middle = (exact(tree, x, u) for x in (a, b, (a + b) / 2))
    if left is None or right is None:
        return False
    assert middle is not None, tree
    bulge = float(middle - (left + right) / 2) / (1 + abs(float(middle)))
    assert bulge <= 1e-12 or Curvature.CONVEX not in curvature, tree
    assert bulge >= -1e-12 or Curvature.CONCAVE not in curvature, tree
    return True


@pytest.mark.parametrize("seed", range(2))
def test_powers_with_whole_numbers_pass_a_midpoint_test(seed):
    """At whole exponents a negative base has a power, which real random numbers never show."""
    rng, checked = np.random.default_rng(seed), 0
    leaves = [("x", 0), ("x", 1), ("u", 0), ("u", 0), *(("constant", c) for c in (-2.0, -1.0, 0.5, 3.0))]
    for _ in range(1500):
        tree = draw(rng, leaves, 3, ["exp", "log", "sqrt", "abs"], ["pow", "pow", "product", "sum", "power", "maximum"])
        graph, ends, first = Graph(), np.sort(rng.integers(-4, 5, (2, 2))), int(rng.integers(-3, 3))
        node = to_node(graph, tree)
        problem = Problem(graph, graph.zero, [Variable("x", *ends[0]), Variable("y", *ends[1])])
        curvature = Analysis(problem, [node], BoxGeometry([first], [first + 2])).of(node)
        if graph.x_degree[node] > 1 and curvature:
            for u in range(first, first + 3):
                a, b = (rng.integers(ends[:, 0], ends[:, 1] + 1) * 1.0 for _ in range(2))
                checked += assert_midpoints_agree(tree, curvature, a, b, [u])
    assert checked > 200


@pytest.mark.parametrize("seed", range(4))
def test_whatever_is_recognised_passes_a_midpoint_test(seed):
    rng, checked = np.random.default_rng(seed), 0
    for _ in range(700):
        tree, graph = draw(rng, [("x", 0), ("x", 1), ("u", 0)], 3), Graph()
        node, ends = to_node(graph, tree), np.sort(rng.normal(size=(3, 2)) * 2)
        problem = Problem(graph, graph.zero, [Variable("x", *ends[0]), Variable("y", *ends[1])])
        curvature = Analysis(problem, [node], BoxGeometry(*ends[2:].T), sign_over).of(node)
        if graph.x_degree[node] <= 1 or curvature is Curvature.UNKNOWN:
            continue
        for _ in range(8):
            (a, b), u = rng.uniform(*ends[:2].T, (2, 2)), [rng.uniform(*ends[2])]
            checked += assert_midpoints_agree(tree, curvature, a, b, u)
    assert checked > 200


def test_a_root_mean_square_is_a_norm():
    """The mean of 0, 1 and 5 is 2, so x = 1 is the nearest that is allowed."""
    model = sip(1, lambda x: pyo.sqrt(sum((x[0] - y) ** 2 for y in (0, 1, 5)) / 3), UNIT, lambda x, t: x[0] * t <= 1)
    result = solve(model)
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx((17 / 3) ** 0.5))


@pytest.mark.parametrize(
    "f",
    [
        lambda a, b: pyo.exp(a**2 + a * b + b**2 + pyo.exp(a)),
        lambda a, b: (a + b) ** -2 + 9 * a + 9 * b,
        lambda a, b: norm([a, b], 3),
    ],
    ids=["a quadratic form in a sum in a function", "a negative whole power", "a p-norm of positive entries"],
)
def test_more_convex_forms(f):
    """Each rises in both variables, and so is least at (1, 1)."""
    model = sip(2, lambda x: f(*x), UNIT, lambda x, t: x[0] >= t, bounds={0: (0.5, 2), 1: (1, 2)})
    result = solve(model)
    assert (result.termination_condition, result.value) == ("optimal", pytest.approx(pyo.value(f(1.0, 1.0))))
