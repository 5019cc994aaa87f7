"""The refinement loop, and how it judges an answer on the constraints as they were stated.

Start at `loop.py`. `as_stated` corrects a round's evidence, from the worst cases that `stated_constraints` finds.
`states` adds what is known of other solutions of the state equations.
"""
