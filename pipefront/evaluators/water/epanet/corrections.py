"""Where EPANET 2.3.5 departs from physics or from its own manual, and what puts it right.

Besides these, a project drops its disabled controls, and a run settles its tanks (see `steps`).
"""

from pipefront.networks.units import FOOT
from pipefront.networks.water.epanet_text import is_disabled
from pipefront.networks.water.network import WaterNetwork
from pipefront.networks.water.toolkit import Link, Option, Project

BRIM = 0.0005 * FOOT
"""A tank this near a limit is at it, as in EPANET 2.2."""


def correct(project: Project, network: WaterNetwork) -> None:
    # Read from a file, a power in kW is converted to horsepower twice. Set here, it is once.
    for pump, power in network.stated_powers.items():
        project.call("setlinkvalue", pump + 1, Link.STATED_POWER, power)
    # By default, an emitter under suction draws in water from nowhere.
    project.call("setoption", Option.BACKFLOW, 0.0)


def may_differ(network: WaterNetwork, duration: float) -> bool:
    """Whether the corrections can change a run."""
    return bool(
        (network.stated_powers and not network.units.us)
        or "emitters" in network.features
        or (duration and len(network.tanks))
        or any(row.section == "CONTROLS" and is_disabled(row) for row in network.rows)
    )
