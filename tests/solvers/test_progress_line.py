"""The line of progress. A callback holds the solve up until the line has been written."""

import io
import re
import sys
import threading

import pytest
from helpers import above_tan, solve

from pyomo_sip.solvers import progress_line

LINE = r"\d+ s  \w+  iteration 1  best 0\.6\d+  violation \d\.\de-\d\d"


class Watched(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.has_line, self.isatty = threading.Event(), lambda: is_terminal

    def write(self, text):
        if re.search(LINE, text):
            self.has_line.set()
        return super().write(text)

    def wait(self, row):
        assert self.has_line.wait(60)


@pytest.fixture
def soon(monkeypatch):
    for name in ("_QUIET", "_REDRAWN", "_LOGGED"):
        monkeypatch.setattr(progress_line, name, 1e-3)


def test_a_terminal_shows_the_phase_and_the_last_iteration_and_is_left_clean(soon, monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Watched(True))
    solve(above_tan(), callback=terminal.wait)
    assert re.fullmatch(r"(\r\d+ s  [^\r\n]*)+\r +\r", terminal.getvalue())


def test_a_log_gets_a_line_while_no_iteration_ends(soon, monkeypatch):
    monkeypatch.setattr(sys, "stdout", log := Watched(True))
    monkeypatch.setattr(sys, "stderr", terminal := Watched(True))
    solve(above_tan(), callback=log.wait, tee=True)
    assert re.search(rf"\n +\.\.\. {LINE}\n", log.getvalue()) and not terminal.getvalue()


def test_nothing_is_written_to_a_file_or_a_pipe(soon, monkeypatch):
    monkeypatch.setattr(sys, "stderr", pipe := Watched(False))
    solve(above_tan())
    assert not pipe.getvalue()


def test_a_short_solve_draws_nothing_and_leaves_no_thread(monkeypatch):
    monkeypatch.setattr(progress_line, "_QUIET", 1e3)
    monkeypatch.setattr(sys, "stderr", terminal := Watched(True))
    before = threading.active_count()
    solve(above_tan())
    assert not terminal.getvalue() and threading.active_count() == before
