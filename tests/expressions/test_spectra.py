"""The numbers behind `sigma_max` and `lambda_max`: what a proof assumes of LAPACK, derivatives, and discs."""

import mpmath
import numpy as np
import pytest

from pyomo_sip.clock import Clock
from pyomo_sip.expressions.atoms.matrices import with_gram_matrices
from pyomo_sip.expressions.derivatives import gradient_and_hessian
from pyomo_sip.expressions.nodes import Graph
from pyomo_sip.expressions.spectra import Spectrum
from pyomo_sip.expressions.tape import tape
from pyomo_sip.lower_level.verified.discs import Disc, discs

NO_X = np.zeros(0)
SHAPES = [("sigma_max", 2, 3), ("sigma_max", 5, 2), ("lambda_max", 2, 2), ("lambda_max", 6, 6)]
SPECTRA = [Spectrum(*shape, is_complex) for shape in SHAPES for is_complex in (False, True)]
pytestmark = pytest.mark.parametrize("spectrum", SPECTRA, ids=str)


def along_a_line(spectrum):
    """The graph, the function of A + t B, and A and B."""
    graph, (a, b) = Graph(), np.random.default_rng(0).normal(size=(2, len(spectrum.terms)))
    entries = [graph.scaled(slope, graph.coordinate(0), start) for start, slope in zip(a, b, strict=True)]
    return graph, graph.apply(spectrum.name, *entries, data=spectrum), a, b


def test_lapack_is_well_within_the_assumed_error(spectrum):
    rng = np.random.default_rng(0)
    for decades in (0, 0, 0, 3, 10, 100):
        entries = rng.normal(size=len(spectrum.terms)) * 10 ** rng.uniform(-decades, decades, len(spectrum.terms))
        with mpmath.workdps(40):
            matrix = mpmath.matrix(spectrum.matrices(entries).tolist())
            solve = mpmath.svd if spectrum.name == "sigma_max" else mpmath.eigh
            exact = solve(matrix, compute_uv=False) if solve is mpmath.svd else solve((matrix + matrix.H) / 2)[0]
            assert abs(max(exact) - float(spectrum.largest(entries))) <= spectrum.rounding(entries) / 4


def test_it_is_the_top_eigenvalue_of_the_symmetric_form(spectrum):
    entries = np.random.default_rng(0).normal(size=len(spectrum.terms))
    v = spectrum.vectors(entries)[0]
    form = sum(
        entry * w * v[i] * v[j] for entry, terms in zip(entries, spectrum.terms, strict=True) for w, i, j in terms
    )
    assert form == pytest.approx(spectrum.largest(entries))


def test_derivatives_match_differences(spectrum):
    graph, node, _, _ = along_a_line(spectrum)
    left, at, right = tape(graph, [node])(NO_X, 0.3 + 1e-4 * np.array([[-1.0], [0], [1]]))[0]
    found = tape(graph, gradient_and_hessian(graph, node, [0]))(NO_X, np.array([[0.3]]))[:, 0]
    assert found == pytest.approx([(right - left) / 2e-4, (left + right - 2 * at) / 1e-8], rel=1e-5)


def test_a_disc_holds_the_continued_eigenvalue(spectrum):
    graph, node, a, b = along_a_line(spectrum)
    points = Disc(np.zeros((2, 1)), np.array([[0.004], [10.0]]), np.zeros((2, 1)))
    found = discs(graph, [node])(NO_X, points, np.zeros(2, dtype=bool), Clock())
    assert np.isnan(found.radius[0, 1])  # it may meet another eigenvalue
    for t in 0.004 * np.exp(1j * np.arange(7)):
        top = max(np.linalg.eigvals(spectrum.symmetric(a) + t * spectrum.symmetric(b)), key=np.real)
        assert abs(top - found.centre[0, 0]) <= found.radius[0, 0]


def test_a_square_keeps_its_values_as_a_gram_matrix(spectrum):
    graph, node, _, _ = along_a_line(spectrum)
    square = graph.power(node, 2)
    written, rewritten = tape(graph, [square, with_gram_matrices(graph, square)])(NO_X, np.array([[0.3], [-2.0]]))
    assert rewritten == pytest.approx(written)
