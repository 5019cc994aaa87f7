from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_sip.relaxation.backends.formulation import Formulation
from pyomo_sip.relaxation.base import BackendChain, Outcome, Status
from pyomo_sip.relaxation.multistart import Multistart


def patient_tries(seconds):
    """The quick back end always fails. The patient one solves, and takes `seconds` of a clock that has 10."""
    clock, tries = SimpleNamespace(remaining=10.0), []

    def patient(cuts, start, bounds):
        clock.remaining -= seconds
        tries.append(float(start[0]))
        return Outcome(Status.SOLVED, start)

    backends = [SimpleNamespace(solve=lambda *_: Outcome(Status.FAILED)), SimpleNamespace(solve=patient)]
    context = SimpleNamespace(clock=clock, unfinished=[], problem=SimpleNamespace(size=1, cost=lambda x: float(x[0])))
    multistart = Multistart(context, False, lambda *_: BackendChain(backends), None)
    minima = multistart.minima([], [np.array([k + 1.0]) for k in range(8)], (np.zeros(1), np.full(1, 9.0)))
    assert minima[0].status is Status.SOLVED
    return tries


def test_a_known_minimum_is_not_lost_to_further_starts():
    assert patient_tries(seconds=6) == [1.0]
    assert len(patient_tries(seconds=0)) > 4


def test_a_large_quartic_has_its_hessian_derived_once(monkeypatch):
    """Moré, Garbow and Hillstrom's variably dimensioned function, which is 0 at x = 1."""
    derived, hessian = [], Formulation._hessian
    monkeypatch.setattr(Formulation, "_hessian", lambda *given: derived.append(1) or hessian(*given))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(1, 91), initialize=lambda m, i: 1 - i / 90)
    total = sum(i * (m.x[i] - 1) for i in m.x)
    m.cost = pyo.Objective(expr=sum((m.x[i] - 1) ** 2 for i in m.x) + total**2 + total**4)
    # A time limit makes the solver be built again as the time shrinks.
    result = pyo.SolverFactory("sip_anneal").solve(m, time_limit=100).sip
    assert result.termination_condition == "optimal"
    assert [m.x[i].value for i in m.x] == pytest.approx([1] * 90, abs=1e-8)
    assert len(derived) == 1
