"""Methods for a nonconvex problem that is convex once the value of its objective, the level, is fixed.

Each solves a sequence of convex SIPs. `differential_correction.py` is for quotients, and `bisection.py` for
polynomials in the objective's variable. `search.py` has what they share.
"""
