# New York's tunnels (Schaake and Lai 1969) with two sizes to a duplicate, by Ipopt.
problem:
  kind: pipe-sizing
  network: ../water/new-york.inp
  catalogue: ../water/new-york-catalogue.csv
  action: duplicate
  node_data: ../water/new-york-heads.csv
  min_pressure: least
  split: true
objectives:
  - minimize: cost
solvers: [ipopt]
