"""The benchmarks run, and their peers solve the same problems. No time is judged."""

import pytest

from benchmarks.__main__ import PARTS, main
from benchmarks.harness.measuring import solve
from benchmarks.harness.parts.engineering import CVXPY
from benchmarks.harness.settings import ROOT
from benchmarks.peers.bare_loop import FITS, bare_loop
from benchmarks.peers.grid import grid
from benchmarks.peers.recipe import recipe
from benchmarks.problems.filters import circular
from benchmarks.problems.sizes import FILTERS, ROBUST, RULES
from pyomo_sip import models

pytest.importorskip("cvxpy", reason="it comes with the bench extra")


@pytest.mark.parametrize("part", [part for part in PARTS if part not in ("released", "flowsheets")])
def test_quick_mode(part, tmp_path, capsys):
    main([part, "--quick", "--pictures", str(tmp_path)])
    report = capsys.readouterr().out
    assert "\n|---" in report and "failed" not in report and "not solved" not in report
    assert len(list(tmp_path.glob("*.png"))) == {"paper": 2, "dimensions": 1}.get(part, 0)


def test_another_checkout_is_timed(capsys):
    main(["released", "--quick", "--against", str(ROOT)])
    report = capsys.readouterr().out
    for group in ("| The library | 2 of 2 |", "| The filters | 4 of 4 |", "| The robust models | 5 of 5 |"):
        assert group in report
    assert "→" not in report
    with pytest.raises(SystemExit, match="neither a folder"):
        main(["released", "--against=--no-such-revision"])


@pytest.mark.parametrize("case", FILTERS + ROBUST + RULES, ids=lambda case: case.build.__name__)
def test_cvxpy_solves_the_same_problem(case):
    ours, theirs = solve(case.build(case.tiny)).value, CVXPY[case.build](case.tiny)
    if case not in FILTERS:
        assert ours == pytest.approx(theirs, rel=1e-6)
    else:  # a grid is a relaxation, and a square one misses round band edges by up to a step
        assert (0.7 if case.build is circular else 0.95) * ours <= theirs <= ours * (1 + 1e-5)


def test_a_cold_narrow_chain_reaches_the_papers_figure_1():
    options = {"kernel": "gaussian", "temperature": 0.001, "proposal_width": 0.02, "proof": "off"}
    assert solve(models.build("min_max", 15), **options).search_value >= -2.71e-3


@pytest.mark.parametrize("name", ["oet1", "shape_fit", "watson8", "fir"])
def test_a_grid_is_a_close_relaxation(name):
    assert -1e-6 <= models.load(name).VALUE - grid(name, 400)[1] <= 2e-3


@pytest.mark.parametrize("name", FITS)
def test_the_bare_loop_reaches_the_known_value(name):
    assert bare_loop(FITS[name]) == pytest.approx(models.load(name).VALUE, abs=2e-8)


def test_the_recipe_stays_below_the_value():
    assert 0.4 < recipe("oet1", 200, 60).best <= models.oet1.VALUE
