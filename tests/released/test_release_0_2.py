"""What release 0.2.0 stored still opens, and what was written against it still runs. stored_0_2/ is never rewritten."""

import gzip
import json
import math
import pickle
import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import solve
from scipy.optimize import minimize

from pyomo_sip import apply_rules, check
from pyomo_sip.cli import main

STORED = Path(__file__).with_name("stored_0_2")
OUTPUTS = json.loads((STORED / "results.json").read_text())

# Closed forms for the models of stored_0_2/make.py. Many are the maximum of 3 u + 4 v over a set.
VALUES = {
    "interval": 1,
    "half_line": 1,
    "unbounded_box": 2,
    "box": 7,
    "ball": 5,
    "ball_1": 4,
    "ball_inf": 7,
    "ellipsoid": 10,
    "simplex": 4,
    "polytope": 6,
    "region": 5,
    "points": 11,
    "union": 12,
    "keyed": 11,
    "indexed": 8,
    "functions": 11,
    "complex": 7,
    "complex_equality": 5,
    "equality": 5,
    "moving_interval": 0.5,
    "moving_ball": 2,
    "moving_region": 2.25,
    "worst_case": 2.25,
    "worst_case_maximised": 3,
    "robustify": 6,
    "robustify_nominal": 5,
    "robustify_variable": 2.25,
    "robustify_disjunction": 5,
    "pyros_budget": 7,
    "pyros_cardinality": 5.5,
    "pyros_intersection": 3,
    "recourse_and_states": 2,
    "stages": 2,
    "path": math.sqrt(8),
    "scaled_path": math.sqrt(8),
    "sampled": 4,
    "sampled_moving": 0.5,
    "sampled_states": 2,
    "sipampl": 21 + 1 + 2 * 42.8,
    "sipampl_recurrence": 0.25,
    "sipampl_moving": 0.5,
}
SOLVED = sorted(path.name.removeprefix("solved_").split(".")[0] for path in (STORED / "pickles").glob("solved_*"))


def unpickled(name):
    return pickle.loads(gzip.decompress((STORED / "pickles" / f"{name}.pickle.gz").read_bytes()))


def keys(data):
    """The path of each key in nested data. The phases under `seconds` depend on the solve, so only the total counts."""
    if isinstance(data, list):
        return set().union(*map(keys, data))
    if not isinstance(data, dict):
        return set()
    found = {(key, *rest) for key, entry in data.items() for rest in ((), *keys(entry))}
    return {path for path in found if path[0] != "seconds" or path[1:] in ((), ("total",))}


def blend_value():
    """By SciPy, with the worst case over the ball in closed form."""
    content = np.array([[1, 3, 0.5], [1, 0, 2]])
    surplus = {"type": "ineq", "fun": lambda x: content @ x - 0.2 * np.linalg.norm(content * x, axis=1) - [12, 9]}
    bounds = [(0, None), (0, 4), (0, 6)]
    return minimize(lambda x: x @ [2, 3.5, 1.5], [5, 3, 3], bounds=bounds, constraints=surplus, tol=1e-10).fun


@pytest.mark.parametrize("name", VALUES)
def test_a_pickled_model_opens_and_solves(name):
    model = pickle.loads(pickle.dumps(unpickled(name).clone()))
    model.pprint()
    assert solve(model).value == pytest.approx(VALUES[name], rel=1e-6)


@pytest.mark.parametrize("name", SOLVED)
def test_pickled_results_open_with_their_model(name):
    model, results = unpickled(f"solved_{name}")
    assert pyo.check_optimal_termination(results) and "ptimal" in str(results.sip) and "ptimal" in str(results)
    assert results.sip.to_dict()["value"] == pytest.approx(VALUES[name], rel=1e-6)
    assert keys(OUTPUTS["to_dict"]) <= keys(results.sip.to_dict())
    assert {entry.side for entry in results.sip.support} == {None}
    assert check(model).feasibility == "proved"
    assert pyo.value(next(model.component_data_objects(pyo.Objective))) == pytest.approx(VALUES[name], rel=1e-6)


def test_the_pickled_results_of_an_infeasible_model_open():
    _, results = unpickled("infeasible")
    assert results.sip.to_dict()["termination_condition"] == "infeasible" and "infeasible" in str(results.sip)


def test_a_pickled_result_of_check_opens():
    found = unpickled("check")
    assert (found.feasibility, found.constraint, *found.point) == ("proved", "above", pytest.approx(1, abs=1e-4))


def test_a_pickled_complex_number_takes_part_in_arithmetic():
    stored = (
        b"\x80\x02cpyomo_sip.modeling.complex_numbers\nComplex\n)\x81N}(X\x04\x00\x00\x00imagG@\x10\x00\x00\x00\x00\x00\x00"
        b"X\x04\x00\x00\x00realG@\x08\x00\x00\x00\x00\x00\x00u\x86b."
    )
    assert complex(1 / (pickle.loads(stored) + 1)) == pytest.approx(1 / (4 + 4j))


def test_pickled_decision_rules_can_be_applied():
    model, _ = unpickled("solved_recourse_and_states")
    model.duty = 18
    apply_rules(model)
    assert (model.cooling.value, model.heat.value) == pytest.approx((8, 2), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "value"),
    [("operations", VALUES["sipampl"]), ("recurrence", 0.25), ("moving", 0.5), ("blend", blend_value())],
)
def test_a_converted_file_solves(name, value):
    model = runpy.run_path(str(STORED / "converted" / f"{name}.py"))["build"]()
    assert solve(model).value == pytest.approx(value, rel=1e-6)


def test_the_json_and_to_dict_keep_their_keys(capfd):
    assert main(["solve", str(STORED / "converted" / "operations.py"), "--json"]) == 0
    assert keys(OUTPUTS["command"]) <= keys(json.loads(capfd.readouterr().out))
    assert keys(OUTPUTS["to_dict"]) <= keys(solve(unpickled("interval")).to_dict())


@pytest.mark.parametrize("page", sorted((STORED / "docs").glob("*.py")), ids=lambda page: page.stem)
def test_the_code_of_its_manual_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    try:
        runpy.run_path(str(page), run_name="__main__")
        assert capsys.readouterr().out or plt.get_fignums()
    finally:
        plt.close("all")
