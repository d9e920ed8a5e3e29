# Five solvers on three networks, with mean ranks and Friedman's test
problem:
  kind: pipe-sizing
  network: ../water/hanoi.inp
  catalogue: ../water/hanoi-catalogue.csv
  min_pressure: 30 m
solvers:
  - {name: ga, population: {each: [50, 200]}}
  - de
  - aco
  - cmaes
seeds: 6
budget: {evaluations: 5000}
scenarios:
  hanoi: {}
  two-loop:
    problem: {network: ../water/two-loop.inp, catalogue: ../water/two-loop-catalogue.csv}
  new-york:
    problem: {network: ../water/new-york.inp, catalogue: ../water/new-york-catalogue.csv, action: duplicate,
              node_data: ../water/new-york-heads.csv, min_pressure: least}
