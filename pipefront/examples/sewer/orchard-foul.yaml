# Foul sewers of a small estate, from its population, which clean themselves at a low flow.
# The estate and its prices are our own.
problem:
  kind: sewer-sizing
  network: orchard-pipes.csv
  per_person: 180 L/d
  peaking_factor: harmon
  infiltration: 0.1 L/s per km
  roughness: 1.5 mm
  diameters: [150, 225, 300]
  diameter_unit: mm
  level_precision: 1 mm
  cost:
    pipe: 70 + 380 * diameter**1.4 + 22 * depth**1.6
    manhole: 1400 + 650 * depth
  rules:
    min_cover: 1.2 m
    max_filling: 0.75
    min_slope: {150 mm: 0.0067, 225 mm: 0.004}
    low_flow: max(dry_flow, 1.5 L/s)
    min_shear: 1.5 Pa
    min_drop: 30 mm
objectives:
  - minimize: cost
