"""The `problem:` block of a sewer-sizing study."""

from typing import Literal

from pydantic import Field

from pipefront.problems.sewers.settings import TreeSettings
from pipefront.settings import Several


class SewerSizingSettings(TreeSettings):
    kind: Literal["sewer-sizing"]
    network: str
    """A table of pipes, or a SWMM file."""
    routing: Literal["steady", "swmm"] = "steady"
    hydrographs: str | None = None
    """Beside a table, in place of its flows: a table of `node`, `time` and `flow`."""
    pipes: Several[str] | None = Field(None, min_length=1)
    """The conduits to lay anew: ids, patterns or `tag:NAME`. By default, all that can be."""
    existing_flooding: Literal["fails", "allowed"] = "fails"
    """Whether nodes that no new pipe leaves may go on flooding as they do in the SWMM file."""
