"""The compiled, picklable semi-infinite program, and the analyses that are made of it before a solve.

Start at `problem.py`, which defines `Problem`.

- Derivatives: `jacobian`, `linearization`, and `matrix` for a constraint's coefficients A(u) and b(u).
  `long_sums` finds many terms of one form, and `term_array` differentiates them as one array.
- Structure: `structure` separates squares and norms. `curvature`, `signs`, `quadratic` and `monomials` detect
  convexity, and `pencils` a linear matrix inequality.
- Edits: `fixing` replaces bodies, variables or the start, and `start` mends a start that allows no step.
- Scaling: `scales` estimates the sizes of the functions, and `forms` the units of the variables.
- Helpers: `matrices` and `sums` for sparse algebra, `spreading` for sample points, `template` for CasADi's solvers, and
  `states` for a robust model's state variables.
"""
