# Anytown's tank levels, with a limit on the water's age (after Khajehpour and Tabesh 2017).
problem:
  kind: tank-design
  network: anytown.inp
  tanks:
    "65": {initial_level: {from: 1 m, to: 6 m, step: 0.25 m}}
    "165": {initial_level: {from: 1 m, to: 6 m, step: 0.25 m}}
    "265": {initial_level: {from: 1 m, to: 6 m, step: 0.25 m}}
  tank_cost: 10000 * highest_level
  min_pressure: 30 m
  age_duration: 72 h  # As in the paper. Without this, ages are run until they settle.
objectives:
  - minimize: cost
  - maximize: tank_reliability
constraints:
  - tank_balance <= 0.3
  - water_age <= 47.5 h
solvers: [na-aco]
budget: {evaluations: 2000}
compromise: young
