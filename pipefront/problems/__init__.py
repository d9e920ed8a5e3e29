"""Variables, metrics, objectives and constraints: the formulation that solvers share.

What every kind of problem has stands here, and the kinds are in `water` and `sewers`.
Start at `problem`, which scores a batch from its `metrics` and `goals`. `assessment`, with
`margins` and `audit`, gives the full account of one design.
"""
