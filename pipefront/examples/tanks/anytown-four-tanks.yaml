# Khajehpour and Tabesh's study (2017) of cost against reliability, on a four-tank Anytown of ours.
# The network is our own design, and not the paper's, so the paper's figures do not apply.
problem:
  kind: tank-design
  network: anytown-four-tanks.inp
  tanks:
    "41": {initial_level: {from: 11 ft, to: 35 ft, step: 2 ft}}
    "42": {initial_level: {from: 11 ft, to: 35 ft, step: 2 ft}}
    9-tank: {initial_level: {from: 12 ft, to: 22 ft, step: 1 ft}}
    19-tank: {initial_level: {from: 19 ft, to: 37 ft, step: 1 ft}}
  tank_cost: 10000 * highest_level
  min_pressure: 35 psi
  pressure_at: has:demand
  age_duration: 72 h  # As in the paper. Without this, ages are run until they settle.
objectives:
  - minimize: cost
  - maximize: tank_reliability
constraints:
  - tank_balance <= 0.3
  - water_age <= 32 h
solvers: [na-aco]
budget: {evaluations: 2000}
compromise: young
