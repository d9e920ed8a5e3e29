# The size, floor and level of Net3's three tanks, for cost against water in store.
# The network is the US EPA's (see net3-licence.txt). Prices and limits are our own illustration.
problem:
  kind: tank-design
  network: net3.inp
  tanks:
    "1":  # The river's pump starts when this tank is below 17.1 ft, and stops above 19.1 ft.
      diameter: {from: 40 ft, to: 120 ft, step: 10 ft}
      height: {from: 20 ft, to: 36 ft, step: 2 ft}
      elevation: {from: 124 ft, to: 140 ft, step: 2 ft}
      initial_level: {from: 10 ft, to: 20 ft, step: 2 ft}
    "2":
      diameter: {from: 30 ft, to: 90 ft, step: 10 ft}
      height: {from: 20 ft, to: 44 ft, step: 2 ft}
      elevation: {from: 108 ft, to: 128 ft, step: 2 ft}
      initial_level: {from: 10 ft, to: 30 ft, step: 2 ft}
    "3":
      diameter: {from: 80 ft, to: 180 ft, step: 10 ft}
      height: {from: 20 ft, to: 40 ft, step: 2 ft}
      elevation: {from: 120 ft, to: 140 ft, step: 2 ft}
      initial_level: {from: 10 ft, to: 34 ft, step: 2 ft}
  tank_cost: 4000 * volume**0.65 * (1 + 0.02 * (elevation - 30))  # In a cost formula, all is SI.
  energy_price: 0.12
  duration: 24 h  # The file's own is a week.
  age_duration: 72 h
objectives:
  - {minimize: cost + 365 * 10 * energy_cost, name: cost_with_pumping}
  - {maximize: sum(lowest_volume), name: water_in_store}
constraints:
  - where(demand > 0, pressure, 100 psi) >= 35 psi  # Only where there are consumers.
  - abs(final_level - initial_level) <= 4 ft
  - highest_level - lowest_level >= 2 ft  # No tank stands idle.
  - tank_reliability >= 0.85
  - mean(water_age) <= 24 h
budget: {evaluations: 3000}
