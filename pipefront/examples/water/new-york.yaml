# Which of New York's 21 tunnels to duplicate (Schaake and Lai 1969).
problem:
  kind: pipe-sizing
  network: new-york.inp
  catalogue: new-york-catalogue.csv
  action: duplicate
  node_data: new-york-heads.csv
  min_pressure: least
objectives:
  - minimize: cost
