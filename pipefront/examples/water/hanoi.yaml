# Hanoi's 34 trunk mains, at least cost (Fujiwara and Khang 1990).
problem:
  kind: pipe-sizing
  network: hanoi.inp
  catalogue: hanoi-catalogue.csv
  min_pressure: 30 m
objectives:
  - minimize: cost
