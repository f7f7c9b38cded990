"""The cone program and its solvers."""
