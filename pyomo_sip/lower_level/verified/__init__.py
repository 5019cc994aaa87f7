"""Verified global optimisation: proofs that f(x, .) is at most a threshold, with rounding errors accounted for.

Start at `prover.py`, which takes a `Claim` (`claim.py`) through two stages.

- `models.py` replaces f by Chebyshev interpolants (`polynomials.py`) with error bounds (`discs.py`), and `hulls.py`
  bounds those in the Bernstein basis.
- `branching.py` applies interval branch and bound, with Taylor forms (`taylor.py`), to the boxes that remain.

`rational.py` proves in exact arithmetic what those leave of a rational function. `definedness.py` shows that f is
defined. `angles.py`, `envelope.py` and `recurrences.py` rewrite f so that its bounds are tighter, and
`influence.py` weights the choice of the side to split.
"""
