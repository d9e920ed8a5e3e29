# Renew a village's mains for an evening fire at any hydrant, and for any one repair.
# The village and its prices are invented.
problem:
  kind: pipe-sizing
  network: hillside.inp
  catalogue: hillside-pipes.csv
  keep: true
  min_pressure: 22 m
  pressure_at: has:demand
  load_cases:
    - name: fire
      fire_flow: 25 L/s
      at_each: has:demand
      start: "19:00"
      duration: 2 h
      min_pressure: 14 m
    - name: repair
      close_each: "P[0-9]*"
      start: "12:00"
      duration: 3 h
      min_pressure: 18 m
objectives:
  - minimize: cost
budget: {seconds: 10}
