"""Each record is tested against its own function, so these tests cover a new entry in `ATOMS` too."""

import math
from itertools import product

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_sip.expressions.atoms import ATOMS
from pyomo_sip.expressions.atoms.matrices import RESOLVENT, VECTOR
from pyomo_sip.expressions.atoms.record import Continuity, GrowthRule, in_library
from pyomo_sip.expressions.callback import called_back
from pyomo_sip.expressions.derivatives import gradient_and_hessian, partials
from pyomo_sip.expressions.enclosure import enclosure
from pyomo_sip.expressions.nodes import Graph
from pyomo_sip.expressions.piecewise import Piecewise
from pyomo_sip.expressions.spectra import Spectrum
from pyomo_sip.expressions.symbolic import to_casadi
from pyomo_sip.expressions.tape import tape
from pyomo_sip.problem.curvature import Analysis, Curvature
from pyomo_sip.problem.problem import Problem, Variable
from pyomo_sip.problem.signs import Signs

NO_X = np.zeros(0)
SHAPES = {name: [(2 if atom.is_variadic else 1, None)] for name, atom in ATOMS.items()}  # arguments, and the data
SHAPES |= {"power": [(1, 3.0), (1, 4.0)], "pow": [(2, None)]}
SHAPES |= {family: [(1, 2), (1, 3)] for family in ("polygamma", "jv", "iv", "spherical_jn", "ellipk'", "ellipe'")}
del SHAPES["black box"]  # its values are the user's
KNOTS = np.array([-2.0, 0.0, 1.0])
SHAPES |= {
    "interp": [(1, Piecewise(-2.0, KNOTS, np.array([[3, 3, 1, 2], [0, -1, 1, 0.0]])))],
    "spline": [(1, Piecewise(-3.0, KNOTS, np.array([[0, 0, -4, -6], [0, 0, -4, 0], [0, -1, 2, 1.0]])))],
    "spline with kinks": [
        (1, Piecewise(-3.0, KNOTS, np.array([[0, 0, 4, 5], [0, 0, 0, 4], [0, 1, 0, 0], [0, 0, 1, 1.0]])))
    ],
    "spline with jumps": [(1, Piecewise(-3.0, KNOTS, np.array([[0, 1, 0, 2], [1, 1, 2, 3.0]])))],
}
SHAPES |= {
    "sigma_max": [(4, Spectrum("sigma_max", 2, 2, False))],
    "lambda_max": [(4, Spectrum("lambda_max", 2, 2, False))],
}
del SHAPES[VECTOR], SHAPES[RESOLVENT]  # their signs are arbitrary; test_spectra.py has the derivatives that use them
CASES = [(name, *shape) for name, shapes in SHAPES.items() for shape in shapes]
pytestmark = pytest.mark.parametrize(("name", "count", "data"), CASES)


def of_u(name, count, data):
    """The graph, the function of the coordinates, and its values at the rows of an array."""
    graph = Graph()
    node = graph.apply(name, *graph.coordinates(count), data=data)
    return graph, node, lambda points: tape(graph, [node])(NO_X, points)[0]


def inside(name, count, size=200):
    domain, points = ATOMS[name].domain, np.random.default_rng(0).uniform(-3, 3, (size, count))
    points[:, 0] = np.interp(points[:, 0], (-3, 3), (max(domain.lower, -3), min(domain.upper, 3)))
    return points


def test_it_has_values_in_its_domain_and_they_lie_in_its_range(name, count, data):
    atom, values = ATOMS[name], of_u(name, count, data)[2]
    found = values(inside(name, count))
    assert np.isfinite(found).all() and (atom.range[0] <= found).all() and (found <= atom.range[1]).all()
    for end, outward in ((atom.domain.lower, -0.1), (atom.domain.upper, 0.1)):
        if math.isfinite(end):
            at, beyond = np.isfinite(values(np.array([[end, 0.5], [end + outward, 0.5]])[:, :count]))
            assert (at, beyond) == (not atom.domain.is_open, False)
    assert {a: values(np.array([[float(a)]]))[0] for a in atom.exact} == atom.exact


def test_its_derivative_is_that_of_its_values(name, count, data):
    (graph, node, values), points = of_u(name, count, data), inside(name, count)
    slopes = tape(graph, [partials(graph, [node], "u")[0][j] for j in range(count)])(NO_X, points)
    differences = [(values(points + step) - values(points - step)) / 2e-7 for step in 1e-7 * np.eye(count)]
    assert slopes == pytest.approx(np.array(differences), rel=1e-4, abs=1e-6)


def test_it_is_as_smooth_as_it_says(name, count, data):
    atom, (graph, node, values) = ATOMS[name], of_u(name, count, data)
    points = np.array(list(product([-1.0, 0.0, 1.0, 2.0], repeat=count)))
    left, at, right = (values(points + step * np.eye(count)[0]) for step in (-1e-6, 0, 1e-6))
    with np.errstate(invalid="ignore"):
        is_defined = np.isfinite(left + at + right)
        jumps, bends = is_defined & (abs(right - left) > 1e-2), is_defined & (abs(left + right - 2 * at) > 1e-8)
    assert atom.continuity >= (Continuity.JUMPS if jumps.any() else Continuity.KINKS if bends.any() else 0)
    if atom.to_kink:
        assert not atom.with_data(atom.to_kink, [data])(points.T)[bends].any()
    if atom.branches:
        branches = atom.branches(graph, list(graph.args[node]))
        assert tape(graph, branches)(NO_X, points).max(axis=0) == pytest.approx(at)


def test_its_direction_and_curvature_hold_between_any_bounds(name, count, data):
    values, rng = of_u(name, count, data)[2], np.random.default_rng(1)
    for bounds in product([(-3.0, 0.0), (0.0, 3.0), (-3.0, 3.0), (1.0, 2.0), (0.2, 0.8)], repeat=count):
        graph, variables = Graph(), [Variable(f"x{j}", *ends) for j, ends in enumerate(bounds)]
        node = graph.apply(name, *map(graph.variable, range(count)), data=data)
        problem, (a, b) = Problem(graph, node, variables), rng.uniform(*np.transpose(bounds), (2, 300, count))
        for which in range(count):
            moved = np.where(np.arange(count) == which, b, a)
            rise = (values(moved) - values(a)) * (b - a)[:, which]
            assert not (Signs(problem, [node]).direction(node, which) * rise < 0).any(), bounds
        curvature, sag = Analysis(problem, [node]).of(node), values(a) + values(b) - 2 * values((a + b) / 2)
        assert not (Curvature.CONVEX in curvature and (sag < -1e-9).any()), bounds
        assert not (Curvature.CONCAVE in curvature and (sag > 1e-9).any()), bounds
        assert not ATOMS[name].is_log_concave or (values(a) * values(b) <= values((a + b) / 2) ** 2).all()


def test_its_enclosure_holds_its_values_and_keeps_what_is_undefined(name, count, data):
    (graph, node, values), rng = of_u(name, count, data), np.random.default_rng(2)
    lower = rng.uniform(-3, 3, (400, count))
    upper = lower + 10 ** rng.uniform(-9, 0.5, lower.shape)
    lower[0, 0] = upper[0, 0] = lower[1, -1] = upper[1, -1] = math.nan
    (least,), (most,) = enclosure(graph, [node])((NO_X, NO_X), (lower, upper))
    assert np.isnan([least[:2], most[:2]]).all() and np.isfinite(least).any() == ATOMS[name].has_enclosure
    for share in (0, 0.3, 0.7, 1):
        found = values(np.clip(lower + share * (upper - lower), lower, upper))
        assert (np.isnan(least) | ((least <= found) & (found <= most))).all()


def test_its_forms_in_casadi_and_pyomo_have_its_values(name, count, data):
    atom, (graph, node, values), points = ATOMS[name], of_u(name, count, data), inside(name, count, 10)
    u, width = ca.SX.sym("u", count), ca.SX.sym("width")
    known = dict(zip(graph.coordinates(count), ca.vertsplit(u), strict=True))
    for smoothing in (None, width):
        function = ca.Function("f", [u, width], to_casadi(graph, [node], known, smoothing))
        assert [float(function(point, 1e-9)) for point in points] == pytest.approx(values(points))
        assert atom.hides_nan or math.isnan(function(np.append(math.nan, points[0, 1:]), 1e-9))
    if atom.pyomo:
        found = [pyo.value(in_library(atom.pyomo, pyo, point.tolist(), data)) for point in points]
        assert found == pytest.approx(values(points))


def test_its_callback_has_its_derivatives(name, count, data):
    (graph, node, _), u = of_u(name, count, data), ca.SX.sym("u", count)
    hessian, gradient = ca.hessian(called_back(graph, name, ca.vertsplit(u), data), u)
    function, points = ca.Function("f", [u], [ca.vertcat(gradient, ca.vec(hessian))]), inside(name, count, 3)
    expected = tape(graph, gradient_and_hessian(graph, node, range(count)))(NO_X, points)
    assert np.hstack([function(point).full() for point in points]) == pytest.approx(expected, nan_ok=True)


def test_it_grows_by_its_rule(name, count, data):
    atom, values, points = ATOMS[name], of_u(name, count, data)[2], inside(name, count)
    if atom.growth is GrowthRule.POWER:
        assert values(points) == pytest.approx(points[:, 0] ** (atom.exponent or data))
    elif atom.growth is GrowthRule.HOMOGENEOUS:
        assert values(7 * points) == pytest.approx(7 * values(points))
    elif atom.growth is GrowthRule.SATURATING:
        assert values(np.array([[-math.inf], [math.inf]])) == pytest.approx(values(np.array([[-1e12], [1e12]])))
    elif atom.growth is GrowthRule.PERIODIC:
        assert np.isfinite(atom.range).all()
