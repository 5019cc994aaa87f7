"""Searches for local maximisers of f(x, .). They can miss the global maximum, so proofs come from `verified`.

Start at `line.py` for one index, at `sampling.py` for several, or at `discrete.py` for a large finite set.
`sampling.py` takes its starts from `grids.py` or a sample, and `multistart.py` climbs from them by `newton_ascent.py`
or `ascent.py`. In many dimensions `restarts.py` goes on, with `annealing.py` and the lines of `directions.py`.
`frugal.py` has the searches for a body whose values are dear.
"""
