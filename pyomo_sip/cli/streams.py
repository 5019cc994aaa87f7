"""The command's output: error lines, deferred warnings and atomic writes of files.

The functions take messages or bytes, and write them to standard error or to a file. Standard output is kept for the
result.
"""

from __future__ import annotations

import io
import logging
import os
import shutil
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

from pyomo.common.tee import redirect_fd

from pyomo_sip.errors import SIPModelError

_SHOWN_WARNINGS = 5


def prepare_output() -> None:
    """Make printing safe: reopen a stream that is closed, and escape characters that the encoding lacks."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):  # in this order each gets its own descriptor
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode, errors="backslashreplace"))  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")


def abandon_output() -> None:
    """Discard standard output after it has failed. Python flushes it again at exit, and would report that too."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


def print_error(message: str) -> None:
    print("pyomo-sip:", *filter(None, map(str.strip, message.splitlines())), file=sys.stderr)


def describe(error: BaseException, name_type: bool = True) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    if not str(error):
        return type(error).__name__
    return f"{type(error).__name__}: {error}" if name_type and not isinstance(error, SIPModelError) else str(error)


class _Warnings(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING:
            self.messages[record.getMessage()] = None


@contextmanager
def _captured(name: str) -> Iterator[dict[str, None]]:
    logger, held = logging.getLogger(name), _Warnings()
    before = logger.handlers, logger.propagate
    logger.handlers, logger.propagate = [held], False
    try:
        yield held.messages
    finally:
        logger.handlers, logger.propagate = before


@contextmanager
def deferring_warnings() -> Iterator[None]:
    """Collect warnings, and print them after the command if it succeeds.

    The solver's come first, since they qualify its answer. Logged errors are dropped, since Pyomo raises each one as
    well.
    """
    raised: dict[str, None] = {}
    with _captured("pyomo_sip") as ours, _captured("pyomo") as pyomos, warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: raised.setdefault(str(message))
        yield
    messages = list({**ours, **raised, **pyomos})
    for message in messages[:_SHOWN_WARNINGS]:
        print_error(f"warning: {message}")
    if len(messages) > _SHOWN_WARNINGS:
        print_error(f"and {len(messages) - _SHOWN_WARNINGS} more warnings")


@contextmanager
def output_to_stderr() -> Iterator[None]:
    """Redirect standard output. The file descriptor is redirected too, for native code and child processes."""
    with redirect_fd(1, 2, synchronize=False):
        try:
            with redirect_stdout(sys.stderr):
                yield
        finally:
            sys.stdout.flush()  # what was written through an earlier reference to it


def require_writable(path: Path) -> None:
    """Raise an error now if the file could not be written after the solve."""
    folder = path.resolve().parent
    if path.is_dir():
        raise ValueError(f"Cannot write {path}: it is a directory. Give a file's name.")
    if not folder.is_dir():
        raise ValueError(f"Cannot write {path}: there is no directory {folder}.")
    if not os.access(path if path.exists() else folder, os.W_OK):
        raise ValueError(f"Cannot write {path}: permission denied.")


def write_atomically(path: Path, content: bytes) -> None:
    """Write through a temporary file, so that the file gets all of `content` or is unchanged."""
    target = path.resolve()
    temporary = target.with_name(f".pyomo-sip-{os.getpid()}.tmp")
    try:
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            path.write_bytes(content)
            return
        temporary.write_bytes(content)
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}.") from error
    finally:
        with suppress(OSError):
            temporary.unlink()
