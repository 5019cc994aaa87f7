"""Reformulations: each rewrites a `Problem`, and maps the new problem's answer back to the old one.

`base.py` defines such a step, and `algorithms/prepare.py` applies them in order.

- `epigraph` replaces kinks in x by smooth rows, and `robust_counterpart/` a constraint that is affine in u by cones.
- `equalities/` turns an equality for all points into equations, and `states/` eliminates state variables.
- `eigenvectors` makes a matrix inequality semi-infinite, and `fractional` recognises a minimax problem in quotients.
- `gsip/` treats sets that move with x, and `compactification/` unbounded sets.
- `rounded_constants` drops constant terms that are only the rounding error of the data.
- `conic` compiles a convex expression to cones, for a back end.
- `charts` gives a curved set new coordinates, and `preconditioner` gives x new ones.
"""
