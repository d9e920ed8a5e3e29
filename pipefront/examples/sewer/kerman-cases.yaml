# Kerman's five cases of Akhondian and Tabesh (2011), by their genetic algorithm and by auto.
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
solvers:
  - auto
  - name: deap-ga
    label: paper-ga
    coding: gray
    selection: rank
    crossover: 0.5
    mutation: 0.01
    population: 50
    generations: 500
    penalty: 10
budget: {evaluations: 25000}
# Cases 2 to 4 lift the limit on filling. At 0.938 a pipe carries the most that it can.
scenarios:
  1-rules: {}
  2-filling-index:
    problem:
      rules: {max_filling: 0.938}
    constraints: [filling_index >= 0.9]
  3-velocity-index:
    problem:
      rules: {max_filling: 0.938, min_velocity: 0.1 m/s, max_velocity: 8 m/s}
    constraints: [velocity_index >= 0.9]
  4-both-indices:
    problem:
      rules: {max_filling: 0.938, min_velocity: 0.1 m/s, max_velocity: 8 m/s}
    constraints: [filling_index >= 0.98, velocity_index >= 0.98]
  5-reliability:
    constraints: [reliability >= 0.85]
