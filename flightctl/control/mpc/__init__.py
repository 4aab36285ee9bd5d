"""One drone's optimal control problem, and its solvers."""
