# A day's pump schedule on van Zyl's network: what each further start saves in energy.
problem:
  kind: water-system
  network: van-zyl.inp
  min_pressure: 0 m
  pressure_at: has:demand
  pumps:
    P1: {schedule: 30 min, max_starts: 4}
    P2: {schedule: 30 min, max_starts: 4}
    booster: {schedule: 30 min, max_starts: 4}
objectives:
  - minimize: energy_cost
  - minimize: pump_starts
constraints:
  - final_level >= initial_level
  - lowest_level >= 0.1 m
budget: {evaluations: 50000}
