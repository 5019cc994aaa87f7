"""`sigma_max` and `lambda_max` in whole models. Values are closed forms, or from SciPy."""

import math
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.util.check_units import assert_units_consistent
from scipy.linalg import solve_continuous_lyapunov

import pyomo_sip as sip
from pyomo_sip import Box, Complex, Interval, SemiInfiniteConstraint, SIPModelError, lambda_max, sigma_max


def solved(m, value, ending="optimal", **options):
    result = pyo.SolverFactory("sip_anneal").solve(m, **options).sip
    assert (result.termination_condition, result.feasibility) == (ending, "proved"), result.message
    assert result.value == pytest.approx(value, rel=1e-6, abs=0)
    return result


def least_sum(count=2, **arguments):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), **arguments)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return m


def arch(m, t):
    """It is negative semidefinite on [0, 1] if x[0] * x[1] >= 1."""
    return [[-m.x[0], 4 * t * (1 - t)], [4 * t * (1 - t), -m.x[1]]]


def under_an_arch(**arguments):
    m = least_sum(**arguments)
    m.c = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, t: lambda_max(arch(m, t)) <= 0)
    return m


def lyapunov(units):
    """The least P with A' P + P A <= -I, for the least damping. At that point all the eigenvalues are equal."""
    n, m = len(units), pyo.ConcreteModel()
    skew = np.triu(np.random.default_rng(0).normal(size=(n, n)), 1)
    A = skew - skew.T - np.diag(np.arange(1, n + 1))
    m.p = pyo.Var([(i, j) for i in range(n) for j in range(i + 1)])
    P = np.array([[m.p[max(i, j), min(i, j)] for j in range(n)] for i in range(n)])
    m.trace = pyo.Objective(expr=P.diagonal() @ units**2)

    def rule(m, t):
        own = units[:, None] * A / units * (1 + (t - 0.3) ** 2)
        return lambda_max(own.T @ P + P @ own + np.diag(units**-2)) <= 0

    m.stable = SemiInfiniteConstraint(Interval(0, 1), rule=rule)
    return m, np.trace(solve_continuous_lyapunov(A.T, -np.eye(n)))


def test_numbers_give_numbers():
    M = np.array([[1, 2j, 0], [3, 4, 1 - 1j]])
    assert sigma_max(M) == pytest.approx(np.linalg.norm(M, 2))
    assert lambda_max((M @ M.conj().T).tolist()) == pytest.approx(np.linalg.norm(M, 2) ** 2)
    assert (sigma_max([[3], [4j]]), sigma_max([[-2]]), lambda_max([[-2]])) == (5, 2, -2)


def test_the_support_has_index_points_and_shadow_prices():
    [support] = solved(under_an_arch(), 2).support
    assert (support.constraint, *support.point, support.multiplier) == ("c", pytest.approx(0.5), pytest.approx(2))


@pytest.mark.parametrize("units", [np.ones(8), np.array([1e3, 1e-6, 1, 1e6])])
def test_a_multiple_eigenvalue_takes_few_steps(units):
    m, value = lyapunov(units)
    assert len(solved(m, value).history) <= 10
    assert sip.check(m).feasibility == "proved"


@pytest.mark.parametrize("unit", [1e-4, 1e-14])
def test_a_large_row_does_not_hide_a_small_one(unit):
    m = least_sum(3)

    def rule(m, t):
        peak = unit / (1 + ((t - 0.37) / 1e-4) ** 2)
        return lambda_max([[-unit * m.x[0], 0, peak], [0, 1e6 * (1 - m.x[2]), 0], [peak, 0, -unit * m.x[1]]]) <= 0

    m.c = SemiInfiniteConstraint(Interval(0, 1), rule=rule)
    assert sum(one.multiplier for one in solved(m, 3).support) == pytest.approx(2 / unit, rel=1e-4)
    m.x[0].value, m.x[2].value = 0.9 * m.x[0].value, 1 - 1e-10
    assert (sip.check(m).feasibility, *sip.check(m).point) == ("violated", pytest.approx(0.37))
    m.c.deactivate()
    m.row = pyo.Constraint(expr=rule(m, 0.37))
    assert sip.check(m).constraint == "row"


@pytest.mark.parametrize("damping", [0.1, 1e-5])
@pytest.mark.parametrize("unit", [1, 1e9])
def test_a_resonance_is_proved_on_the_half_line(damping, unit):
    m, turn = least_sum(1), np.array([[0.6, 0.8], [-0.8, 0.6], [0, 0]])
    m.cost.sense = pyo.maximize

    def rule(m, w):
        gains = [[m.x[0] / Complex(1 - (w / unit) ** 2, 2 * damping * w / unit), 0], [0, 1 / Complex(2, w / unit)]]
        return sigma_max(turn @ np.array(gains)) <= 1

    m.passive = SemiInfiniteConstraint(Interval(0, math.inf), rule=rule)
    solved(m, 2 * damping * math.sqrt(1 - damping**2))


@pytest.mark.parametrize("power", [0, 1])
def test_a_limit_at_infinity_binds_whatever_the_growth_of_the_rows(power):
    m = least_sum(1)

    def rule(m, t):
        coupling = t * (1 + t) ** (power - 1)
        return lambda_max([[-m.x[0], coupling], [coupling, -3 * (1 + t) ** (2 * power)]]) <= 0

    m.c = SemiInfiniteConstraint(Interval(0, math.inf), rule=rule)
    solved(m, 1 / 3)
    m.x[0].value *= 1 - 1e-6
    assert sip.check(m).feasibility == "violated"


@pytest.mark.parametrize("height", [1e-3, 1e-6])
def test_check_finds_a_narrow_peak_off_the_diagonal(height):
    m = least_sum(1, initialize=1)

    def rule(m, t):
        peak = Complex(0, height / (1 + ((t - 0.3712) / 1e-7) ** 2))
        return lambda_max([[m.x[0], peak], [peak.conjugate(), m.x[0]]]) <= 1 + height / 2

    m.c = SemiInfiniteConstraint(Interval(0, 1), rule=rule)
    found = sip.check(m)
    assert (found.feasibility, found.max_violation) == ("violated", pytest.approx(height / 2, rel=1e-3))


def test_a_worst_case_on_a_box():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.worst = sip.WorstCaseObjective(
        Box([0, 0], [3, 1]), rule=lambda m, u: sigma_max([[pyo.sin(u[0]) - m.x, u[1]], [-u[1], pyo.sin(u[0]) - m.x]])
    )
    solved(m, math.hypot(0.5, 1))


@pytest.mark.parametrize(
    ("outer", "value"),
    [
        (lambda a, b: a + 2 * b, 1),
        (lambda a, b: a**2 + b**2, 0.5),
        (lambda a, b: sip.maximum(a, b), 0.5),
        (lambda a, b: a**1.5 + b**1.5, 2 * 0.5**1.5),
        (lambda a, b: pyo.exp(a) + pyo.exp(b), 2 * math.exp(0.5)),
    ],
)
@pytest.mark.parametrize("is_worst_case", [False, True])
def test_matrices_inside_a_convex_objective(outer, value, is_worst_case):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2))
    X = np.array([[m.x[0], m.x[1]], [m.x[1], m.x[0]], [0, 0]])

    def rule(m, t):
        return outer(sigma_max(t * X), sigma_max(X[:2] - np.eye(2)))

    m.cost = sip.WorstCaseObjective(Interval(0.5, 1), rule=rule) if is_worst_case else pyo.Objective(expr=rule(m, 1))
    solved(m, value)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_ordinary_row_has_its_dual(sign):
    m = least_sum()
    m.dual, top = pyo.Suffix(direction=pyo.Suffix.IMPORT), lambda_max(arch(m, 0.5))
    m.row = pyo.Constraint(expr=top <= -1 if sign == 1 else -top >= 1)
    assert solved(m, 4).support == []
    assert m.dual[m.row] == pytest.approx(-2 * sign)


def test_an_uncertain_matrix():
    m = least_sum(1)
    m.p = pyo.Param(range(2), initialize=0, mutable=True)
    m.row = pyo.Constraint(expr=lambda_max([[m.p[0], m.p[1]], [m.p[1], -m.p[0]]]) <= m.x[0])
    sip.robustify(m, m.p, Box([-3, -1], [1, 4]))
    solved(m, 5)


def test_integers():
    m = least_sum(domain=pyo.Integers)
    m.c = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, t: lambda_max(arch(m, t)) <= -2.2)
    solved(m, 7)


def test_a_matrix_that_is_not_affine_has_a_local_answer():
    m = least_sum(bounds=(0.1, 5), initialize=2)
    m.c = SemiInfiniteConstraint(
        Interval(0, 1), rule=lambda m, t: lambda_max([[-m.x[0] * m.x[1], t], [t, -m.x[0] * m.x[1]]]) <= 0
    )
    solved(m, 2, "locallyOptimal")


def test_a_limit_in_decibels():
    m = least_sum(1, initialize=0.5)
    m.cost.sense = pyo.maximize
    m.c = SemiInfiniteConstraint(
        Interval(0, 3),
        rule=lambda m, w: 20 * pyo.log10(sigma_max([[m.x[0] / Complex(1 - w * w, 0.2 * w), 0], [0, 0.5]])) <= 20,
    )
    solved(m, 2 * math.sqrt(0.99), "locallyOptimal")


def test_the_wrong_side_is_not_convex_and_no_subsolver_takes_it():
    m = least_sum(1, bounds=(0, 5), initialize=3)
    m.c = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, t: sigma_max([[m.x[0], t - 0.4], [0, 1]]) >= 2)
    assert solved(m, 2, "locallyOptimal").nonconvex == "c"
    with pytest.raises(SIPModelError, match="'sigma_max' has no form for a subsolver"):
        solved(m, 2, subsolver="highs")


def test_a_conflict_and_a_ray_are_named():
    m = under_an_arch()
    m.small = pyo.Constraint(expr=sigma_max([[m.x[0], 0], [0, m.x[1]]]) <= 0.9)
    result = pyo.SolverFactory("sip_anneal").solve(m).sip
    assert (result.termination_condition, {one.name for one in result.conflict}) == ("infeasible", {"c", "small"})
    m.small.deactivate()
    m.cost.sense = pyo.maximize
    m.equal = pyo.Constraint(expr=m.x[0] == 2 * m.x[1])
    assert pyo.SolverFactory("sip_anneal").solve(m).sip.termination_condition == "unbounded"


@pytest.mark.parametrize("options", [{"subsolver": "highs"}, {"strict": True}, {"warmstart": True}])
def test_options(options):
    m = under_an_arch()
    solved(m, 2, **options)
    solved(m, 2, **options)


def test_it_is_pickled_for_other_processes():
    m = least_sum()
    m.row = pyo.Constraint(expr=lambda_max(arch(m, 0.5)) <= 0)
    with ProcessPoolExecutor(1) as executor:
        solved(pickle.loads(pickle.dumps(m)).clone(), 2, chains=2, executor=executor)


def test_the_relaxed_problem_takes_points_without_vectors():
    assert sip.RelaxedProblem(under_an_arch())([[0.25]]) == pytest.approx(1.5)


def test_it_is_plotted():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    m = under_an_arch(initialize=1)
    heights = sip.plot.constraint(m.c).lines[0].get_ydata()
    pyplot.close("all")
    assert (min(heights), max(heights)) == pytest.approx((-1, 0), abs=1e-4)


def test_it_has_the_units_of_its_entries():
    pytest.importorskip("pint")
    m = least_sum(units=pyo.units.m)
    m.row = pyo.Constraint(expr=sigma_max([[0, m.x[1]], [m.x[0], 0]]) <= 2 * pyo.units.m)
    assert_units_consistent(m)
    solved(m, -4)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda m, t: lambda_max([[m.x[0], t], [0, 1]]), r"symmetric matrix.*\[0\]\[1\].*\(M \+ M.T\) / 2"),
        (lambda m, t: lambda_max([[1, m.x[0]], [m.x[1], 1]]), "use each Var on both sides"),
        (lambda m, t: lambda_max([[1, Complex(0, t)], [Complex(0, t), 1]]), "Hermitian matrix"),
        (lambda m, t: lambda_max([[Complex(1, t)]]), "is not real"),
        (lambda m, t: lambda_max([[1, 2], [3, 4]]), "symmetric matrix"),
        (lambda m, t: lambda_max([[1, t, 0], [t, 1, 0]]), "square matrix, not 2 by 3"),
        (lambda m, t: sigma_max(m.x), "For an indexed component"),
        (lambda m, t: sigma_max([[1, t], [1]]), "rows of equal length"),
        (lambda m, t: sigma_max([[1, t], [1, math.nan]]), r"nan as the entry \[1\]\[1\]"),
        (lambda m, t: sigma_max(np.ma.masked_equal(np.eye(2), 0)), "masked"),
        (lambda m, t: sip.norm([[1, t], [t, 1]]), "use sigma_max"),
        (lambda m, t: np.linalg.svd(np.array([[1, t], [t, 1]]))[1][0], "sigma_max and lambda_max"),
    ],
)
def test_refusals_name_the_constraint_and_the_remedy(function, message):
    m = least_sum()
    with pytest.raises(SIPModelError, match=f"'c'.*{message}"):
        m.c = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, t: function(m, t) <= m.x[0])
        solved(m, 0)


@pytest.mark.parametrize(("frequency", "gain"), [(1e6, 1), (1e3, 1), (1, 1e-9), (1, 1e8)])
@pytest.mark.parametrize("is_squared", [True, False])
def test_a_variable_that_is_alone_on_the_diagonal_may_have_any_size(frequency, gain, is_squared):
    """The two forms of the bounded real lemma give the peak of a resonance with the damping ratio 0.1."""
    m = least_sum(1, bounds=(0, None))
    m.p = pyo.Var(range(3))
    P, level, zero = np.array([[m.p[0], m.p[1]], [m.p[1], m.p[2]]]), np.array([[m.x[0]]]), np.zeros((1, 1))
    A, c = np.array([[0, 1], [-(frequency**2), -0.2 * frequency]]), np.array([[1.0, 0]])

    def rule(m, share):
        decay, drive = A.T @ P + P @ A, P[:, 1:] * gain * share
        if is_squared:
            return lambda_max(np.block([[decay + c.T @ c, drive], [drive.T, -level]])) <= 0
        return lambda_max(np.block([[decay, drive, c.T], [drive.T, -level, zero], [c, zero, -level]])) <= 0

    m.c = SemiInfiniteConstraint(Interval(0.5, 1), rule=rule)
    solved(m, (gain / (0.2 * math.sqrt(0.99) * frequency**2)) ** (1 + is_squared))
