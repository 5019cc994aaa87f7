"""Part `scaling`: how time and memory grow when a model is ten times larger, and what importing the package costs."""

import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

from benchmarks.harness.measuring import duration, peak_bytes, resident_peak, solve, table, timed, times
from benchmarks.harness.settings import Settings
from benchmarks.problems import filters, growing, robust
from pyomo_sip import models

_IMPORT = "import time, pyomo.environ; t = time.perf_counter(); import pyomo_sip; print(time.perf_counter() - t)"


_FAMILIES: list[tuple[str, Callable[[int], Any], int]] = [
    ("coefficients, lowpass", lambda n: filters.lowpass(2 * n + 1), 50),
    ("assets, factors", robust.factors, 100),
    ("variables and index dimension, balls", robust.balls, 50),
    ("index dimension, shifted min_max", growing.shifted_min_max, 100),
    ("index dimension, portfolio", lambda n: models.build("portfolio", n), 150),
    ("constraints, envelopes", growing.envelopes, 20),
    ("finite elements, bryson_denham", lambda nfe: models.build("bryson_denham", nfe), 20),
    ("finite elements, jacobson_lele", growing.jacobson_lele, 20),
    ("samples, Wasserstein ball in the 1-norm", growing.wasserstein, 25),
    ("samples, Wasserstein ball in the 2-norm", lambda days: growing.wasserstein(days, 2), 25),
    ("variables, projection under a smooth kernel", growing.projection, 110),
    ("rows of a polytope in three dimensions", growing.facets, 100),
    ("dimension of a polytope, whose matrix grows a hundredfold", growing.simplex, 35),
    ("depth of an expression, iterated sine", growing.iterated_sine, 200),
    ("Euler steps in the index", growing.euler_steps, 16),
    ("members of a Union, gathered in a loop", growing.gathered_bands, 60),
    ("cuts of a Region, made in a loop", growing.repeated_cuts, 40),
    ("index variables of an AMPL file", growing.ampl_box, 300),
    ("arcs in a converted file's build()", growing.converted_ring, 500),
    ("knots of a noisy table, equaliser", growing.equaliser, 10_000),
]


def _growth(settings: Settings) -> Iterator[list[Any]]:
    for label, build, size in _FAMILIES[::3] if settings.is_quick else _FAMILIES:
        sizes = (6, 8) if settings.is_quick else (size, 10 * size)
        solve(build(6))
        for n in sizes:
            build(n)  # which converts a file, outside the measurement
        runs = [timed(lambda: solve(build(n)), settings.repeats) for n in sizes]
        (fast, _), (slow, result) = runs
        little, much = (peak_bytes(lambda: solve(build(n))) for n in sizes)
        yield [
            label,
            "{} → {}".format(*sizes),
            f"{duration(fast)} → {duration(slow)} ({times(slow / fast)})",
            f"{little / 1e6:.1f} → {much / 1e6:.1f} MB ({times(much / little)})",
            f"{result.termination_condition}, {result.feasibility}",
        ]


def scaling(settings: Settings) -> None:
    table("Ten times the size", ["What grows", "Size", "Time", "Peak memory", "The larger ends"], _growth(settings))
    taps = 31 if settings.is_quick else 1001
    if peak := resident_peak("filters", f"lowpass({taps})"):
        print(f"\nA whole process that solves lowpass_{taps} peaks at {peak / 1e6:.0f} MB of resident memory.")
    few, many = (5, 50) if settings.is_quick else (1000, 20_000)
    little, much = (
        peak_bytes(lambda: solve(models.build("tfi2"), kernel="gaussian", max_iterations=steps))
        for steps in (few, many)
    )
    print(
        f"\nThe Gaussian chain on tfi2 peaks at {little / 1e6:.2f} MB with {few:,} steps and {much / 1e6:.2f} MB with "
        f"{many:,}: {(much - little) / (many - few):.0f} bytes a step."
    )
    seconds = [float(subprocess.check_output([sys.executable, "-c", _IMPORT])) for _ in range(settings.repeats)]
    print(f"\n`import pyomo_sip` after `pyomo.environ` takes {duration(statistics.median(seconds))}.")
