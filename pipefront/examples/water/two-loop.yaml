# Eight pipes in two loops, at least cost (Alperovits and Shamir 1977).
problem:
  kind: pipe-sizing
  network: two-loop.inp
  catalogue: two-loop-catalogue.csv
  min_pressure: 30 m
objectives:
  - minimize: cost
