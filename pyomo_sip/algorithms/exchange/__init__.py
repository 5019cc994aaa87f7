"""The exchange method for semi-infinite programs, which is the default kernel, `kernel="targeted"`.

Each iteration solves the relaxed problem, adds the most violated index points, and drops inactive ones. Start at
`loop.py`, then `discretization.py` for the points and `stopping.py` for the stopping test. Each other module treats
one case in which the plain method is slow or fails.

- `local_reduction`, with `newton` and `newton_blocks`: convergence is only linear.
- `semidefinite`: the largest eigenvalue of a matrix inequality is multiple.
- `exploration`: the problem has several local minima.
- `proximal`: the relaxed problem has many minimisers.
- `recession`: the relaxed problem is unbounded.
- `descent`, with `trust_region` and `reduced_problem`: the worst point lies at a kink that moves with x
  (`moving_kinks`), the violation does not fall, or x is to stay on the start's side of what is forbidden
  (`first_descent`).
- `repairs`: x is all but feasible, and more points would gain only its last digits.
- `failures`: a relaxed solve or a search fails.
"""
