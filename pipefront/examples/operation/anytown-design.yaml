# Anytown's expansion: mains, new tanks and the pumps' day together, for the least present worth.
# The problem is that of Walski et al. (1987). Prices and ranges are second-hand (zannads/BevarMejo),
# and papers differ on the rules, so their costs are a guide only.
problem:
  kind: water-system
  network: anytown-expansion.inp
  min_pressure: 40 psi
  pressure_at: ["?", "1?"]  # Junctions 1 to 19.
  discount_rate: 0.12
  life: 20

  # Each old main is left, lined or duplicated, at the price of its road. Six new ones must be built.
  catalogue: anytown-mains.csv
  pipe_data: anytown-roads.csv
  pipes: ["?", "??"]
  action: [line, duplicate]
  line: {roughness: 125, cost: {by: road, city: lined_city, residential: lined_residential}}
  duplicate: {cost: {by: road, city: city, residential: residential}}
  groups:
    - {pipes: [110, 113, 114, 115, 116, 125], shared: false, action: replace}

  pumps:
    78: {schedule: 1 h}
    79: {schedule: 1 h}
    80: {schedule: 1 h}

  tanks:
    41: {initial_level: {from: 10.25 ft, to: 35 ft, step: 0.25 ft}}
    42: {initial_level: {from: 10.25 ft, to: 35 ft, step: 0.25 ft}}
  new_tanks:
    count: 2
    at: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 15, 16, 18, 19]
    diameter: {from: 25 ft, to: 100 ft, step: 1 ft}
    overflow_elevation: {from: 200 ft, to: 250 ft, step: 1 ft}
    lowest_elevation: {from: 180 ft, to: 240 ft, step: 1 ft}
    reserve_depth: {from: 0 ft, to: 25 ft, step: 0.5 ft}
    initial_fill: {from: 0, to: 1, step: 0.02}
    riser: {length: 101 ft}
    cost:
      - {volume: 50000 gal, cost: 115000}
      - {volume: 100000 gal, cost: 145000}
      - {volume: 250000 gal, cost: 325000}
      - {volume: 500000 gal, cost: 425000}
      - {volume: 1000000 gal, cost: 600000}
      - {volume: 6000000 gal, cost: 2350000}  # Along the last two rows of the published table.

  load_cases:
    - {name: peak, demand_multiplier: 1.8, flat_demand: true, duration: 0 h,
       running: [78, 79, 80], tank_levels: lowest, use_reserve: true}
    - {name: fire at 19, fire_flow: {19: 2500 gpm},
       demand_multiplier: 1.3, flat_demand: true, duration: 2 h, min_pressure: 20 psi,
       running: [78, 79], tank_levels: lowest, use_reserve: true}
    - {name: fire at 5 to 7, fire_flow: {5: 1500 gpm, 6: 1500 gpm, 7: 1500 gpm},
       demand_multiplier: 1.3, flat_demand: true, duration: 2 h, min_pressure: 20 psi,
       running: [78, 79], tank_levels: lowest, use_reserve: true}
    - {name: fire at 11 and 17, fire_flow: {11: 1000 gpm, 17: 1000 gpm},
       demand_multiplier: 1.3, flat_demand: true, duration: 2 h, min_pressure: 20 psi,
       running: [78, 79], tank_levels: lowest, use_reserve: true}
objectives:
  - minimize: present_worth
constraints:
  - final_level >= initial_level
  - lowest_level >= reserve_level + 0.05 ft
budget: {seconds: 300}
