"""Write docs/gallery.md from the docstrings of the library's models, and draw the pictures that are missing.

`python docs/gallery.py watson2 fir` also redraws those models' pictures, and `--all` redraws every one.
"""

from __future__ import annotations

import argparse
import inspect
import re
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pyomo.environ as pyo
from pictures import save_small

import pyomo_sip
from pyomo_sip import models, plot

DOCS = Path(__file__).resolve().parent
PICTURES = DOCS / "images" / "gallery"
FEATURES = {*pyomo_sip.__all__, "ContinuousSet"} - {"SemiInfiniteConstraint", "SIPModelError"}
HEAD = """<!-- Written by docs/gallery.py from the models' docstrings. -->

# Gallery

These models are installed with the package. Solve one with `pyomo-sip solve watson2`, or build it in Python with
`pyomo_sip.models.build("watson2")`. Each is a short file that you can copy as a start for your own.

A model that is not convex says whether its [global optimum is certified](local-and-global.md).

A picture shows one of the model's constraints over its index set at the solution, with the supporting points marked.
That of an equality shows only rounding errors. [Pictures](plots.md) explains how to read and draw them.

| Model | Problem | Uses |
|---|---|---|
"""


def as_markdown(text: str) -> str:
    """Outside backticks, a docstring's stars and angle brackets are mathematics and not markup."""
    return re.sub(r"`[^`]*`|([*<$|])", lambda found: "\\" + found[1] if found[1] else found[0], text)


def entry(name: str) -> str:
    module = models.load(name)
    return (
        f"\n## {name}\n\n{as_markdown(inspect.getdoc(module))}\n\nReference value: {module.VALUE:.7g}\n\n"
        f"![A constraint of {name}](images/gallery/{name}.png)\n\n[The model](../models/{name}.py)\n"
    )


def row(name: str) -> str:
    """The docstring's first paragraph, and the features that the model imports."""
    module = models.load(name)
    summary = " ".join(inspect.getdoc(module).split("\n\n")[0].split())
    features = ", ".join(f"`{feature}`" for feature in sorted(FEATURES & vars(module).keys()))
    return f"| [{name}](#{name.lower()}) | {as_markdown(summary)} | {features} |\n"


def page() -> str:
    return HEAD + "".join(map(row, models.names())) + "".join(map(entry, models.names()))


def draw(name: str) -> None:
    """Draw the constraint that has the most supporting points, or the first if none binds."""
    model = models.build(name)
    result = pyo.SolverFactory("sip_anneal").solve(model).sip
    if not result.variables:  # an infeasible model is drawn at its lower bounds, with the violation in red
        for var in model.component_data_objects(pyo.Var):
            var.value = var.lb
    binding = [point.constraint for point in result.support]
    first = next(model.component_objects(pyo.Constraint), None)
    component = model.find_component(max(binding, key=binding.count)) if binding else first
    figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
    plot.constraint(component, result, ax=ax)
    with tempfile.TemporaryFile() as file:
        figure.savefig(file, dpi=90, bbox_inches="tight")
        save_small(file, PICTURES / f"{name}.png", colours=32)
    plt.close(figure)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="models whose pictures are redrawn")
    parser.add_argument("--all", action="store_true", help="redraw every picture")
    arguments = parser.parse_args()
    plt.switch_backend("Agg")
    missing = [name for name in models.names() if arguments.all or not (PICTURES / f"{name}.png").exists()]
    for name in dict.fromkeys(arguments.names + missing):
        print(name, flush=True)
        draw(name)
    (DOCS / "gallery.md").write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main()
