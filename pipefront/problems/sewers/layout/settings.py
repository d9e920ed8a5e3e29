"""The `problem:` block of a sewer-layout study."""

from typing import Literal

from pydantic import Field

from pipefront.networks.sewers.streets.settings import Point, StreetSettings
from pipefront.problems.sewers.settings import SewerSettings
from pipefront.settings import Several


class SewerLayoutSettings(StreetSettings, SewerSettings):
    kind: Literal["sewer-layout"]
    network: str
    """A table of every street's pipe, listed either way round, with any `inflow` of its own.

    With `terrain`, a layer of the streets' centre lines.
    """
    outlet: Several[str | Point] = Field(min_length=1)
    """The node, or nodes, to which the sewer may drain. On a layer of streets, `{x, y}`."""
    node_loads: str | None = None
    """A table of `node` and `inflow`, as well as the pipes' own loads or in their place."""
    fixed_direction: Several[str] = []
    """The pipes that must run from their `from` to their `to`."""
