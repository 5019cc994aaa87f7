import json
import math
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

ABSTRACT = """\
import pyomo.environ as pyo
from pyomo_sip import Interval, SemiInfiniteConstraint

model = pyo.AbstractModel()
model.a = pyo.Param()
model.x = pyo.Var()
model.cost = pyo.Objective(rule=lambda m: m.x)
model.above = SemiInfiniteConstraint(Interval(0, 1), rule=lambda m, t: m.x >= m.a * t * (1 - t))
"""


def append(text):
    Path("line.py").write_text(Path("line.py").read_text() + text, encoding="utf-8")


def test_a_library_model(run):
    status, out, err = run("solve watson2")
    assert (status, err) == (0, "")
    assert re.search(r"^value +0\.194466", out, re.MULTILINE) and "x[2] = -0.61803" in out


@pytest.mark.parametrize("call", ["chebyshev(1)", "chebyshev( n = 1 )"])
def test_a_library_model_takes_arguments(run, call):
    # The best constant is halfway between 1 and 1/26.
    assert json.loads(run(f"solve '{call}' --json").out)["value"] == pytest.approx(25 / 52)


def test_json_stands_alone_on_standard_output(run):
    append("import os\nprint('from Python')\nos.write(1, b'from native code')\n")
    status, out, err = run("solve --tee line.py --json")
    result = json.loads(out)
    assert (status, result["termination_condition"]) == (0, "optimal")
    assert result["value"] == pytest.approx(math.sqrt(1.5))
    assert result["variables"] == pytest.approx({"x[0]": 1.25 / math.sqrt(1.5), "x[1]": 0.5 / math.sqrt(1.5)}, abs=1e-3)
    assert "from Python" in err and "from native code" in err and "EXIT" in err


def test_an_infeasible_model_has_status_1_and_strict_json(run):
    status, out, _ = run("solve remark1 --json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert (status, result["termination_condition"]) == (1, "infeasible")
    assert (result["value"], result["variables"]) == (None, {})


@pytest.mark.parametrize("limit", ["--max-iterations 7", "--max_iterations=7"])
def test_options_reach_the_solver(run, limit):
    status, out, _ = run(f"solve {limit} line.py --kernel gaussian --json")
    assert (status, len(json.loads(out)["history"])) == (1, 7)


@pytest.mark.parametrize(("flag", "is_logged"), [("--tee", True), ("--tee true", True), ("--tee false", False)])
def test_a_switch_may_have_a_value_and_the_summary_is_printed_once(run, flag, is_logged):
    out = run(f"solve {flag} line.py").out
    assert ("EXIT" in out, out.count("termination")) == (is_logged, 1)


def test_many_variables_are_cut_short(run):
    assert "and 11 more; --json" in run("solve portfolio(30)").out


def test_build_runs_as_in_a_module_beside_its_neighbours(run):
    Path("my models").mkdir()
    Path("line.py").rename("my models/neighbour_of_design.py")
    Path("my models/design.py").write_text(
        "from __future__ import annotations\n"
        "import dataclasses, sys\n"
        "assert sys.argv[1:] == []\n"
        "def build():\n"
        "    @dataclasses.dataclass\n"
        "    class Settings:\n"
        "        size: int = 1\n"
        "    from neighbour_of_design import model\n"
        "    return model\n"
        "if __name__ == '__main__':\n"
        "    raise RuntimeError\n",
        encoding="utf-8-sig",
    )
    assert json.loads(run("solve 'my models/design.py' --json").out)["value"] == pytest.approx(math.sqrt(1.5))


def test_an_abstract_model_takes_data(run):
    Path("abstract.py").write_text(ABSTRACT)
    Path("good.dat").write_text("param a := 12;")
    Path("bad.dat").write_text("param a := = 12;")
    assert json.loads(run("solve abstract.py good.dat --json").out)["value"] == pytest.approx(3)
    assert "does it need a data file?" in run("solve abstract.py").error
    assert "bad.dat" in run("solve abstract.py bad.dat").error


TABLES = ABSTRACT.replace("model.a = pyo.Param()", "model.I = pyo.Set()\nmodel.a = pyo.Param(default=0)").replace(
    "model.x = pyo.Var()",
    "model.b, model.c = pyo.Param(model.I, default=0), pyo.Param(model.I, default=0)\n"
    "model.d = pyo.Param(model.I, model.I, default=0)\n"
    "model.x = pyo.Var(bounds=lambda m: (sum(m.b[i] + 10 * m.c[i] + 100 * m.d[i, i] for i in m.I), None))",
)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("data.dat", "# in €\r\nparam: I: b c :=\r\n'Köln' 1 2 # N/A\r\nBonn 3 .;\r\nparam d: Bonn :=\r\nBonn 5;"),
        ("DATA.DAT", "set I := 'Köln' Bonn;\rparam b := 'Köln' 4; param c := Bonn 2;\rparam d := [Bonn,*] Bonn 5;"),
        ("data.json", '{"I": ["Köln"], "b": [{"index": "Köln", "value": 524}]}'),
    ],
)
def test_data_for_an_abstract_model_may_be_saved_in_any_way(run, name, text, encoding):
    Path("abstract.py").write_text(TABLES)
    Path(name).write_bytes(text.encode(encoding))
    assert json.loads(run(f"solve abstract.py {name} --json").out)["value"] == pytest.approx(524)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("param b :=\n1 #N/A\n2 #N/A\n;", "line 3, column 3: #N/A"),
        ("param: b c :=\n1\t\t3\n2\t1\t\n3\t\t2\n;", "line 3, column 1: this line has 2"),
        ("param d: 1 2 :=\n1\t\t3\n2\t1\t\n3\t\t2\n;", "line 3, column 1: this line has 2"),
        ("param: b c := 1 3 2 4;", "there are 4 values"),
        ("param a := 1 200;", "there are 2 values"),
    ],
)
def test_a_table_that_pyomo_would_misread_is_refused(run, text, cause):
    Path("abstract.py").write_text(TABLES)
    Path("data.dat").write_text("set I := 1 2 3;\n" + text)
    assert cause in run("solve abstract.py data.dat").error


def test_pyomo_warnings_follow_the_result(run):
    append("model.y = pyo.Var(bounds=(0, 1))\nmodel.y.value = 2\n")
    status, out, err = run("solve line.py")
    assert status == 0 and "outside the bounds" not in out
    assert err.startswith("pyomo-sip: warning:") and err.count("\n") == 1


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF")])
def test_plot_writes_the_format_of_its_name(run, name, start):
    assert run(f"solve line.py --plot {name}").status == 0
    assert Path(name).read_bytes().startswith(start)


def test_an_unsolved_model_is_drawn_with_its_verdict(run):
    assert run("solve remark1 --plot a.svg").status == 1
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")
    assert "remark1: infeasible" in Path("a.svg").read_text(encoding="utf-8")
