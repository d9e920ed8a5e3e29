# Cost against flooding in a heavier storm, by larger pipes, parallel pipes and storage.
problem:
  kind: sewer-upgrade
  network: millbrook.inp
  catalogue: millbrook-catalogue.csv
  min_cover: 0.8 m
  parallel: true
  storage:
    nodes: [S3, P2, P3, E3]
    volumes: [100 m3, 200 m3, 400 m3]
    cost: 15000 + 350 * volume
  load_cases:
    - name: climate change
      rain_factor: 1.25
objectives:
  - minimize: cost
  - minimize: flood_volume
budget: {seconds: 20}
