"""What a limit, Ctrl-C or an error leaves: the best answer so far, and a process that is as it was."""

import _thread
import itertools
import math
import signal
import sys
import time
from contextlib import suppress
from functools import partial
from operator import methodcaller

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import TAN_VALUE, UNIT, above_tan, sip, solve
from pyomo.common.tee import capture_output
from threadpoolctl import threadpool_info

from pyomo_sip import RelaxedProblem, check, models
from pyomo_sip.clock import Clock
from pyomo_sip.relaxation.backends import highs, nonlinear, scip
from pyomo_sip.relaxation.multistart import Multistart
from pyomo_sip.solvers import solve as solve_module

pytestmark = pytest.mark.usefixtures("keyboard")


def press_ctrl_c(monkeypatch, owner, name, at_call=1):
    """Press it as the function is called for that time. The list that is returned grows with each call."""
    usual, calls = getattr(owner, name), []

    def pressing(*arguments, **keywords):
        calls.append(None)
        if len(calls) == at_call:
            _thread.interrupt_main()
        return usual(*arguments, **keywords)

    monkeypatch.setattr(owner, name, pressing)
    return calls


def process_state():
    threads = [library["num_threads"] for library in threadpool_info()]
    return sys.stdout, sys.stderr, signal.getsignal(signal.SIGINT), threads, np.geterr()


@pytest.mark.parametrize("error", [None, StopIteration, KeyboardInterrupt, OSError])
def test_the_process_is_as_it_was(error):
    def callback(row):
        if error:
            raise error

    solve(models.build("watson2"))  # which imports the libraries
    before = process_state()
    try:
        solve(models.build("watson2"), callback=callback)
    except OSError:
        assert error is OSError
    assert process_state() == before


def test_no_stream_is_replaced_while_a_solver_runs(monkeypatch):
    usual, streams = nonlinear.Buffered.status, set()
    monkeypatch.setattr(nonlinear.Buffered, "status", lambda self: streams.add((sys.stdout, sys.stderr)) or usual(self))
    solve(models.build("watson2"))
    assert streams == {(sys.stdout, sys.stderr)}


@pytest.mark.parametrize(
    "rules",
    [
        [lambda x, t: pyo.log(x[0] - 2) + pyo.sqrt(x[1] * x[0] - t) >= 1],
        [lambda x, t: x[0] ** 2 + x[1] ** 2 * x[0] == 2 + 0 * t, *[lambda x, t: x[0] * x[1] == 1 + 0 * t] * 2],
        [lambda x, t: pyo.sin(x[0] * x[1]) >= 2 + t],
    ],
    ids=["undefined at the start", "more equations than variables", "infeasible"],
)
def test_solvers_in_trouble_print_nothing(rules, capfd):
    solve(sip(2, lambda x: x[0] ** 2 + x[1] ** 2, UNIT, *rules), proof="off", starts=3)
    assert capfd.readouterr() == ("", "")


def test_numpys_error_settings_apply_to_the_users_functions_only():
    def overflowing(*_):
        return np.float64(1e308) * 10

    with np.errstate(all="raise"):
        model = above_tan()
        assert solve(model).value == pytest.approx(TAN_VALUE) and check(model).feasibility == "proved"
        assert RelaxedProblem(model)([1 / 3 - 1e-4, 1 / 3 + 1e-4, 1]) == pytest.approx(TAN_VALUE)
        for option in ("callback", "kernel", "optimizer"):
            with pytest.raises(FloatingPointError, match="overflow"):
                solve(model, **{option: overflowing})


def test_the_users_own_handler_stays_in_charge():
    pressed = []
    signal.signal(signal.SIGINT, lambda *_: pressed.append(None))
    result = solve(above_tan(), callback=lambda row: _thread.interrupt_main())
    assert result.termination_condition == "optimal" and len(pressed) == len(result.history)


def test_ctrl_c_is_logged_and_a_callbacks_own_stop_is_not(caplog):
    """The solve returns as usual, so a loop of solves would otherwise go on in silence."""

    def stopping(row):
        raise StopIteration

    assert (
        solve(above_tan(), callback=stopping).termination_condition == "userInterrupt" and "Ctrl-C" not in caplog.text
    )
    solve(above_tan(), callback=lambda row: _thread.interrupt_main())
    assert [record.levelname for record in caplog.records if "Ctrl-C" in record.getMessage()] == ["WARNING"]


def test_ctrl_c_after_the_search_is_reported_with_the_answer(monkeypatch):
    press_ctrl_c(monkeypatch, solve_module, "disagreement")
    result = solve(above_tan())
    assert (result.termination_condition, result.feasibility) == ("userInterrupt", "proved")
    assert result.lower_bound == pytest.approx(TAN_VALUE) == result.upper_bound


def test_only_a_second_ctrl_c_is_raised_between_looks_at_the_clock():
    clock, reached = Clock(), []
    with pytest.raises(KeyboardInterrupt), clock.noting_interrupts():
        for count in (1, 2):
            _thread.interrupt_main()
            time.sleep(0)
            reached.append(count)
    assert reached == [1]


def test_ctrl_c_ends_a_kernel_that_never_returns():
    def kernel(points, rng):
        _thread.interrupt_main()
        for _ in range(10**6):
            pass
        pytest.fail("the kernel went on")

    assert solve(above_tan(), kernel=kernel).termination_condition == "userInterrupt"


def test_ctrl_c_waits_while_pyomo_restores_the_streams_after_a_subsolver(monkeypatch):
    before = sys.stdout, sys.stderr
    solve(above_tan(), subsolver="highs")  # Pyomo also captures what its first import of HiGHS prints
    press_ctrl_c(monkeypatch, capture_output, "_exit_impl")
    assert solve(above_tan(), subsolver="highs").termination_condition == "userInterrupt"
    assert (sys.stdout, sys.stderr) == before


def test_ctrl_c_in_g_is_raised_and_g_still_works(monkeypatch):
    G = RelaxedProblem(models.build("watson2"))
    press_ctrl_c(monkeypatch, nonlinear.Buffered, "status", at_call=5)
    with pytest.raises(KeyboardInterrupt):
        G([0, 1])
    assert G([0, 1]) == pytest.approx(models.watson2.VALUE, abs=1e-6)


def test_a_stop_among_many_starts_keeps_the_best_minimum(monkeypatch):
    calls = press_ctrl_c(monkeypatch, Multistart, "local", at_call=60)
    result = solve(models.build("watson2"), starts=5000)
    assert (result.termination_condition, len(calls)) == ("userInterrupt", 60)
    assert result.value == pytest.approx(models.watson2.VALUE, abs=1e-6)


def market_split(cost):
    """Cornuéjols and Dawande's problem with slacks. Any x is feasible, and branch and bound takes hours."""
    rows = np.random.default_rng(0).integers(0, 100, (6, 50)).tolist()
    m = sip(56, lambda x: cost(x[50:]), UNIT, bounds=dict.fromkeys(range(50), (0, 1)), integer=range(50))
    misses = [sum(a * m.x[j] for j, a in enumerate(row)) - sum(row) // 2 for row in rows]
    m.slack = pyo.Constraint(range(6), [-1, 1], rule=lambda m, i, sign: sign * misses[i] + 1 <= m.x[50 + i])
    return m, misses


@pytest.mark.parametrize(
    ("cost", "backend", "name", "last_look"),
    [(sum, highs.HighsModel, "_run", 20), (lambda slacks: sum(s**2 for s in slacks), scip, "optimize", 300)],
    ids=["HiGHS", "SCIP"],
)
def test_a_stop_in_branch_and_bound_keeps_its_incumbent_and_bound(cost, backend, name, last_look, monkeypatch, capfd):
    usual, must_stop, looks = getattr(backend, name), Clock.must_stop.fget, itertools.count()

    def look(clock):
        if next(looks) == last_look:
            _thread.interrupt_main()
        return must_stop(clock)

    def watched(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(Clock, "must_stop", property(look))
            return usual(*arguments)

    monkeypatch.setattr(backend, name, watched)
    model, misses = market_split(cost)
    result = solve(model, time_limit=60)
    assert result.termination_condition == "userInterrupt" and capfd.readouterr() == ("", "")
    assert result.value >= cost([abs(pyo.value(miss)) + 1 for miss in misses]) - 1e-6
    assert result.lower_bound == pytest.approx(6, abs=1e-4)  # a fractional x misses nothing


def test_highs_gets_the_time_that_is_left_for_each_integer_program(monkeypatch):
    monkeypatch.setattr(Clock, "remaining", 100.0)
    model = highs.HighsModel(np.ones(2), np.ones(2, dtype=bool), 1e-9, Clock())
    for lower in (0.5, 1.5):
        model.solve((np.full(2, lower), np.full(2, 9.0)))
        assert model._highs.getOptionValue("time_limit")[1] == 100


def test_an_error_from_a_signal_handler_passes_through_a_native_solver():
    """As from a watchdog's alarm. A solver would print what its callback raises, and go on."""
    with pytest.raises(TimeoutError), Clock(math.inf).polled(bool) as must_stop:
        assert must_stop(None) is False
        assert must_stop.__self__.throw(TimeoutError()) is True


def test_a_signal_handler_that_raises_within_sqp_ends_the_solve(monkeypatch):
    def handler(*_):
        raise TimeoutError

    def pressed_on_entry(solver):
        # No Python code runs between the two calls, so CasADi is the first to see the signal.
        solver.run = partial(list, map(methodcaller("__call__"), [_thread.interrupt_main, solver.run]))
        return usual(solver)

    usual = nonlinear._status_of_run
    monkeypatch.setattr(nonlinear, "_status_of_run", pressed_on_entry)
    signal.signal(signal.SIGINT, handler)
    assert solve(models.build("watson2")).termination_condition == "userInterrupt"


@pytest.mark.parametrize("error", [ValueError, TypeError, RuntimeError])
@pytest.mark.parametrize("optimizer", ["anneal", "direct", "dual_annealing", "differential_evolution", "swallowing"])
def test_the_error_of_a_callback_reaches_the_caller(optimizer, error):
    def callback(row):
        raise error("my own")

    def swallowing(function, bounds):
        with suppress(Exception):
            function(np.mean(bounds, axis=1))
        return np.min(bounds, axis=1)

    with pytest.raises(error, match="my own"):
        solve(above_tan(), callback=callback, optimizer=swallowing if optimizer == "swallowing" else optimizer)
