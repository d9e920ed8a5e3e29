problem:
  kind: sewer-layout
  network: streets.csv
  outlet: E
  diameters: [200, 250, 300, 400]
  diameter_unit: mm
  manning: 0.014
  cost: li-matthew-1990
  rules: {min_cover: 1 m, min_slope: 0.003, max_filling: 0.7}
budget: {evaluations: 200}
