"""The solver's options, each declared once in the ConfigDict `OPTIONS` with its default, domain and description.

The plugins' `CONFIG`, their docstrings and the command's flags are made from it. `validated` takes a user's names and
values, which may be text, and `options_from` turns its result into the `Options` that the algorithms read.
"""

from __future__ import annotations

import difflib
import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TextIO

from pyomo.common.config import Bool, ConfigDict, ConfigValue, Integer
from pyomo.contrib.solver.common.config import TextIO_or_Logger

from pyomo_sip.algorithms.options import Options
from pyomo_sip.limits import LEAST_EFFORT, MOST_CHAINS, MOST_EFFORT, MOST_POINTS, MOST_STARTS


@dataclass(frozen=True)
class _Number:
    """The domain of a numerical option. Pyomo's own have no upper limit, and let NaN and True pass."""

    domain_name: str
    least: float
    most: float
    is_whole: bool = False

    def __call__(self, value: Any) -> float:
        if isinstance(value, bool) or not self.least <= float(value) <= self.most:
            raise ValueError(f"Expected {self.domain_name}.")
        if not self.is_whole:
            return float(value)
        return int(value) if str(value).isdigit() else Integer(float(value))  # a long seed keeps all its digits


@dataclass(frozen=True)
class _Choice:
    """The domain of an option that takes one of `names` (any text if that is None), or an object with this `method`."""

    domain_name: str
    names: tuple[str, ...] | None
    method: str = ""

    def __call__(self, value: Any) -> Any:
        is_known = isinstance(value, str) and (self.names is None or value in self.names)
        if not (is_known or hasattr(value, self.method)):
            raise ValueError(f"Expected {self.domain_name}.")
        return value


class _Truth:
    domain_name = "True or False"
    __call__ = staticmethod(Bool)


class _Streams:
    domain_name = "True, False, a text stream, a Logger or a list of these"

    def __call__(self, value: Any) -> list[TextIO]:
        return TextIO_or_Logger(Bool(value) if isinstance(value, (str, int)) else value)


def _whole(least: int, most: float = math.inf) -> _Number:
    span = f"from {least} to {most}" if most < math.inf else f"from {least}"
    return _Number(f"a whole number {span}", least, most, is_whole=True)


def _one_of(*names: str, or_callable: bool = False) -> _Choice:
    listed = ", ".join(f'"{name}"' for name in names)
    return _Choice(f"{listed} or a callable", names, "__call__") if or_callable else _Choice(listed, names)


_POSITIVE = _Number("a positive number", sys.float_info.min, sys.float_info.max)

OPTIONS = ConfigDict()


def _declare(name: str, default: Any, domain: Any, description: str) -> None:
    OPTIONS.declare(name, ConfigValue(default, domain, description))


_declare("tolerance", 1e-8, _POSITIVE, "The largest violation accepted, for a constraint of order 1.")
_declare("max_iterations", 5000, _whole(1), "The most iterations of a chain, or relaxed problems of another optimizer.")
_declare("time_limit", None, _Number("seconds", 0, math.inf), "Seconds for the whole solve; also spelt `timelimit`.")
_declare("seed", 0, _whole(0), "The same seed gives the same result. Global random state is not touched.")
_declare(
    "optimizer",
    "anneal",
    _one_of("anneal", "dual_annealing", "differential_evolution", "direct", or_callable=True),
    "What maximises the relaxed value G: `anneal`, SciPy's `dual_annealing`, `differential_evolution` or `direct`, "
    "or from Python a callable.",
)
_declare(
    "kernel",
    "targeted",
    _one_of("targeted", "gaussian", or_callable=True),
    "How the next points are proposed: `targeted`, the paper's `gaussian`, or from Python a callable.",
)
_declare(
    "temperature", 1.0, _POSITIVE, "C in the cooling schedule C / log(N + 1). It has no effect on the default kernel."
)
_declare(
    "n_points",
    None,
    _whole(1, MOST_POINTS),
    "The points of a relaxed problem. By default there is one for each variable, or a few if the kernel is targeted.",
)
_declare(
    "subsolver",
    "auto",
    _Choice("a Pyomo solver or its name", None, "solve"),
    "What solves the relaxed problems: `auto` for the built-in solvers, or any Pyomo solver or its name.",
)
_declare("convex", None, _Truth(), "True asserts convexity in x, and False denies it. By default it is detected.")
_declare(
    "optimum",
    "auto",
    _one_of("auto", "global"),
    "`global` certifies the global optimum of a model that is not convex in x, by SCIP. `auto` searches for it only.",
)
_declare(
    "gap",
    1e-4,
    _Number("a number from 1e-8 to 1", 1e-8, 1.0),
    "The distance between the bounds at which `optimum` `global` stops, as a share of the value.",
)
_declare(
    "starts",
    None,
    _whole(1, MOST_STARTS),
    "The number of local starts for a model that is not convex in x. By default each multistart has up to 40, and "
    "fewer if they agree. With 1, x stays on the side of a feasible start.",
)
_declare(
    "warmstart",
    False,
    _Truth(),
    "Go on from the model's values and its last solve's support, with no multistart unless `starts` is given.",
)
_declare(
    "proof",
    "auto",
    _one_of("auto", "required", "off"),
    "`auto` proves feasibility within a work budget, `required` works harder and fails without a proof, "
    "`off` only searches.",
)
_declare(
    "effort",
    1.0,
    _Number(f"a number from {LEAST_EFFORT} to {MOST_EFFORT}", LEAST_EFFORT, MOST_EFFORT),
    "Multiplies the work of the search and the proof, for a constraint that is not yet proved.",
)
_declare("strict", False, _Truth(), "Return an x proved to satisfy f <= 0 with no tolerance.")
_declare(
    "relax_bounds",
    0.0,
    _Number("a number from 0 to 1", 0.0, 1.0),
    "Widens each bound of a continuous Var by this times max(1, abs(bound)), as IPOPT's `bound_relax_factor` does.",
)
_declare(
    "chains",
    1,
    _whole(1, MOST_CHAINS),
    "Independent chains. They pool their violations; the best x and bound are returned.",
)
_declare(
    "executor",
    None,
    _Choice("a concurrent.futures.Executor", (), "submit"),
    "Runs the chains, or the local starts if there is one chain.",
)
_declare("tee", False, _Streams(), "Print a log. From Python it may also be a stream, a Logger or a list of these.")
_declare("load_solutions", True, _Truth(), "Load the answer into the model's variables.")
_declare(
    "callback",
    None,
    _Choice("a callable", (), "__call__"),
    "A function that gets each row of the history. It may raise StopIteration to end the solve.",
)
_declare("proposal_width", 0.2, _POSITIVE, "The Gaussian kernel's standard deviation, as a share of the set's width.")

_DEFAULTS = OPTIONS.value()
_READ_BY_ALGORITHMS = [field.name for field in fields(Options)]


def validated(given: Mapping[str, Any]) -> dict[str, Any]:
    """The value of every option: the given one, cast by its domain, or else the default.

    Only the given entries of `OPTIONS` are copied, since a copy of them all takes 2% of a small solve.
    """
    return _DEFAULTS | {known_name(name): _cast(known_name(name), value) for name, value in given.items()}


def known_name(name: str) -> str:
    name = "time_limit" if name == "timelimit" else name
    if name not in _DEFAULTS:
        nearest = difflib.get_close_matches(str(name), _DEFAULTS, 1, 0.0)[0]
        raise ValueError(f"Unknown option {name!r}. Did you mean {nearest!r}?")
    return name


def _cast(name: str, value: Any) -> Any:
    is_none = value is None or (isinstance(value, str) and value.lower() == "none")
    if is_none and _DEFAULTS[name] in (None, []):  # the option is off
        return _DEFAULTS[name]
    entry = OPTIONS.get(name)
    try:
        if not is_none:  # a ConfigValue would take None without asking its domain
            return entry(value).value()
    except ValueError:
        pass
    raise ValueError(f"The option {name} must be {entry.domain_name()}, not {value!r}.")


def options_from(values: Mapping[str, Any]) -> Options:
    """The `Options` for what `validated` has returned. Options that contradict each other raise a ValueError."""
    options = Options(*(values[name] for name in _READ_BY_ALGORITHMS))
    if options.strict and options.proof == "off":
        raise ValueError('strict=True returns a proved x, which proof="off" forbids. Drop one of them.')
    if options.strict and options.kernel == "gaussian":
        raise ValueError('strict=True needs x recovered, which kernel="gaussian" does not do. Drop one of them.')
    if options.optimum == "global" and options.kernel == "gaussian":
        raise ValueError('optimum="global" needs x recovered, which kernel="gaussian" does not do. Drop one of them.')
    if options.optimizer != "anneal" and options.kernel != "targeted":
        raise ValueError('A kernel belongs to optimizer="anneal". Drop the kernel or the optimizer.')
    return options


DEFAULTS = options_from(_DEFAULTS)
