"""Expressions in the decision variables x and the index point u, as a directed acyclic graph.

`nodes` builds the graph, and `atoms` has a record for each of its functions. The other modules take its nodes, and
return their values (`tape`), interval enclosures (`enclosure`), derivatives (`derivatives`, `adjoints`) or CasADi
expressions (`symbolic`). Some nodes carry data: a table or a spline (`piecewise`), a matrix (`spectra`), a Python
function (`black_box`) or a system of equations (`implicit`).
"""
