"""Random problems whose optimum is known because it was planted. Run `python -m tests.planted --help`.

A family is a file in `families/` with a function `build(rng, units) -> Planted`. It draws its mathematics from `rng`
and its units from `units`, so that the same problem can be written in other units. The families in `nonconvex/`
have many local optima, and the planted one is global.
"""

import importlib
import pkgutil
import zlib
from functools import cache

import numpy as np

from tests.planted import families as _families
from tests.planted import nonconvex as _nonconvex
from tests.planted.judge import Finding, Planted, judge
from tests.planted.starts import set_random_start
from tests.planted.units import KINDS, Units

__all__ = ["KINDS", "Finding", "Planted", "Units", "families", "judge", "problem"]


@cache
def families(nonconvex: bool = False) -> tuple[str, ...]:
    package = _nonconvex if nonconvex else _families
    return tuple(sorted(module.name for module in pkgutil.iter_modules(package.__path__)))


def problem(
    family: str, number: int, odd: tuple[str, ...] | None = None, *, weighted: bool = False, start: int | None = None
) -> Planted:
    """The problem with this seed. None of the other arguments changes its optimum, in the problem's own scale.

    `odd` names the KINDS of thing that get odd units; by default the number decides. `weighted` multiplies each
    semi-infinite constraint by a positive function of its index, in the families that build a `Statement`. `start` is
    the seed of random start values; without it the variables have none.
    """
    seed = [zlib.crc32(family.encode()), number]
    package = _nonconvex if family in families(nonconvex=True) else _families
    module = importlib.import_module(f"{package.__name__}.{family}")
    planted = module.build(np.random.default_rng(seed), Units(seed, odd, weighted))
    if start is not None:
        set_random_start(planted, np.random.default_rng([start, *seed]))
    return planted
