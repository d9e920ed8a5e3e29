# Storm sewers of a small estate, by the rational method, past two utilities.
# The estate, its storm and its prices are our own.
problem:
  kind: sewer-sizing
  network: orchard-pipes.csv
  rainfall:
    intensity: 1100 / (duration + 9)**0.82   # mm/h, with the duration in minutes
    entry_time: 5 min
  ground_profile: orchard-ground.csv
  crossings: orchard-crossings.csv
  diameters: [225, 300, 375, 450, 525, 600, 675, 750]
  diameter_unit: mm
  level_precision: 1 mm
  cost:
    pipe: 70 + 380 * diameter**1.4 + 22 * depth**1.6
    manhole: 1400 + 650 * depth
  rules:
    min_cover: 1.2 m
    max_filling: 0.8
    min_velocity: 0.75 m/s
    max_velocity: 4 m/s
    min_drop: 30 mm
objectives:
  - minimize: cost
