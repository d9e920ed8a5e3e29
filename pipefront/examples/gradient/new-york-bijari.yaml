# New York's tunnels (Schaake and Lai 1969) by Bijari's shortest-path method.
# The paper's design costs 38,889,772, but asks 255 ft at node 16. Here it is the standard 260 ft.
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
solvers:
  - {name: shortest-path, label: price-fitted}
  - {name: shortest-path, label: price-squared, exponent: 2}
