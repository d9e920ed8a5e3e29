# Hanoi's cost against its resilience (as posed by Wang et al. 2015).
problem:
  kind: pipe-sizing
  network: hanoi.inp
  catalogue: hanoi-catalogue.csv
  min_pressure: 30 m
objectives:
  - minimize: cost
  - maximize: network_resilience
budget: {seconds: 10}
