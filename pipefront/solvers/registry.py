"""The solvers, by their name in a study."""

from pipefront.registry import Registry
from pipefront.solvers.solver import Solver

SOLVERS: Registry[type[Solver]] = Registry(
    "solver",
    {
        "auto": "pipefront.solvers.auto.solver:Auto",
        "ga": "pipefront.solvers.pymoo.single_objective.ga:Ga",
        "de": "pipefront.solvers.pymoo.single_objective.de:De",
        "pso": "pipefront.solvers.pymoo.single_objective.pso:Pso",
        "cmaes": "pipefront.solvers.pymoo.single_objective.cmaes:Cmaes",
        "nsga2": "pipefront.solvers.pymoo.multi_objective.nsga2:Nsga2",
        "nsga3": "pipefront.solvers.pymoo.multi_objective.nsga3:Nsga3",
        "spea2": "pipefront.solvers.pymoo.multi_objective.spea2:Spea2",
        "sms-emoa": "pipefront.solvers.pymoo.multi_objective.sms_emoa:SmsEmoa",
        "moead": "pipefront.solvers.pymoo.multi_objective.moead:Moead",
        "age-moea": "pipefront.solvers.pymoo.multi_objective.age_moea:AgeMoea",
        "rvea": "pipefront.solvers.pymoo.multi_objective.rvea:Rvea",
        "deap-ga": "pipefront.solvers.deap.ga:DeapGa",
        "deap-nsga2": "pipefront.solvers.deap.nsga2:DeapNsga2",
        "aco": "pipefront.solvers.pymoo.ants.aco:Aco",
        "na-aco": "pipefront.solvers.pymoo.ants.na_aco:NaAco",
        "gwo": "pipefront.solvers.pymoo.single_objective.gwo:Gwo",
        "ipopt": "pipefront.solvers.gradient.ipopt:Ipopt",
        "shortest-path": "pipefront.solvers.gradient.shortest_path:ShortestPath",
        "dp": "pipefront.solvers.exact.dp:Dp",
    },
)
