"""The kinds of problem, by their name in a study."""

from pipefront.problems.problem import Problem
from pipefront.registry import Registry

KINDS: Registry[type[Problem]] = Registry(
    "problem kind",
    {
        "pipe-sizing": "pipefront.problems.water.system:PipeSizing",
        "tank-design": "pipefront.problems.water.system:TankDesign",
        "water-system": "pipefront.problems.water.system:WaterSystem",
        "sewer-sizing": "pipefront.problems.sewers.sizing.problem:SewerSizing",
        "sewer-upgrade": "pipefront.problems.sewers.upgrade.problem:SewerUpgrade",
        "sewer-layout": "pipefront.problems.sewers.layout.problem:SewerLayout",
    },
)
