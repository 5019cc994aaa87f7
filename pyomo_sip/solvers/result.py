"""`SIPResult`, which a solve returns as `results.sip`.

It holds what Pyomo's own results have no place for: the feasibility status, the active index points and the history. It
can be printed, shown in a notebook, or converted to data for JSON.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from pyomo_sip.algorithms.history import History, Progress
from pyomo_sip.arrays import format_point
from pyomo_sip.reformulations.base import SupportPoint
from pyomo_sip.solvers.tables import html_table

_SHOWN_POINTS = 6


def json_number(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _json_data(value: Any) -> Any:
    return {key: json_number(entry) for key, entry in value.items()} if isinstance(value, dict) else json_number(value)


class Restriction(NamedTuple):
    """One member of `SIPResult.conflict`: a part of the model that limits x."""

    name: str
    """The name of the constraint, or of the variable."""
    kind: str
    """"constraint", "lower bound", "upper bound" or "integrality". It is "bounds" for the equal bounds of a state or
    of recourse, and "objective" for a worst case that is infinite."""

    def __str__(self) -> str:
        prefix = {"constraint": "constraint", "objective": "a finite value of the objective"}
        return f"{prefix.get(self.kind, f'the {self.kind} of')} '{self.name}'"


@dataclass(frozen=True, repr=False, eq=False)
class SIPResult:
    """`results.sip`: the outcome of a solve. Values and bounds are in the objective's own sense."""

    termination_condition: str
    """Why the solver stopped, such as "optimal", "locallyOptimal", "feasible" or "infeasible"."""
    message: str
    """The same as a sentence, with the cause and the remedy."""
    value: float
    """The objective at x. It is infinite for `infeasible` and `unbounded`, and otherwise NaN if there is no x."""
    lower_bound: float
    """A lower bound on the optimal value; -inf if none was established."""
    upper_bound: float
    """An upper bound on the optimal value; +inf if none was established."""
    search_value: float
    """The best G that the search saw."""
    max_violation: float
    """The largest f(x, u) found; negative if there is room everywhere."""
    feasibility: str
    """"proved", "searched" or "violated"."""
    support: list[SupportPoint]
    """The index points that decide the answer."""
    history: History
    """A `Row` for each iteration. `history.column(name)` gives one of its fields as an array."""
    evaluations: int
    """The number of relaxed problems that were solved."""
    seconds: dict[str, float]
    """The time of each phase, and the "total"."""
    variables: dict[str, float]
    """x by the Vars' names, also if it is violated and so was not loaded. Empty if there is no x."""
    conflict: tuple[Restriction, ...] = ()
    """If the problem is infeasible, the constraints and bounds that cannot hold together, each with a `name` and a
    `kind`. They are infeasible without the rest of the model. `support` has their index points."""
    runaway: dict[str, int] = field(default_factory=dict)
    """If the problem is unbounded, the Vars that grow without limit: 1 for one that rises, -1 for one that falls."""
    nonconvex: str | None = None
    """The name of the first objective or constraint that was not shown to be convex in x, if that limits the claim."""
    progress: tuple[Progress, ...] = ()
    """With `optimum="global"`, the bounds as they closed. Each entry has `lower_bound`, `upper_bound`, `nodes`,
    `points` and `seconds`. It is empty if the model needed no branch and bound."""
    black_box_calls: int = 0
    """How often the Python functions behind `ExternalFunction` were called, their derivatives included."""

    def to_dict(self) -> dict[str, Any]:
        """Data for `json.dumps`. A number that is not finite becomes None."""
        data = {name: _json_data(value) for name, value in vars(self).items()}
        data["support"] = [{**asdict(p), "point": [*map(json_number, p.point.tolist())]} for p in self.support]
        data["conflict"] = [restriction._asdict() for restriction in self.conflict]
        data["history"] = [_json_data(row._asdict()) for row in self.history]
        data["progress"] = [_json_data(entry._asdict()) for entry in self.progress]
        return data

    def __repr__(self) -> str:
        lines = self._outcome()
        for i, point in enumerate(self.support[:_SHOWN_POINTS]):
            weight = f", multiplier {point.multiplier:.4g}" if point.multiplier else ""
            side = f", {point.side} limit" if point.side else ""
            lines.append(("" if i else "support", f"{point.constraint} at {format_point(point.point)}{side}{weight}"))
        if len(self.support) > _SHOWN_POINTS:
            lines.append(("", f"and {len(self.support) - _SHOWN_POINTS} more"))
        return "\n".join(f"{label:<13}{text}" for label, text in (*lines, self._work()))

    def _repr_html_(self) -> str:
        """What a notebook shows."""
        support = [(p.constraint, format_point(p.point), p.side or "", f"{p.multiplier:.4g}") for p in self.support]
        return (
            html_table([*self._outcome(), self._work()])
            + html_table(self.conflict, ("in conflict", "kind"))
            + html_table(support, ("support", "point", "limit", "multiplier"))
            + html_table([(name, f"{x:.10g}") for name, x in self.variables.items()], ("variable", "value"))
        )

    def _outcome(self) -> list[tuple[str, str]]:
        lines = [("termination", f"{self.termination_condition}: {self.message}")]
        if math.isfinite(self.value):
            lines.append(("value", f"{self.value:.10g}"))
        lines.append(("bounds", f"[{self.lower_bound:.10g}, {self.upper_bound:.10g}]"))
        if math.isfinite(self.value):
            lines.append(("feasibility", f"{self.feasibility} (largest f found: {self.max_violation:.1e})"))
        return lines

    def _work(self) -> tuple[str, str]:
        calls = f" and {self.black_box_calls} calls of black boxes" if self.black_box_calls else ""
        return "work", f"{self.evaluations} relaxed solves{calls} in {self.seconds['total']:.3g} s"
