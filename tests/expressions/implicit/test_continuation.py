"""Continuation against closed forms."""

import numpy as np
import pytest

from pyomo_sip.expressions.implicit.nonlinear import root
from pyomo_sip.expressions.nodes import Graph
from pyomo_sip.expressions.tape import tape


def square_root(right, points):
    graph = Graph()
    y, (u,) = graph.variable(0), graph.coordinates(1)
    residual = graph.linear([(1.0, graph.product(y, y)), (-1.0, right(graph, u))])
    system, args = root(graph, [residual], [y], np.ones(1), (np.zeros(1), np.full(1, np.inf)))
    return tape(graph, system.nodes(graph, args))(np.zeros(1), np.array(points)[:, None])[0]


@pytest.mark.parametrize("count", [1, 9, 700])
def test_points_that_need_few_steps_many_steps_or_have_no_solution(count):
    points = np.random.default_rng(count).permutation(np.geomspace(1e-6, 1e6, count) * np.resize([1, 1, -1], count))
    expected = np.where(points > 0, np.abs(points) ** 0.5, np.nan)
    assert square_root(lambda graph, u: u, points) == pytest.approx(expected, rel=1e-12, nan_ok=True)


def test_rounding_at_the_edge_of_a_domain_is_tolerated():
    def right(graph, u):
        return graph.linear([(1.0, graph.apply("sqrt", u))], 4.0)

    assert square_root(right, [25.0, -1e-17, -1.0]) == pytest.approx([3, 2, np.nan], nan_ok=True)


def test_a_branch_is_kept_where_newtons_method_would_jump():
    """sin(y) = u from y = 1.4, where the first Newton step for u = -0.9 is 11 long."""
    graph, points = Graph(), np.array([-0.9, 0.0, -0.999, 0.999])
    y, (u,) = graph.variable(0), graph.coordinates(1)
    free = np.full(1, -np.inf), np.full(1, np.inf)
    system, _ = root(graph, [graph.difference(graph.apply("sin", y), u)], [y], np.array([1.4]), free)
    system.start_at(np.sin([[1.4]]))
    assert system.solve(points[:, None])[:, 0] == pytest.approx(np.arcsin(points))


def test_a_large_block_is_factorised_sparsely():
    """The discrete equation y'' = y**3 - u**3 with both ends at u, whose solution is u everywhere."""
    graph, size = Graph(), 200
    unknowns, (u,) = [graph.variable(j) for j in range(size)], graph.coordinates(1)
    residuals = [
        graph.linear([(1.0, a), (-2.0, y), (1.0, b), (-1.0, graph.power(y, 3)), (1.0, graph.power(u, 3))])
        for a, y, b in zip([u, *unknowns], unknowns, [*unknowns[1:], u], strict=False)
    ]
    system, _ = root(graph, residuals, unknowns, np.ones(size), (np.full(size, -np.inf), np.full(size, np.inf)))
    assert system.solve(np.array([[3.0], [-0.5]])) == pytest.approx(np.outer([3, -0.5], np.ones(size)))


def test_full_accuracy_on_both_sides_of_a_kink():
    """y + 1000 max(y - 365, 0) = u."""
    graph = Graph()
    y, (u,) = graph.variable(0), graph.coordinates(1)
    residual = graph.linear([(1.0, y), (1e3, graph.maximum([graph.scaled(1.0, y, -365.0), graph.zero])), (-1.0, u)])
    system, _ = root(graph, [residual], [y], np.array([300.0]), (np.zeros(1), np.full(1, 1e3)))
    for right in 365 + 2e-4 * np.array([1.0, -1.0, 1e5, -1e5]):
        assert system.solve(np.array([[right]]))[0, 0] == pytest.approx(min(right, (right + 365e3) / 1001), rel=1e-14)
