"""`python -m benchmarks`: prints Markdown tables. Run it with nothing else running."""

import argparse
import os
import platform
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import distributions, version
from pathlib import Path

from benchmarks.harness import page
from benchmarks.harness.parts import engineering, library
from benchmarks.harness.parts.dimensions import dimensions, needles
from benchmarks.harness.parts.fits import fits
from benchmarks.harness.parts.flowsheets import flowsheets
from benchmarks.harness.parts.limits import limits
from benchmarks.harness.parts.matrices import matrices
from benchmarks.harness.parts.nonconvex import global_optima
from benchmarks.harness.parts.paper import paper
from benchmarks.harness.parts.recourse import recourse
from benchmarks.harness.parts.released import released
from benchmarks.harness.parts.repeated import repeated
from benchmarks.harness.parts.scaling import scaling
from benchmarks.harness.parts.simulators import simulators
from benchmarks.harness.settings import QUICK, Settings
from benchmarks.problems.sizes import LARGE
from pyomo_sip import models

PARTS = {
    "filters": engineering.filters_part,
    "remez": engineering.remez_part,
    "robust": engineering.robust_part,
    "rules": engineering.rules_part,
    "recourse": recourse,
    "flowsheets": flowsheets,
    "library": library.alone,
    "grid": library.beside_a_grid,
    "pyros": library.beside_pyros,
    "recipe": library.beside_the_recipe,
    "bare": library.beside_the_bare_loop,
    "fits": fits,
    "matrices": matrices,
    "simulators": simulators,
    "global": global_optima,
    "repeated": repeated,
    "scaling": scaling,
    "limits": limits,
    "paper": paper,
    "dimensions": dimensions,
    "needles": needles,
    "released": released,
}
_PACKAGES = ("pyomo", "numpy", "scipy", "casadi", "highspy", "clarabel", "pyomo-pounce", "pyscipopt", "cvxpy")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m benchmarks", description="Measure pyomo-sip beside its peers.")
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; by default all but the last")
    add("--write", action="store_true", help="put the tables and pictures into docs/benchmarks.md")
    add("--quick", action="store_true", help="tiny sizes, to see that everything runs")
    add("--names", nargs="+", metavar="MODEL", help=f"only these: library models, or {', '.join(LARGE)}")
    add("--no-peer", dest="has_peers", action="store_false", help="filters, robust, rules and recourse without peers")
    add("--repeats", type=int, help=f"the most runs of which a time is the median; by default {Settings.repeats}")
    add("--patience", type=float, metavar="SECONDS", help="what a slow peer gets for one model")
    add("--time-limit", type=float, metavar="SECONDS", help="what we get for one large model")
    add(
        "--against",
        metavar="SOURCE",
        help=f"a checkout's folder or a git revision, for `released`; by default {Settings.against}",
    )
    add("--pictures", type=Path, metavar="FOLDER", help=f"by default {Settings.pictures}")
    return parser


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if "model name" in line] if info.exists() else []
    chip = names[0].partition(":")[2].strip() if names else platform.machine()
    packages = ", ".join(f"{name} {version(name)}" for name in _PACKAGES if any(distributions(name=name)))
    return f"{os.cpu_count()} cores ({chip}), {platform.system()}, Python {platform.python_version()}, {packages}."


def main(arguments: Sequence[str] | None = None) -> None:
    parser = _parser()
    given = vars(parser.parse_args(arguments))
    parts, settings = given.pop("parts") or list(PARTS)[:-1], QUICK if given.pop("quick") else Settings()
    docs = page.DOCS if given.pop("write") else None
    settings = replace(settings, **{name: value for name, value in given.items() if value is not None})
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    if unknown := set(settings.names or ()) - {*models.names(), *LARGE}:
        parser.error(f"there is no model {min(unknown)!r}; choose a library model or {', '.join(LARGE)}")
    if settings.repeats < 1:
        parser.error("--repeats must be at least 1")
    if docs:
        if settings.is_quick or settings.names or not settings.has_peers:
            parser.error("--write needs whole tables, so it does not go with --quick, --names or --no-peer")
        settings = replace(settings, pictures=docs / "images")
    with page.written("machine", docs):
        print(_machine())
    for part in parts:
        began = time.perf_counter()
        with page.written(part, docs if part != "released" else None):  # the page is of one version
            ratios = PARTS[part](settings)
        if docs and ratios:
            page.redraw(ratios, docs)
        print(f"\n({part} took {time.perf_counter() - began:.0f} s)", file=sys.stderr)


if __name__ == "__main__":
    main()
