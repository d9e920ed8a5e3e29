# Tank reliability against supply reliability over a range of levels (after Khajehpour and Tabesh 2017).
# All three tanks start at one level. front.csv is the table, with a row for each level.
problem:
  kind: tank-design
  network: anytown.inp
  tanks:
    "65": {initial_level: {from: 1 m, to: 4 m, step: 0.25 m}}
    "165": {same_as: "65"}
    "265": {same_as: "65"}
  tank_cost: 10000 * highest_level
  reliability: {min_pressure: 0 m, desired_pressure: 30 m}
  allow_runout: true  # From the lowest levels the tanks run empty, and the pump supplies all.
objectives:
  - {minimize: mean(initial_level), name: level}
  - maximize: tank_reliability
  - maximize: supply_reliability
  - maximize: pressure_reliability
budget: {evaluations: 300}
