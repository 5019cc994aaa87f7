"""The commands `solve`, `convert` and `models`.

Each takes the parsed arguments, prints or writes its result, and returns the exit status.
"""

from __future__ import annotations

import inspect
import io
import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from pyomo_sip.cli.arguments import SOLVER_OPTIONS
from pyomo_sip.cli.loading import library, load, require_files
from pyomo_sip.cli.streams import output_to_stderr, require_writable, write_atomically
from pyomo_sip.clock import Clock
from pyomo_sip.solvers.config import options_from, validated
from pyomo_sip.solvers.progress_line import progress_line

SOLVED, NOT_SOLVED, BAD_INPUT = 0, 1, 2

_SHOWN_VARIABLES = 20
_PICTURE_FORMATS = ("png", "svg", "pdf", "eps", "jpg", "jpeg", "webp")


def solve(arguments: Namespace) -> int:
    options = {name: getattr(arguments, name) for name in SOLVER_OPTIONS if name in arguments}
    values = validated(options)
    options_from(values)  # refuses a contradiction before the model is built
    is_logged = bool(values["tee"])
    picture = None if arguments.plot is None else _Picture(Path(arguments.plot))
    with output_to_stderr() if arguments.json else nullcontext():
        with progress_line(Clock(phase="reading")):
            model = load(arguments.model, arguments.data, _reader_options(arguments))
        results = pyo.SolverFactory("sip.targeted_sampling").solve(model, **options)

    try:
        _print_result(model, results.sip, arguments.json, is_logged)
    finally:  # save the plot even if standard output is a closed pipe
        if picture:
            picture.save(model, results)
    return SOLVED if pyo.check_optimal_termination(results) else NOT_SOLVED


def _print_result(model: Any, sip: Any, as_json: bool, is_logged: bool) -> None:
    from pyomo_sip.solvers.result import json_number

    # Without an x, the variables hold only their start values.
    found = model.component_data_objects(pyo.Var, active=True) if math.isfinite(sip.value) else ()
    variables = {var.name: None if var.value is None else float(var.value) for var in found} | sip.variables
    if as_json:
        numbers = {name: json_number(value) for name, value in variables.items()}
        print(json.dumps({**sip.to_dict(), "variables": numbers}, allow_nan=False))
    else:
        summary = [] if is_logged else [str(sip)]  # the log ends with it
        print(*summary, *_variable_lines(variables), sep="\n")


def _reader_options(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("index_prefix", "moving_sets") if name in arguments}


def _variable_lines(variables: dict[str, float | None]) -> list[str]:
    valued = [(name, value) for name, value in variables.items() if value is not None]
    width = max((len(name) for name, _ in valued[:_SHOWN_VARIABLES]), default=0)
    lines = [f"{name:<{width}} = {value:.10g}" for name, value in valued[:_SHOWN_VARIABLES]]
    if len(valued) > _SHOWN_VARIABLES:
        lines.append(f"and {len(valued) - _SHOWN_VARIABLES} more; --json prints them all")
    return [f"{'' if i else 'variables':<13}{line}" for i, line in enumerate(lines)]


class _Picture:
    """The output file of `--plot`. Its name, its folder and Matplotlib are checked before the solve."""

    def __init__(self, path: Path) -> None:
        from pyomo_sip.plot.canvas import matplotlib_module

        self._path, self._format = path, path.suffix[1:].lower()
        if self._format not in _PICTURE_FORMATS:
            raise ValueError(f"Cannot tell the format of '{path}'. End the name with .{', .'.join(_PICTURE_FORMATS)}.")
        require_writable(path)
        try:
            self._figure = matplotlib_module("figure").Figure(dpi=120)  # without pyplot, no display is needed
        except ImportError as error:
            raise ValueError(str(error)) from error

    def save(self, model: Any, results: Any) -> None:
        from pyomo_sip.plot import summary

        content = io.BytesIO()
        summary(model, results, figure=self._figure).savefig(content, format=self._format)
        write_atomically(self._path, content.getvalue())


def convert(arguments: Namespace) -> int:
    from pyomo_sip.ampl import source_and_inputs

    output = Path(arguments.output)
    require_files(arguments.model, *arguments.data)
    if Path(arguments.model).suffix.lower() == ".py":
        raise ValueError(f"{arguments.model} is Python already. convert reads a SIPAMPL .mod file.")
    if arguments.output != "-":
        require_writable(output)
    source, inputs = source_and_inputs(arguments.model, arguments.data, **_reader_options(arguments))
    if arguments.output != "-":
        if output.is_file():
            _require_replaceable(output, source.encode(), inputs, arguments.force)
        write_atomically(output, source.encode())
        return SOLVED
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # what Python expects of source, whatever the locale
    print(source, end="")
    return SOLVED


def _require_replaceable(output: Path, content: bytes, inputs: list[Path], force: bool) -> None:
    if any(map(output.samefile, inputs)):
        raise ValueError(f"Writing {output} would overwrite the input. Give -o another name.")
    if not force and output.read_bytes().splitlines() not in ([], content.splitlines()):
        raise ValueError(f"{output} exists, with other contents. Give -o another name, or pass --force to replace it.")


def models(_: Namespace) -> int:
    rows = [("model", "value", "description")]
    for name in library().names():
        module = library().load(name)
        parameters = ", ".join(inspect.signature(module.build).parameters)
        value = f"{module.VALUE:.8g}" if module.VALUE is not None and math.isfinite(module.VALUE) else "none"
        description = " ".join(module.__doc__.split("\n\n")[0].split())
        rows.append((name, value, description + (f" Arguments: {parameters}." if parameters else "")))
    widths = [max(len(row[column]) for row in rows) for column in (0, 1)]
    for name, value, description in rows:
        print(f"{name:<{widths[0]}}  {value:<{widths[1]}}  {description}")
    return SOLVED


COMMANDS: dict[str, Callable[[Namespace], int]] = {"solve": solve, "convert": convert, "models": models}
