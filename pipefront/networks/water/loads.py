"""A condition that a pressurised network must bear."""

from ctypes import c_int, pointer
from dataclasses import dataclass, field

from pipefront.arrays import Bools
from pipefront.networks.water.network import LinkType, WaterNetwork
from pipefront.networks.water.toolkit import Link, Option, Project, Total

_CONSTANT_PATTERN = "pipefront-constant"
_SET_CLOSED = -1e10
_RULE_CLOSED = 2


@dataclass(frozen=True)
class Load:
    """Changes to the file's own condition. The default is none."""

    demand_multiplier: float = 1.0
    fire_flow: dict[str, float] = field(default_factory=dict)
    """m³/s by junction, constant, on top of its demand."""
    closed: tuple[str, ...] = ()
    times: tuple[float, ...] = ()
    """Seconds from the start at which to look; none for every hydraulic step."""
    start: float = 0.0
    """For an event, the time in the file's own run at which its patterns and clocks begin."""
    duration: float | None = None
    """How long the run lasts, if not as long as the file says. An instant is 0."""
    running: tuple[str, ...] = ()
    """Pumps that run at full speed throughout, whatever their patterns, controls and schedules."""

    def shut(self, network: WaterNetwork) -> Bools:
        """The links that are closed throughout."""
        shut = network.closed & ("controls" not in network.features)
        shut[[network.link_index[name] for name in self.closed]] = True
        return shut

    def apply(self, project: Project, network: WaterNetwork) -> None:
        multiplier = project.get("getoption", Option.DEMAND_MULTIPLIER) * self.demand_multiplier
        project.call("setoption", Option.DEMAND_MULTIPLIER, multiplier)
        if self.fire_flow:
            project.call("addpattern", _CONSTANT_PATTERN)
        for name, flow in self.fire_flow.items():
            base = flow / network.units.flow / multiplier
            project.call("adddemand", network.node_index[name] + 1, base, _CONSTANT_PATTERN, "")
        for name in self.closed:
            _close(project, network.link_index[name] + 1)


def _close(project: Project, link: int) -> None:
    """Close a link for good: no control or rule opens it again."""
    if project.get("getlinktype", link, returns="i") == LinkType.CHECK_VALVE:
        project.call("setlinktype", pointer(c_int(link)), LinkType.PIPE, 0)
    project.call("setlinkvalue", link, Link.INITIAL_STATUS, 0.0)
    if project.get("getlinktype", link, returns="i") == LinkType.PUMP:
        project.call("setlinkvalue", link, Link.SPEED_PATTERN, 0.0)
    for control in range(1, project.count(Total.CONTROLS) + 1):
        if project.get("getcontrol", control, returns="iidid")[1] == link:
            project.call("setcontrolenabled", control, 0)
    for rule in range(1, project.count(Total.RULES) + 1):
        _, *counts, _ = project.get("getrule", rule, returns="iiid")
        for branch, count in zip(("then", "else"), counts):
            for action in range(1, count + 1):
                if project.get(f"get{branch}action", rule, action, returns="iid")[0] == link:
                    project.call(
                        f"set{branch}action", rule, action, link, _RULE_CLOSED, _SET_CLOSED
                    )
