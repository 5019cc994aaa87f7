"""Functions that CasADi lacks, as callbacks into our own evaluation.

`called_back` takes an operator and its arguments as SX expressions, and returns the SX expression of a call. The call
evaluates the operator's record. Its derivatives of any order are further callbacks, made from the record's `slope`
when CasADi first asks for them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from pyomo_sip.clock import Clock
from pyomo_sip.expressions.atoms.external import BLACK_BOX
from pyomo_sip.expressions.deadline import hold, watching
from pyomo_sip.expressions.derivatives import partials
from pyomo_sip.expressions.nodes import Graph, Node
from pyomo_sip.expressions.tape import tape

_NO_X = np.zeros(0)


def called_back(graph: Graph, op: str, args: Sequence[Any], data: Any) -> Any:
    """CasADi does not keep a callback alive. The graph does, so it must outlive every use of the result."""

    def make() -> _Callback:
        own = Graph()
        node = own.apply(op, *own.coordinates(len(args)), data=data)
        partials(own, [node], "u")  # a missing derivative is refused here, since CasADi would rewrite the error
        # CasADi asks for whole Jacobians, and a black box is spared those by the index point, which it holds fixed.
        moving = [i for i, a in enumerate(data[0].varying) if a.moves_with_x] if op == BLACK_BOX else range(len(args))
        return _Callback(own, [node], len(args), moving)

    return graph.cached(("callback", op, len(args), data), make)(ca.vcat(args))


def evaluated_by_us(graph: Graph, outputs: list[Node], args: Sequence[Any]) -> Any:
    """The vector of any nodes, with `args` in place of the graph's first coordinates."""
    make = partial(_Callback, graph, outputs, len(args), range(len(args)))
    return graph.cached(("callback", len(args), *outputs), make)(ca.vcat(args))


class _Callback(ca.Callback):
    """The vector of `outputs`, as a function of the vector of the graph's first `count` coordinates.

    Its derivatives by those that are not `moving` are taken as 0.
    """

    def __init__(self, graph: Graph, outputs: list[Node], count: int, moving: Sequence[int]) -> None:
        super().__init__()
        self._graph, self._outputs, self._count, self._moving = graph, outputs, count, moving
        self._tape = tape(graph, outputs)
        self._derivative: _Callback | None = None
        self.construct("callback", {"never_inline": True})

    def get_sparsity_in(self, _: int) -> Any:
        return ca.Sparsity.dense(self._count)

    def get_sparsity_out(self, _: int) -> Any:
        return ca.Sparsity.dense(len(self._outputs))

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        # CasADi passes None for an argument that is 0, and for a result that it does not need.
        point = np.zeros(self._count) if arguments[0] is None else np.frombuffer(arguments[0])
        if results[0] is not None:
            try:
                np.frombuffer(results[0])[:] = self._tape(_NO_X, point[None])[:, 0]
            except BaseException as error:  # from a black box, or from the clock before its call
                np.frombuffer(results[0])[:] = np.nan
                hold(error)
        return 0

    def has_jacobian(self) -> bool:
        return True

    def get_jacobian(self, name: str, inputs: list[str], outputs: list[str], options: dict[str, Any]) -> Any:
        graph, count, size = self._graph, self._count, len(self._outputs)
        if self._derivative is None:
            with watching(Clock()):  # the end of the time limit must not be raised through CasADi
                rows = [{j: row[j] for j in self._moving if j in row} for row in partials(graph, self._outputs, "u")]
                by_columns = [row.get(j, graph.zero) for j in range(count) for row in rows]
                self._derivative = _Callback(graph, by_columns, count, self._moving)
        point, values = ca.SX.sym("point", count), ca.SX.sym("values", size)
        matrix = ca.reshape(self._derivative(point), size, count)
        return ca.Function(name, [point, values], [matrix], inputs, outputs, options)
