"""Linear and quadratic programs, and their solvers. Nothing here knows of grids."""
