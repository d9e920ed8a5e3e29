"""The keys of a `problem:` block that every study of a pressurised network has."""

from typing import Literal

from pipefront.problems.water.load_cases.settings import CaseSettings
from pipefront.problems.water.period.energy import EnergySettings
from pipefront.problems.water.period.extended import PeriodSettings
from pipefront.problems.water.period.reliability import ReliabilitySettings
from pipefront.problems.water.period.water_age import AgeSettings
from pipefront.problems.water.verification.limits import Allowances


class WaterSettings(Allowances, EnergySettings, AgeSettings, PeriodSettings, CaseSettings):
    kind: str
    network: str
    """An EPANET file."""
    min_pressure: str | None = None
    """At every junction and step. Also the base of the resilience indices."""
    node_data: str | None = None
    pipe_data: str | None = None
    reliability: ReliabilitySettings = ReliabilitySettings()
    engine: Literal["auto", "epanet"] = "auto"
    """`auto` takes the compiled kernel wherever it covers the network."""
