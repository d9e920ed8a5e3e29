"""Variables, metrics, objectives and constraints: the formulation that solvers share."""
