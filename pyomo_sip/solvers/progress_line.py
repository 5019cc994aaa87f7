"""A line of progress for work that lasts more than a few seconds: its time, its phase and its last iteration.

On a terminal, one line on standard error is kept up to date and erased at the end. A log gets a line now and then while
no iteration ends. A thread writes both, since HiGHS and a user's subsolver return to Python only when they have ended.
"""

from __future__ import annotations

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from pyomo_sip.algorithms.history import Row
from pyomo_sip.clock import Clock

_QUIET = 2.0  # seconds before the first line
_REDRAWN, _LOGGED = 0.5, 5.0  # seconds between lines, on a terminal and in a log


class _Line:
    def __init__(self, clock: Clock) -> None:
        self._clock, self.has_ended = clock, threading.Event()
        self._row: Row | None = None

    def note(self, row: Row) -> None:
        self._row = row

    def _text(self) -> str:
        text, row = f"{self._clock.elapsed:.0f} s  {self._clock.phase}", self._row
        if row is None:
            return text
        violation = "" if math.isnan(row.violation) else f"  violation {row.violation:.1e}"
        return f"{text}  iteration {row.iteration}  best {row.best:.8g}{violation}"

    def draw(self) -> None:
        if self.has_ended.wait(_QUIET):
            return
        from tqdm import tqdm

        with tqdm(desc=self._text(), bar_format="{desc}", leave=False, dynamic_ncols=True) as line:
            while not self.has_ended.wait(_REDRAWN):
                line.set_description_str(self._text())

    def log(self, write: Callable[[str], None]) -> None:
        seen = None
        with suppress(OSError):  # the solve meets the same error when it next writes
            while not self.has_ended.wait(_LOGGED):
                if self._row is seen:
                    write(f"{'...':>6} {self._text()}")
                seen = self._row


@contextmanager
def progress_line(
    clock: Clock, write: Callable[[str], None] | None = None, may_draw: bool = True
) -> Iterator[Callable[[Row], None] | None]:
    """Yield the listener to the iterations, or None if nobody would see the line.

    `write` adds a line to the log. `may_draw` is false if that log goes to the screen.
    """
    line = _Line(clock)
    threads = [threading.Thread(target=line.log, args=[write], daemon=True)] if write else []
    if may_draw and getattr(sys.stderr, "isatty", bool)():
        threads.append(threading.Thread(target=line.draw, daemon=True))
    try:
        for thread in threads:
            thread.start()
        yield line.note if threads else None
    finally:
        line.has_ended.set()
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()
