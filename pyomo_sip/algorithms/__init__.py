"""The algorithms, which solve a semi-infinite program by maximising the relaxed value G over tuples of index points.

Start at `simulated_annealing.py`, which is the paper's Algorithm 1, and then `exchange/loop.py`, which proposes its
tuples by default. `proposal_kernels.py` and `global_optimizers.py` are the alternatives. `separation.py` finds the
violated points at a given x, and returns a `separation_result`.

Around them, from the outside in: `global_bound/` certifies a global optimum on request. `methods.py` sends a few kinds
of problem to `levels/` or `rounding.py`. `refinement/` solves again where one of the reformulations of `prepare.py` was
inexact. `chains.py` runs independent chains, and `run.py` runs one. A run keeps its `state`, is observed by a
`monitor`, and ends in a `summary` that gives a `report`. `options.py` declares the options.
"""
