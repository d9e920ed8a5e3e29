# Leave, line, replace or duplicate each of a village's old mains, and say what to do first.
# The village and its prices are invented.
problem:
  kind: pipe-sizing
  network: hillside.inp
  catalogue: hillside-pe.csv
  pipe_data: hillside-roads.csv
  action: [line, replace, duplicate]
  line: {roughness: 125, thickness: 3 mm, cost: 70 + 300 * diameter}
  replace: {cost: {by: road, main: 1.5 * cost, other: cost}}
  duplicate: {cost: {by: road, main: 1.4 * cost, other: 0.9 * cost}}
  shrink: false
  bottlenecks: false
  capital_budget: 150000
  min_pressure: 25 m
  pressure_at: has:demand
  load_cases:
    - {name: fire, fire_flow: 25 L/s, at_each: has:demand, start: "19:00", min_pressure: 14 m}
budget: {seconds: 10}
