"""A bound on G that holds for a nonconvex problem, by SCIP's spatial branch and bound. Start in `model.py`."""
