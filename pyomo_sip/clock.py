"""The time limit, interruption and time accounting of one solve.

A `Clock` is made from the `time_limit` option and passed to every long computation. It raises `OutOfTime` or
`KeyboardInterrupt` when the solve must stop, and records the seconds spent in each phase for `results.sip.seconds`.

Ctrl-C is only noted, and raised at the next `check`. An exception at an arbitrary line could leave a cache half built
or a pool's lock held, and native solvers would print it and go on. A second Ctrl-C is raised at once.
"""

from __future__ import annotations

import math
import signal
import threading
import traceback
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from time import perf_counter
from types import FrameType
from typing import Any, TypeVar

from pyomo_sip.forks import at_fork

T = TypeVar("T")

# A solve may overrun by a tenth of its limit, or half a second. One step gets half of that, and the result the rest.
_OVERRUN_SHARE, _LEAST_OVERRUN = 0.05, 0.25


class OutOfTime(Exception):
    """The time limit has passed, or would during the next step. Only the latter has a message."""


STOPS = (OutOfTime, KeyboardInterrupt)
"""What `Clock.check` raises."""


class Clock:
    """Every long loop calls `check`, which raises once the solve has to stop."""

    def __init__(self, limit: float | None = None, phase: str = "other") -> None:
        self._began = self._switched = perf_counter()
        self._deadline = math.inf if limit is None else self._began + limit
        self._overrun = max(_OVERRUN_SHARE * (limit or 0.0), _LEAST_OVERRUN)
        self._phase = phase
        self.was_interrupted = self._is_interruptible = False
        self.has_raised = False
        """Whether the stop has been raised, so that what runs now only collects the result."""
        self.seconds: dict[str, float] = {}
        self._held: BaseException | None = None

    @property
    def elapsed(self) -> float:
        return perf_counter() - self._began

    @property
    def phase(self) -> str:
        return self._phase

    @property
    def remaining(self) -> float:
        return max(self._deadline - perf_counter(), 0.0)

    @property
    def must_stop(self) -> bool:
        return self.was_interrupted or self._held is not None or perf_counter() >= self._deadline

    def check(self) -> None:
        if self.must_stop:
            held, self._held, self.has_raised = self._held, None, True
            raise held or (KeyboardInterrupt if self.was_interrupted else OutOfTime)

    def hold(self, error: BaseException) -> None:
        """Keep an exception that cannot pass through a native solver, and raise it at the next `check`."""
        self._held, self.has_raised = self._held or error, False

    def has_time_for(self, seconds: float) -> bool:
        return seconds <= self.remaining + self._overrun

    def require(self, seconds: float) -> None:
        """Call it before work that cannot be interrupted, with an estimate. If that does not fit, the time is up."""
        self.check()
        if not self.has_time_for(seconds):
            self._deadline, self.has_raised = perf_counter(), True
            raise OutOfTime(f"The time limit leaves too little for the next step, which takes about {seconds:.1f} s.")

    def reserve(self, seconds: float) -> None:
        """Stop early enough that this much work can follow."""
        self._deadline -= max(seconds - self._overrun, 0.0)

    @contextmanager
    def extended(self, seconds: float) -> Iterator[None]:
        """Allow extra time after a stop, to assemble the result. A second stop ends only this extension."""
        before = self._deadline, self.was_interrupted
        self._deadline, self.was_interrupted, self.has_raised = perf_counter() + seconds, False, False
        try:
            with suppress(*STOPS):
                yield
        finally:
            self._deadline, self.was_interrupted = before[0], before[1] or self.was_interrupted

    def switch(self, phase: str) -> None:
        """Charge the time from now on to `phase`."""
        now = perf_counter()
        self.seconds[self._phase] = self.seconds.get(self._phase, 0.0) + now - self._switched
        self._phase, self._switched = phase, now

    @contextmanager
    def noting_interrupts(self) -> Iterator[None]:
        """Note Ctrl-C in place of Python's default handler, or of an enclosing solve's. A user's own handler stays.

        An earlier Ctrl-C is forgotten, since a `RelaxedProblem` has one clock for all its calls.
        """
        self.was_interrupted, self.has_raised, usual = False, False, signal.getsignal(signal.SIGINT)
        enclosing, is_main = _noting_clock(usual), threading.current_thread() is threading.main_thread()
        if not is_main or not (enclosing or usual is signal.default_int_handler):
            yield
            return
        try:
            signal.signal(signal.SIGINT, self._note)
            yield
        finally:
            signal.signal(signal.SIGINT, usual)
            if enclosing and self.was_interrupted:
                enclosing.was_interrupted = True

    def _note(self, _: int, frame: FrameType | None) -> None:
        is_urgent, self.was_interrupted = self.was_interrupted or self._is_interruptible, True
        if is_urgent and not _is_redirecting_streams(frame):
            self._is_interruptible = False
            raise KeyboardInterrupt

    @contextmanager
    def interruptible(self, is_so: bool = True) -> Iterator[None]:
        """Raise Ctrl-C at once, in code that never calls `check`: the user's, or a Pyomo subsolver's."""
        before, self._is_interruptible = self._is_interruptible, is_so
        try:
            if self.was_interrupted:
                raise KeyboardInterrupt
            yield
        finally:
            self._is_interruptible = before

    @contextmanager
    def polled(
        self, reply: Callable[[bool], T], is_done: Callable[[Any], bool] = lambda _: False
    ) -> Iterator[Callable[[Any], T]]:
        """Give a callback for a native solver, which returns `reply(must_stop)`. The stop is raised afterwards.

        The solver is also stopped, with nothing raised, if `is_done` is true of what it has passed to the callback.

        A signal handler's exception is raised afterwards too, since the solver would swallow it. Python runs handlers
        on entering the callback, before a function's `try` begins. So the callback resumes a generator that is
        suspended inside its `try`.
        """
        raised: list[BaseException] = []

        def replies() -> Generator[T, Any, None]:
            try:
                last, report = perf_counter(), None
                while True:
                    now = perf_counter()
                    if not self.has_time_for(now - last):  # the next step is likely to take as long as the last
                        self._deadline = now
                    last = now
                    report = yield reply(self.must_stop or (report is not None and is_done(report)))
            except GeneratorExit:
                raise
            except BaseException as error:
                raised.append(error)
            while True:
                yield reply(True)

        next(generator := replies())
        yield generator.send
        if raised:
            raise raised[0]
        self.check()


def _is_redirecting_streams(frame: FrameType | None) -> bool:
    """Whether Pyomo is replacing or restoring the streams for a subsolver. An exception would leave that half done."""
    return any(caller.f_globals.get("__name__") == "pyomo.common.tee" for caller, _ in traceback.walk_stack(frame))


def _noting_clock(handler: object) -> Clock | None:
    owner = getattr(handler, "__self__", None)
    return owner if isinstance(owner, Clock) else None


def _restore_handler() -> None:
    """A worker that is forked during a solve outlives it."""
    if _noting_clock(signal.getsignal(signal.SIGINT)):
        signal.signal(signal.SIGINT, signal.default_int_handler)


at_fork(after_in_child=_restore_handler)
