# Kerman's 20 sanitary sewers, at least cost (Mansouri and Khanjani 1999).
problem:
  kind: sewer-sizing
  network: kerman-pipes.csv
  diameters: [200, 250, 300, 350, 400, 450, 500, 550, 600, 650, 700, 800, 900, 1000, 1200, 1500]
  diameter_unit: mm
  manning: 0.013
  cost: mansouri-1999
  rules:
    min_depth: 2.45 m
    max_filling: 0.82
    min_velocity: 0.6 m/s
    max_velocity: 3 m/s
    align: invert
objectives:
  - minimize: cost
