"""The study file, and the plan of runs that it makes.

`running` carries the plan out, `results` stores what it finds, and `comparison` ranks solvers.
"""
