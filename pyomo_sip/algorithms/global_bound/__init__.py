"""`optimum="global"`: a lower bound for a nonconvex problem, and an x that meets it. Start in `loop.py`."""
