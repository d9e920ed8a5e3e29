problem:
  kind: pipe-sizing
  network: two-loop.inp
  catalogue: two-loop-catalogue.csv
  min_pressure: 30 m
objectives:
  - minimize: cost
  - maximize: network_resilience
solvers: [nsga2, {name: nsga2, label: small, population: 20}]
seeds: 2
budget: {evaluations: 300}
