"""The relaxed problem, in which the constraints are imposed at finitely many points. Its optimal value is G.

Start at `value_function.py`, which evaluates G. `solution.py` defines what it takes and returns, and `base.py` what a
back end does.

- `backend_chain` lists the solvers in `backends/` for each class of problem. `preconditioning` chooses their
  coordinates, `program` builds their matrices, and `reweighting` scales a nonlinear problem.
- `local` and `multistart` solve continuous problems, from the starts that `screening` chooses by their `merit`, or
  those of `continuation` after a warm start. `states/` solves those with state variables.
- `integers` and `branch_and_bound` solve those with integers. `integer_scaling` and `basis_reduction` condition them.
- `spatial/` has SCIP bound a nonconvex problem, for `optimum="global"`.
- `recovery` checks an answer and tries again if it fails. `restoration` repairs small violations.
  `infeasibility` looks for evidence where no back end found an x.
"""
