# A sewer for a made-up village, from layers of streets, terrain and buildings (needs the extra gis)
problem:
  kind: sewer-layout
  network: brookside-streets.geojson
  terrain: brookside-terrain.asc
  manhole_spacing: 60 m
  outlet: {x: 500010, y: 5600000}
  loads: {layer: brookside-buildings.geojson, people: people, per_person: 150 L/d}
  peaking_factor: 4
  diameters: [150, 200, 250]
  diameter_unit: mm
  cost:
    pipe: 50 + 350 * diameter**1.5 + 30 * depth**1.5
    manhole: 1200 + 700 * depth
  pumps: {cost: 25000 + 1500 * lift, force_main: 90 per m}
  level_precision: 1 mm
  rules: {min_cover: 1.2 m, max_depth: 4.5 m, min_slope: 0.007, max_filling: 0.7}

budget: {seconds: 5}
