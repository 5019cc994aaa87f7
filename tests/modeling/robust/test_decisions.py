"""`decisions`, Blocks as arguments, and the parts of which flowsheets are built."""

import pickle

import pyomo.environ as pyo
import pytest
from helpers import printed, solve
from pyomo.network import Arc, Port
from staged import plain

from pyomo_sip import Interval, SIPModelError, robustify

UNITS = pyo.units


def pipeline():
    """A pump's head drives a flow through two pipes in series, and loses friction * flow**2 in each.

    With a friction of 1 to 2, a flow of 3 needs a head of 36. The Arc, the Reference and the Expression are in use.
    """
    m = pyo.ConcreteModel()
    m.friction = pyo.Var(initialize=1.5, units=UNITS.m / (UNITS.kg / UNITS.s) ** 2)
    m.friction.fix()
    m.pump = pyo.Block()
    m.pump.head = pyo.Var(bounds=(1, 100), initialize=20, units=UNITS.m)

    @m.Block([1, 2])
    def pipe(b, _):
        b.flow = pyo.Var(bounds=(0, None), initialize=1, units=UNITS.kg / UNITS.s)
        b.head = pyo.Var(["in", "out"], initialize=1, units=UNITS.m)
        b.loss = pyo.Expression(expr=m.friction * b.flow**2)
        b.balance = pyo.Constraint(expr=b.head["in"] - b.head["out"] == b.loss)
        b.inlet, b.outlet = (Port(initialize={"flow": b.flow, "head": b.head[end]}) for end in ("in", "out"))

    m.link = Arc(source=m.pipe[1].outlet, destination=m.pipe[2].inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    m.flows = pyo.Reference(m.pipe[:].flow)
    m.pipe[2].head["out"].fix(0)
    m.driven = pyo.Constraint(expr=m.pipe[1].head["in"] == m.pump.head)
    m.enough = pyo.Constraint(expr=m.flows[2] >= UNITS.convert(10.8 * UNITS.tonne / UNITS.hour, UNITS.kg / UNITS.s))
    m.cost = pyo.Objective(expr=m.pump.head)
    return m


@pytest.mark.parametrize(
    "named",
    [
        lambda m: {"decisions": m.pump.head},
        lambda m: {"decisions": m.pump},
        lambda m: {"states": m.pipe},
        lambda m: {"states": [m.pipe[1], m.pipe[2], m.flows, m.pipe[1].flow]},
        lambda m: {"states": m, "decisions": m.pump},
        lambda m: {"decisions": m, "states": m.pipe[:]},
    ],
)
def test_ways_to_name_the_states(named):
    m = pipeline()
    robustify(m, m.friction, Interval(1, 2), **named(m))
    for model in m, m.clone():
        result = solve(model)
        assert (result.feasibility, result.value) == ("proved", pytest.approx(36))
        assert model.flows[1].value == pytest.approx(12**0.5)


@pytest.mark.parametrize("recourse", [lambda m: m.pump, lambda m: [(m.pump, m.friction)]])
def test_a_block_as_recourse_with_no_decision(recourse):
    """The head can follow the friction, so its nominal value is 18 times 1.5."""
    m = pipeline()
    robustify(m, m.friction, Interval(1, 2), recourse=recourse(m), decisions=[], objective="nominal")
    assert solve(m).value == pytest.approx(27)


def test_a_variable_that_is_added_later_is_a_state():
    m = plain(lambda m: m.x, lambda m: m.y**3 + m.y == m.x + m.p, x={}, y={})
    robustify(m, m.p, Interval(-1, 1), decisions=m.x)
    m.w = pyo.Var(bounds=(4, None))
    m.twice = pyo.Constraint(expr=m.w == 2 * m.y)
    assert solve(pickle.loads(pickle.dumps(m))).value == pytest.approx(11)


def test_what_is_left_out_of_the_decisions_is_named():
    m = plain(lambda m: m.x + m.z, lambda m: m.y == m.x + m.p, x={}, y={}, z={})
    robustify(m, m.p, Interval(0, 1), decisions=m.x)
    with pytest.raises(SIPModelError, match="state 'z'.*a decision"):
        solve(m)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        (lambda m: {"decisions": m.pump, "states": m.pump}, "'pump' is given twice"),
        (lambda m: {"decisions": m.flows, "states": m.pipe[1].flow}, "given twice"),
        (lambda m: {"decisions": m.friction}, "given twice"),
        (lambda m: {"decisions": m.driven}, "`decisions` takes Vars"),
        (lambda m: {"decisions": pipeline().pump}, "another model"),
    ],
)
def test_bad_arguments(named, message):
    m = pipeline()
    before = printed(m)
    with pytest.raises(SIPModelError, match=message):
        robustify(m, m.friction, Interval(1, 2), **named(m))
    assert printed(m) == before
