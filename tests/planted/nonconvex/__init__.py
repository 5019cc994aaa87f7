"""One file for each family of nonconvex problems. Every variable has bounds, and the global optimum is known."""
