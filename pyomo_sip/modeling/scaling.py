"""Reading a model's `scaling_factor` Suffixes, and the record that `core.scale_model` leaves when it applies them.

In: a model. Out: its components' scaling factors. Pyomo keeps those of the last scaling only.
"""

from __future__ import annotations

import math
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.core import Suffix, value
from pyomo.core.base.suffix import SuffixFinder


class TypicalSizes:
    """Called with a Var, it gives 1 over the factor in an active Suffix, or None. A scaled model's are not active."""

    def __init__(self, model: Any) -> None:
        self._finder = SuffixFinder("scaling_factor")
        self._has_any = any(s.local_name == "scaling_factor" for s in model.component_objects(Suffix, active=True))

    def __call__(self, var: Any) -> float | None:
        factor = self._has_any and abs(value(self._finder.find(var) or 0.0))
        return 1 / factor if 0 < factor < math.inf else None


def scaling_factors(model: Any) -> Any:
    """The factor of each Var, constraint and objective that existed when the model was scaled."""
    factors = ComponentMap()
    for block in model.model().block_data_objects():
        factors.update(getattr(block, "component_scaling_factor_map", {}))
    return factors


def is_scaled_twice(model: Any) -> bool:
    """Whether an earlier scaling left traces: renamed components, or a used Suffix with no recorded factors."""
    factors, blocks = scaling_factors(model), model.model().block_data_objects()
    names = (name for block in blocks for name in getattr(block, "scaled_component_to_original_name_map", {}).values())
    used = [s for s in model.model().component_objects(Suffix) if s.local_name == "scaling_factor" and not s.active]
    return any("scaled_" in name for name in names) or (any(map(len, used)) and set(factors.values()) == {1})
