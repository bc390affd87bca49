"""Co-kriging: the kriging solvers, with several variables stacked as one."""
