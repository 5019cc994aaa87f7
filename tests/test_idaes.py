"""Real IDAES flowsheets, against another solver's answer at the corner that is worst. They need the extra `idaes`."""

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)
import pytest
from helpers import solve


@pytest.mark.parametrize("name", ["drum", "tanks"])
def test_the_robust_design_is_that_for_a_large_cold_feed(name):
    pytest.importorskip("idaes", reason="it comes with the idaes extra")
    from benchmarks.problems import flowsheets

    flowsheet = getattr(flowsheets, name)()
    corner, worst = flowsheet.model.clone(), [flowsheet.ranges[0][1], flowsheet.ranges[1][0]]
    for var, number in zip(flowsheet.uncertain, worst, strict=True):
        corner.find_component(var).fix(number)
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(corner))

    result = solve(flowsheet.robust())
    assert result.termination_condition == "locallyOptimal"
    assert result.value == pytest.approx(pyo.value(corner.cost), rel=1e-5)
    assert result.support[-1].point == pytest.approx(worst)


def test_the_benchmark_runs(capsys):
    pytest.importorskip("idaes", reason="it comes with the idaes extra")
    from benchmarks.__main__ import main

    main(["flowsheets", "--quick"])
    assert "| tanks | " in capsys.readouterr().out
