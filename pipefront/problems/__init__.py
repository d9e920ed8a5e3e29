"""Variables, metrics, objectives and constraints: the formulation that solvers share.

What every kind of problem has stands here, and the kinds are in `water` and `sewers`.
"""
