# The cheapest larger pipes that stop a town's flooding, in SWMM. The town and prices are invented.
problem:
  kind: sewer-upgrade
  network: millbrook.inp
  catalogue: millbrook-catalogue.csv
  min_cover: 0.8 m
objectives:
  - minimize: cost
constraints:
  - flood_volume <= 0 m3
budget: {seconds: 10}
