"""How solvers compare: indicators of a front's quality, and rank tests."""
