"""The allocation problem and its solvers."""
