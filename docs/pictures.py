"""Redraw docs/images/: `python docs/pictures.py`, or `python docs/pictures.py plots` for the pages named.

A page's picture comes from running the page's own code. The README's is drawn here, of the approximation tutorial's
model.
"""

from __future__ import annotations

import os
import re
import sys
import tempfile
from pathlib import Path
from typing import IO, Any

import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo
from PIL import Image

from pyomo_sip import check, plot

DOCS = Path(__file__).resolve().parent


def run(page: Path) -> dict[str, Any]:
    """Run the page's Python, and return the names that it defines."""
    names: dict[str, Any] = {}
    for code in re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL):
        exec(code, names)
    return names


def draw_readme(tutorial: dict[str, Any]) -> None:
    m, grid = tutorial["build"](), tutorial["grid"]
    points = np.array([point.value for point in grid.fit_points.values()])
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), sharey=True, layout="constrained")

    m.c.set_values(grid.c.get_values())
    m.error.value = claimed = grid.error.value
    errors = [pyo.value(tutorial["polynomial"](m, t)) - 1 / (1 + 25 * t**2) for t in points]
    left.plot(points, errors, "k.", label="grid points", zorder=4)
    title = f"A grid: error {claimed:.3f} claimed, {claimed + check(m).max_violation:.3f} true"
    plot.constraint(m.fit, ax=left).set(title=title, ylabel="error of a polynomial fit")

    results = pyo.SolverFactory("sip_anneal").solve(m)
    title = f"pyomo-sip: {results.sip.value:.3f}, {results.sip.feasibility} for every t"
    plot.constraint(m.fit, results, ax=right).set(title=title, ylabel="")
    for ax in (left, right):
        ax.set_xticks(np.linspace(-1, 1, 5))
    figure.savefig("readme.png")


def save_small(picture: Path | IO[bytes], target: Path, colours: int = 256) -> None:
    """Save a PNG with a palette, which keeps the file small."""
    with Image.open(picture) as image:
        small = image.convert("RGB").quantize(colours, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    small.save(target, optimize=True)


def main() -> None:
    plt.switch_backend("Agg")
    plt.rcParams["savefig.dpi"] = 110
    pages = {
        page.stem: page
        for page in [
            DOCS / "introduction.md",
            DOCS / "plots.md",
            DOCS / "local-and-global.md",
            *sorted(DOCS.glob("tutorials/*.md")),
        ]
    }
    if unknown := set(sys.argv[1:]) - set(pages):
        sys.exit(f"There is no page {min(unknown)!r} with pictures. Choose from {', '.join(pages)}.")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        names = {name: run(pages[name]) for name in sys.argv[1:] or pages}
        if "approximation" in names:
            draw_readme(names["approximation"])
        os.chdir(DOCS)
        for picture in Path(folder).glob("*.png"):
            save_small(picture, DOCS / "images" / picture.name)


if __name__ == "__main__":
    main()
