"""The `problem:` block of a sewer-sizing study."""

from typing import Literal

from pipefront.problems.sewers.settings import TreeSettings


class SewerSizingSettings(TreeSettings):
    kind: Literal["sewer-sizing"]
    network: str
    """A table of pipes, or a SWMM file."""
    routing: Literal["steady", "swmm"] = "steady"
    hydrographs: str | None = None
    """Beside a table, in place of its flows: a table of `node`, `time` and `flow`."""
