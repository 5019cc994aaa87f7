"""A least-squares estimate of the multipliers with which SQP begins, where it is to stay in the basin of its start.

With multipliers of 0 its first Hessian lacks the constraints' curvature. Under a linear objective its first step is
then that of a linear program. In go the program and the solver's inputs. Out come the rows' multipliers that make the
Lagrangian most nearly stationary at the start, and are least where a row has slack.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_sip.arrays import Array
from pyomo_sip.expressions.native import Buffered
from pyomo_sip.relaxation.backends.formulation import ParametricProgram

_OF_LINEAR = 100.0  # the weight of a variable without curvature, whose slope no step can take away
_ACTIVE = 1e-4  # a smaller slack counts as this one


class FirstMultipliers:
    def __init__(self, program: ParametricProgram, derivatives: Any) -> None:
        """`derivatives` gives the objective, its gradient, the rows and their Jacobian."""
        self._derivatives = Buffered(derivatives)
        self._rows, self._columns = np.array(derivatives.sparsity_out(3).get_triplet(), dtype=int)
        self._weights = np.where(np.diff(program.hessian.sparsity().colind()) == 0, _OF_LINEAR, 1.0)

    def __call__(self, inputs: dict[str, Array]) -> Array:
        y, count, (own_y, own_p) = inputs["x0"], len(inputs["lbg"]), self._derivatives.inputs.values()
        own_y[:], own_p[:] = y, inputs["p"]
        self._derivatives.run()
        _, gradient, values, entries = self._derivatives.outputs.values()
        normals = np.hstack([np.zeros((len(y), count)), np.eye(len(y))])
        normals[self._columns, self._rows] = entries
        # An epigraph variable may start too high, so slacks count from the least.
        of_rows = np.minimum(inputs["ubg"] - values, values - inputs["lbg"])
        of_bounds = np.minimum(inputs["ubx"] - y, y - inputs["lbx"])
        slacks = np.append(of_rows - max(of_rows.min(initial=np.inf), 0.0), of_bounds)
        if not np.isfinite(normals.sum() + gradient.sum()) or np.isnan(slacks).any():
            return np.zeros(count)
        weights = self._weights / np.abs(normals).max(axis=1)
        # The least norm of slack * multiplier, as in affine scaling.
        scales = 1 / np.maximum(slacks, _ACTIVE)
        found = (scales * np.linalg.lstsq(weights[:, None] * normals * scales, -weights * gradient)[0])[:count]
        return np.where(np.where(found > 0, inputs["ubg"] < np.inf, inputs["lbg"] > -np.inf), found, 0.0)
