"""Every component type and transformation of Pyomo's core, dae, gdp, mpec and network, against the manual's table."""

import re
from pathlib import Path

import pyomo.environ as pyo
import pytest
from helpers import UNIT, solve
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.base.component import ModelComponentFactory
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, ComplementarityList, complements
from pyomo.network import Arc, Port

from pyomo_sip import Interval, SemiInfiniteConstraint, SIPModelError, robustify

PACKAGES = ("core", "dae", "gdp", "mpec", "network")
MANUAL = (Path(__file__).parents[2] / "docs" / "modelling.md").read_text(encoding="utf-8")


def listed(verdict):
    [line] = [line for line in MANUAL.splitlines() if line.startswith(f"| {verdict} |")]
    return re.findall(r"`([\w.]+)`", line)


WORK, WAIT, REFUSED, FAIL = map(listed, ("Work", "Work once transformed", "Are refused", "Fail"))


def base():
    """With p up to 2 the value is 2. Each case raises it to 6, by x >= 3 p in some form."""
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=1, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 20))
    m.cost = pyo.Objective(expr=m.x)
    m.row = pyo.Constraint(expr=m.x >= m.p)
    m.sweep = SemiInfiniteConstraint(UNIT, rule=lambda m, t: m.x >= t)
    return m


def apply(m, name, **options):
    pyo.TransformationFactory(name).apply_to(m, **options)


def plain(m):
    m.b = pyo.Block()
    m.b.s, m.b.r = pyo.Set(initialize=[3]), pyo.RangeSet(1)
    m.b.v, m.b.rows, m.b.goals = pyo.VarList(bounds=(0, 9)), pyo.ConstraintList(), pyo.ObjectiveList()
    m.b.e = pyo.Expression(m.b.s, rule=lambda b, i: i * m.p)
    m.b.action = pyo.BuildAction(rule=lambda b: b.rows.add(m.x >= b.v.add()))
    m.b.check = pyo.BuildCheck(rule=lambda b: True)
    m.b.rows.add(m.b.v[1] >= m.b.e[3])
    m.cost.deactivate()
    m.b.goals.add(m.x)
    m.note = pyo.Suffix(direction=pyo.Suffix.EXPORT)


def integer(m):
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 9), initialize=3)
    m.count = pyo.Constraint(expr=m.n >= 3)
    m.more = pyo.Constraint(expr=m.x >= m.n * m.p)


def scaled(m):
    plain(m)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.x] = 100


def dynamic(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.z = pyo.Var(m.t)
    m.rate = DerivativeVar(m.z)
    m.z[0].fix(0)
    m.rise = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] >= 2 * m.p)
    m.area = Integral(m.t, wrt=m.t, rule=lambda m, t: m.z[t])
    m.more = pyo.Constraint(expr=m.x >= m.z[1] + m.area)


def piecewise(m):
    m.w = pyo.Var(bounds=(0, 4))
    m.curve = pyo.Piecewise(m.y, m.w, pw_pts=[0, 1, 4], f_rule=[0, 1, 16], pw_constr_type="EQ", pw_repn="CC")
    m.least, m.more = pyo.Constraint(expr=m.w >= m.p), pyo.Constraint(expr=m.x >= m.y)


def disjunctive(m):
    m.way = Disjunct([0, 1])
    m.way[0].row, m.way[1].row = pyo.Constraint(expr=m.x >= 3 * m.p), pyo.Constraint(expr=m.x >= 10)
    m.either = Disjunction(expr=list(m.way.values()))


def chosen(m):
    disjunctive(m)
    m.way[0].indicator_var.fix(True)
    m.way[1].indicator_var.fix(False)


def transformed(m):
    disjunctive(m)
    apply(m, "gdp.bigm")


def bilinear(m):
    m.on = pyo.Var(domain=pyo.Binary)
    m.more = pyo.Constraint(expr=m.x * m.on >= 3 * m.p)


def logical(m, is_list=False):
    m.flag, m.flags = pyo.BooleanVar(), pyo.BooleanVarList()
    m.rule = pyo.LogicalConstraintList() if is_list else pyo.LogicalConstraint(expr=m.flag.land(m.flags.add()))
    if is_list:
        m.rule.add(m.flag.land(m.flags.add()))
    m.on = pyo.Var(domain=pyo.Binary)
    m.flag.associate_binary_var(m.on)
    m.more = pyo.Constraint(expr=m.x >= 3 * m.p * m.on)


def complementary(m, is_list=False):
    m.w = pyo.Var(bounds=(1, 5), initialize=1)
    condition = complements(m.w >= 0, m.y >= 0)
    m.pair = ComplementarityList() if is_list else Complementarity(expr=condition)
    if is_list:
        m.pair.add(condition)
    m.more = pyo.Constraint(expr=m.x + m.y >= 3 * m.p)


def network(m):
    m.inlet, m.outlet = Port(initialize={"flow": m.x}), Port(initialize={"flow": m.y})
    m.pipe = Arc(source=m.inlet, destination=m.outlet)
    m.more = pyo.Constraint(expr=m.y >= 3 * m.p)


def connected(m):
    m.left, m.right = pyo.Connector(), pyo.Connector()
    m.left.add(m.x, "flow")
    m.right.add(m.y, "flow")
    m.joint, m.more = pyo.Constraint(expr=m.left == m.right), pyo.Constraint(expr=m.y >= 3 * m.p)


def special(m):
    m.z = pyo.Var([1, 2], bounds=(0, 1))
    m.sos = pyo.SOSConstraint(var=m.z, sos=1)


def external(m):
    m.f = pyo.ExternalFunction(abs)
    m.more = pyo.Constraint(expr=m.x >= m.f(m.y - 3 * m.p) + m.y)


BIGM, SPLIT = ("gdp.bigm", {"bigM": 99}), {"num_partitions": 1}
BUILDERS = {
    plain: "AbstractModel Block BuildAction BuildCheck ConcreteModel Constraint ConstraintList Expression Model "
    "Objective ObjectiveList Param RangeSet Set Suffix Var VarList core.add_slack_variables core.kkt core.lp_dual "
    "core.nonnegative_vars core.radix_linearization core.tighten_constraints_from_vars",
    integer: "core.fix_discrete core.fix_integer_vars core.relax_discrete core.relax_integer_vars "
    "core.relax_integrality",
    scaled: "core.scale_model",
    dynamic: "ContinuousSet DerivativeVar Integral dae.collocation dae.finite_difference",
    piecewise: "Piecewise",
    disjunctive: "Disjunct Disjunction gdp.between_steps gdp.bigm gdp.binary_multiplication gdp.chull gdp.hull "
    "gdp.bound_pretransformation gdp.cuttingplane gdp.mbigm gdp.partition_disjuncts",
    chosen: "gdp.fix_disjuncts gdp.transform_current_disjunctive_state",
    transformed: "gdp.reclassify",
    bilinear: "gdp.bilinear",
    logical: "BooleanVar BooleanVarList LogicalConstraint core.logical_to_linear",
    lambda m: logical(m, True): "LogicalConstraintList",
    complementary: "Complementarity mpec.nl mpec.simple_disjunction mpec.simple_nonlinear mpec.standard_form",
    lambda m: complementary(m, True): "ComplementarityList",
    network: "Arc Port network.expand_arcs",
    connected: "Connector core.expand_connectors",
    special: "SOSConstraint",
    external: "ExternalFunction",
}
BUILD = {name: build for build, names in BUILDERS.items() for name in names.split()}
TRANSFORMATION_FOR = {
    "ContinuousSet": "dae.finite_difference",
    "Disjunct": "gdp.bigm",
    "LogicalConstraint": "core.logical_to_linear",
    "LogicalConstraintList": "core.logical_to_linear",
    "Complementarity": "mpec.simple_disjunction",
    "ComplementarityList": "mpec.simple_disjunction",
    "Arc": "network.expand_arcs",
    "Connector": "core.expand_connectors",
}


def transform(m, name):
    options = {
        "core.add_slack_variables": lambda: {"targets": [m.row]},
        "dae.collocation": lambda: {"nfe": 2, "ncp": 1},
        "gdp.between_steps": lambda: {**SPLIT, "compute_bounds_method": lambda e, *_: compute_bounds_on_expr(e)},
        "gdp.partition_disjuncts": lambda: {**SPLIT, "compute_bounds_method": lambda e, *_: compute_bounds_on_expr(e)},
        "gdp.cuttingplane": lambda: {"solver": "scip_direct"},
        "gdp.mbigm": lambda: {"solver": pyo.SolverFactory("highs"), "threads": 1},
    }
    if name == "core.logical_to_linear":
        pytest.importorskip("sympy")
    if name == "core.lp_dual":
        pyo.TransformationFactory(name).create_using(m)
    apply(m, name, **options.get(name, dict)())
    if name == "core.kkt":
        apply(m, "mpec.simple_nonlinear")
    if name == "core.add_slack_variables":
        m._core_add_slack_variables._slack_objective.expr += m.x
    if name in ("mpec.simple_disjunction", "gdp.bilinear", "gdp.bound_pretransformation", "gdp.partition_disjuncts"):
        apply(m, "gdp.bigm", bigM=99)


def built(name):
    m = base()
    BUILD[name](m)
    return m


def robust(m):
    robustify(m, m.p, Interval(1, 2))
    return m


def test_the_manual_lists_every_component_and_transformation():
    def is_theirs(kind):
        return kind.__module__.split(".")[:2] in [["pyomo", package] for package in PACKAGES]

    components = {name for name in ModelComponentFactory if is_theirs(ModelComponentFactory.get_class(name))}
    transformations = {name for name in pyo.TransformationFactory if name.split(".")[0] in PACKAGES}
    assert sorted(WORK + WAIT + REFUSED + FAIL) == sorted({*components, *transformations, "ExternalFunction"})


@pytest.mark.parametrize("name", [name for name in WORK if "." in name])
@pytest.mark.parametrize("is_robust_first", [True, False])
def test_a_supported_transformation_works_before_and_after_robustify(name, is_robust_first):
    m = robust(built(name)) if is_robust_first else built(name)
    transform(m, name)
    assert solve(m if is_robust_first else robust(m)).value == pytest.approx(6, abs=1e-5)


@pytest.mark.parametrize("build", dict.fromkeys(BUILD[name] for name in WORK if "." not in name))
def test_a_supported_component_is_solved(build):
    m = base()
    build(m)
    assert solve(robust(m)).value == pytest.approx(6)


@pytest.mark.parametrize("name", WAIT)
def test_a_component_that_needs_a_transformation_is_solved_after_it(name):
    needed = next(how for kind, how in TRANSFORMATION_FOR.items() if BUILD[kind] is BUILD[name])
    m = robust(built(name))
    with pytest.raises(SIPModelError, match=needed):
        solve(m)
    transform(m, needed)
    assert solve(m).value == pytest.approx(6)


@pytest.mark.parametrize("name", REFUSED)
def test_an_unsupported_component_or_transformation_is_refused(name):
    m = built(name)
    if "." in name:
        m.sweep.deactivate()
        transform(m, name)
    with pytest.raises(SIPModelError, match="not supported|nominal values"):
        solve(robust(m))


@pytest.mark.parametrize("name", FAIL)
@pytest.mark.parametrize("kind", ["semi-infinite", "robustified"])
def test_a_transformation_that_needs_numbers_fails(name, kind):
    m = built(name)
    if kind == "robustified":
        robust(m).del_component("sweep")
    with pytest.raises(Exception) as error:  # noqa: B017
        transform(m, name)
    is_broken_in_pyomo = name in ("core.nonnegative_vars", "core.radix_linearization")
    assert "sip_anneal" in str(error.value) or is_broken_in_pyomo
