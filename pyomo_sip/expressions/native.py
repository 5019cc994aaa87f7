"""Calls to CasADi's compiled functions, with little overhead.

`Buffered` takes a CasADi function, and exposes its inputs and outputs as NumPy arrays.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_sip.arrays import Array


class Buffered:
    """A CasADi function that reads and writes NumPy arrays in place, which saves a hundred microseconds a call."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._buffer, self.run = function.buffer()
        self.inputs: dict[str, Array] = {}
        self.outputs: dict[str, Array] = {}
        for i, name in enumerate(function.name_in()):
            self.inputs[name] = np.zeros(function.nnz_in(i))
            self._buffer.set_arg(i, memoryview(self.inputs[name]))  # type: ignore[arg-type]
        for i, name in enumerate(function.name_out()):
            self.outputs[name] = np.zeros(function.nnz_out(i))
            self._buffer.set_res(i, memoryview(self.outputs[name]))  # type: ignore[arg-type]

    def status(self) -> str:
        """The status of a solver's last run. After an abort, CasADi's SQP still reports that of the run before."""
        stats = self._buffer.stats()
        is_stale = self._buffer.ret() and not stats["success"] and stats["return_status"] == "Solve_Succeeded"
        return "Aborted" if is_stale else str(stats["return_status"])
