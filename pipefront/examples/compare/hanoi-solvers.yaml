# Five solvers on Hanoi, with eight seeds and 10,000 evaluations each (Fujiwara and Khang 1990).
problem:
  kind: pipe-sizing
  network: ../water/hanoi.inp
  catalogue: ../water/hanoi-catalogue.csv
  min_pressure: 30 m
objectives:
  - minimize: cost
solvers: [auto, ga, deap-ga, aco, gwo]
seeds: 8
budget: {evaluations: 10000}
target: 6.2e6  # Within 2% of the least cost known.
