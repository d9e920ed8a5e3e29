"""The solvers, by their name in a study."""

from pipefront.registry import Registry
from pipefront.solvers.solver import Solver

SOLVERS: Registry[type[Solver]] = Registry(
    "solver",
    {
        "auto": "pipefront.solvers.auto:Auto",
        "ga": "pipefront.solvers.ga:Ga",
        "de": "pipefront.solvers.de:De",
        "pso": "pipefront.solvers.pso:Pso",
        "nsga2": "pipefront.solvers.nsga2:Nsga2",
        "nsga3": "pipefront.solvers.nsga3:Nsga3",
        "spea2": "pipefront.solvers.spea2:Spea2",
        "sms-emoa": "pipefront.solvers.sms_emoa:SmsEmoa",
        "deap-ga": "pipefront.solvers.deap_ga:DeapGa",
        "deap-nsga2": "pipefront.solvers.deap_nsga2:DeapNsga2",
        "aco": "pipefront.solvers.aco:Aco",
        "na-aco": "pipefront.solvers.na_aco:NaAco",
        "gwo": "pipefront.solvers.gwo:Gwo",
        "ipopt": "pipefront.solvers.ipopt:Ipopt",
        "shortest-path": "pipefront.solvers.shortest_path:ShortestPath",
        "dp": "pipefront.solvers.dp:Dp",
    },
)
