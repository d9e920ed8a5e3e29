# Anytown's tank levels, for cost against reliability (after Khajehpour and Tabesh 2017).
problem:
  kind: tank-design
  network: anytown.inp
  tanks:
    "65": {initial_level: {from: 1 m, to: 6 m, step: 0.25 m}}
    "165": {initial_level: {from: 1 m, to: 6 m, step: 0.25 m}}
    "265": {initial_level: {from: 1 m, to: 6 m, step: 0.25 m}}
  cost: 10000 * highest_level
  min_pressure: 30 m
objectives:
  - minimize: cost
  - maximize: tank_reliability
constraints:
  - tank_balance <= 0.3
solvers: [na-aco]
budget: {evaluations: 150}
compromise: young
