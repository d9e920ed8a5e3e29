"""The solvers, by their name in a study."""

from pipefront.registry import Registry
from pipefront.solvers.solver import Solver

SOLVERS: Registry[type[Solver]] = Registry(
    "solver",
    {
        "auto": "pipefront.solvers.auto.solver:Auto",
        "ga": "pipefront.solvers.pymoo.genetic:Ga",
        "de": "pipefront.solvers.pymoo.continuous:De",
        "pso": "pipefront.solvers.pymoo.continuous:Pso",
        "cmaes": "pipefront.solvers.pymoo.continuous:Cmaes",
        "nsga2": "pipefront.solvers.pymoo.genetic:Nsga2",
        "nsga3": "pipefront.solvers.pymoo.genetic:Nsga3",
        "spea2": "pipefront.solvers.pymoo.genetic:Spea2",
        "sms-emoa": "pipefront.solvers.pymoo.genetic:SmsEmoa",
        "moead": "pipefront.solvers.pymoo.genetic:Moead",
        "age-moea": "pipefront.solvers.pymoo.genetic:AgeMoea",
        "rvea": "pipefront.solvers.pymoo.genetic:Rvea",
        "deap-ga": "pipefront.solvers.deap:DeapGa",
        "deap-nsga2": "pipefront.solvers.deap:DeapNsga2",
        "aco": "pipefront.solvers.aco:Aco",
        "na-aco": "pipefront.solvers.na_aco:NaAco",
        "gwo": "pipefront.solvers.gwo:Gwo",
        "ipopt": "pipefront.solvers.gradient.ipopt:Ipopt",
        "shortest-path": "pipefront.solvers.gradient.shortest_path:ShortestPath",
        "dp": "pipefront.solvers.exact.dp:Dp",
    },
)
