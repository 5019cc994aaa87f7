"""Semi-infinite programming for Pyomo: constraints that hold at every point of a set.

Importing the package registers the solvers `sip_anneal` and `sip.targeted_sampling` and the transformation
`sip.sample`. NumPy, SciPy and the native solvers are imported only when they are needed.
"""

from importlib import import_module as _import_module
from pathlib import Path as _Path
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from pyomo_sip import forks as _forks  # noqa: F401  (lets a forked process use HiGHS)
from pyomo_sip import moved as _moved  # noqa: F401  (lets older pickles open)
from pyomo_sip.errors import SIPModelError
from pyomo_sip.modeling.complex_numbers import Complex, cis
from pyomo_sip.modeling.components import SemiInfiniteConstraint, WorstCaseObjective
from pyomo_sip.modeling.functions import maximum, minimum, norm
from pyomo_sip.modeling.index_sets import Ball, Box, Ellipsoid, Interval, Lattice, Points, Polytope, Simplex, Union
from pyomo_sip.modeling.region import Region
from pyomo_sip.sampled_model import plugin as _sample  # noqa: F401  (registers sip.sample)
from pyomo_sip.solvers import plugins as _plugins  # noqa: F401  (registers the solvers)
from pyomo_sip.version import __version__

if _TYPE_CHECKING:
    from pyomo_sip.ampl import read_sipampl
    from pyomo_sip.modeling.matrices import lambda_max, sigma_max
    from pyomo_sip.modeling.robust.robustify import robustify
    from pyomo_sip.modeling.tables import interp, spline
    from pyomo_sip.solvers.apply_rules import apply_rules
    from pyomo_sip.solvers.check import check
    from pyomo_sip.solvers.relaxed_problem import RelaxedProblem

_ON_DEMAND = {
    "RelaxedProblem": "pyomo_sip.solvers.relaxed_problem",
    "apply_rules": "pyomo_sip.solvers.apply_rules",
    "check": "pyomo_sip.solvers.check",
    "interp": "pyomo_sip.modeling.tables",
    "lambda_max": "pyomo_sip.modeling.matrices",
    "read_sipampl": "pyomo_sip.ampl",
    "robustify": "pyomo_sip.modeling.robust.robustify",
    "sigma_max": "pyomo_sip.modeling.matrices",
    "spline": "pyomo_sip.modeling.tables",
}

__all__ = [
    "Ball",
    "Box",
    "Complex",
    "Ellipsoid",
    "Interval",
    "Lattice",
    "Points",
    "Polytope",
    "Region",
    "RelaxedProblem",
    "SIPModelError",
    "SemiInfiniteConstraint",
    "Simplex",
    "Union",
    "WorstCaseObjective",
    "__version__",
    "apply_rules",
    "check",
    "cis",
    "interp",
    "lambda_max",
    "maximum",
    "minimum",
    "norm",
    "read_sipampl",
    "robustify",
    "sigma_max",
    "spline",
]

# In a source checkout, models/ lies beside the package; installing moves it inside.
if (_Path(__file__).parents[1] / "setup.cfg").is_file() and not (_Path(__file__).parent / "models").is_dir():
    __path__.append(str(_Path(__file__).parents[1]))


def __getattr__(name: str) -> _Any:
    if name in _ON_DEMAND:
        return getattr(_import_module(_ON_DEMAND[name]), name)
    if name in ("models", "plot", "special"):
        return _import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
