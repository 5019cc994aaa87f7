"""The lower-level problem: maximise a constraint's body f(x, u) over u in its index set, at a fixed x.

Start at `base.py`, which defines the `Maximizer` interface, and then `choice.py`, which picks a method.

- `exact` has the methods for bodies and sets with special structure. They give the maximum and a bound together.
- `heuristic` finds local maximisers of any body, and proves nothing.
- `verified` proves an upper bound by branch and bound with outward rounding.

The other modules serve all three. They deal with undefined points (`domain`), rounding error (`noise`), piecewise
bodies (`pieces`), removable singularities (`removable`, `flat`), bisection (`boxes`), ranges of many decades
(`decades`), a body's operations (`contents`) and its convexity at a fixed x (`frozen`). `tracking` follows a local
maximiser as x changes, by the small method in `sqp`.

`families` searches and proves many constraints of one form as a batch. `eigenvectors` maximises a matrix inequality,
whose rows `congruence` scales.
"""
