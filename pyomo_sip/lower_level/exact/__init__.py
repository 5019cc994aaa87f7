"""Lower-level methods that use the structure of f(x, .) and of its set, and give a maximiser and a bound together.

Start at `closed_form.py` (finite sets and affine bodies). `trust_region.py` takes a quadratic on an ellipsoid, and
`separable.py` a separable sum on a box or a product. `arrangement.py` takes a piecewise linear body, and
`penalized.py` an affine one less priced norms. The others fall back on a search (`fallback.py`):

- `curved.py` takes convex bodies (`extreme_points.py`, `double_description.py`) and concave ones (`concave.py`,
  `box_duality.py`).
- `branch_and_cut.py` takes a separable body on a lattice with separable limits.
- `composite.py` takes a function of one expression that another method can bound, such as a norm on an ellipsoid.
"""
