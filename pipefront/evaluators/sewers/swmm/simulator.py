"""Simulations of versions of one SWMM model, and the extremes that each reached."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pipefront.arrays import Floats
from pipefront.evaluators.sewers.swmm.processes import SwmmError, SwmmProcess, swmm_process
from pipefront.lazy import lazy
from pipefront.networks.files.inp import Inp
from pipefront.networks.files.text import legible
from pipefront.networks.sewers.swmm.model import SwmmModel
from pipefront.networks.sewers.swmm.options import runnable, uses_file, with_options

_MODEL, _RUNOFF = "design.inp", "design.runoff"
_LEAST_FLOOD = 0.001
"""What a node counts for (m³) if SWMM lists it as flooded, however little it spills."""


class NodePeaks(NamedTuple):
    """Per node, in SI."""

    head: Floats
    """The highest level of its water."""
    rim: Floats
    inflow: Floats
    """The peak of all that reaches it."""
    lateral: Floats
    """The peak of what reaches it from outside the sewer."""
    spill: Floats
    """The peak rate of flooding."""
    volume: Floats
    lateral_volume: Floats
    flooding: Floats
    """The volume that spills, whether or not it ponds and returns."""
    time_flooded: Floats
    time_of_peak: Floats


class LinkPeaks(NamedTuple):
    """Per link, its peaks in SI. They are magnitudes."""

    flow: Floats
    velocity: Floats
    depth: Floats


@dataclass(frozen=True)
class SwmmRun:
    """What the model lacks has zeros, and a run that failed has NaN throughout."""

    nodes: NodePeaks
    links: LinkPeaks
    continuity: float = math.nan
    """What entered less what left or remained, as a share of what entered."""
    steps: int = 0
    whole: bool = False
    """Whether it ran to the file's end."""
    duration: float = 0.0
    """Of the file's whole run, in seconds."""
    version: str = ""
    warnings: list[str] = field(default_factory=list)
    error: SwmmError | None = None

    def checked(self) -> "SwmmRun":
        """Raises SWMM's error, if it gave one."""
        if self.error:
            raise self.error
        return self


@dataclass(frozen=True)
class Draft:
    """Short cuts that make a run cheaper. What they give is a guide for a search, and no result."""

    until: float = math.inf
    """Stop after this second, as soon as nothing is flooding."""
    step: float | None = None
    """The longest routing step. SWMM shortens it wherever stability asks."""
    flooding: float = math.inf
    """Stop once more than this volume has been lost by flooding."""
    replay: bool = False
    """Whether to use stored runoff, where that is all that the catchments send the sewer."""
    patience: float = math.inf
    """Stop after this much time on the clock."""


class Simulator:
    """Runs versions of a model's `text`, and gives the results of the named nodes and links."""

    def __init__(
        self,
        model: SwmmModel,
        files: Mapping[str, bytes],
        nodes: Sequence[str] | None = None,
        links: Sequence[str] | None = None,
    ) -> None:
        """`files` are those that the model names, to lie beside it."""
        self.model, self.text, self._files = model, runnable(model), files
        self._duration = model.duration
        self.nodes = model.nodes if nodes is None else list(nodes)
        self.links = model.links if links is None else list(links)

    def verify(self) -> SwmmRun:
        """The whole run, in a process that has done nothing else."""
        return self._run(self.text, Draft(), fresh=True)

    def run(self, text: Inp, draft: Draft | None = None) -> SwmmRun:
        """Without a draft, this has the hydraulics of `verify`. Pollutants cannot change those."""
        draft = draft or Draft()
        text = with_options(text, IGNORE_QUALITY="YES")
        if step := draft.step:
            text = with_options(text, ROUTING_STEP=step, VARIABLE_STEP=0.75, REPORT_STEP="1:00:00")
        if draft.replay and self.runoff:
            text.lines.append(f"[FILES]\nUSE RUNOFF {_RUNOFF}\n")
        return self._run(text, draft)

    @lazy
    def runoff(self) -> bytes | None:
        """SWMM's file of the catchments' runoff, where that is all that they send the sewer.

        Groundwater trades with the sewer's own levels, an outfall may drain onto a catchment, and
        the file does not hold what the drains of LID units deliver.
        """
        model = self.model
        catchments = {row.fields[0].upper() for row in model.rows("SUBCATCHMENTS")}
        onto_land = any(row.fields[-1].upper() in catchments for row in model.rows("OUTFALLS"))
        coupled = model.rows("GROUNDWATER", "LID_USAGE") or onto_land
        if coupled or uses_file(model, "RUNOFF") or not catchments:
            return None
        text = with_options(self.text, IGNORE_QUALITY="YES", IGNORE_ROUTING="YES")
        text.lines.append(f"[FILES]\nSAVE RUNOFF {_RUNOFF}\n")
        with swmm_process() as process:
            process.stage({_RUNOFF: b""})
            self._ask(process, text, Draft())
            return process.collect(_RUNOFF)

    def _run(self, text: Inp, draft: Draft, fresh: bool = False) -> SwmmRun:
        try:
            with swmm_process(fresh) as process:
                answer = self._ask(process, text, draft)
        except SwmmError as error:
            line = re.search(r" at line (\d+)", error.message)
            message = f"SWMM cannot run this model: {error.message.rstrip(':.')}. Correct it."
            fault = SwmmError(message, text.name, int(line[1]) if line else None)
            return SwmmRun(
                NodePeaks(*np.full((len(NodePeaks._fields), len(self.nodes)), np.nan)),
                LinkPeaks(*np.full((len(LinkPeaks._fields), len(self.links)), np.nan)),
                error=fault,
            )
        length, flow = self.model.length_unit, self.model.flow_unit
        nodes = NodePeaks(
            *_in_si(answer.pop("nodes"), [length] * 2 + [flow] * 3 + [length**3] * 3 + [1, 1])
        )
        np.maximum(nodes.flooding, _LEAST_FLOOD * (nodes.time_flooded > 0), out=nodes.flooding)
        return SwmmRun(
            nodes, LinkPeaks(*_in_si(answer.pop("links"), [flow, length, length])), **answer
        )

    def _ask(self, process: SwmmProcess, text: Inp, draft: Draft) -> dict[str, Any]:
        lines = (line.rstrip("\r\n") for line in text.lines)
        process.stage({**self._files, _MODEL: legible("\n".join(lines) + "\n").encode()})
        if draft.replay and self.runoff:
            process.stage({_RUNOFF: self.runoff})
        return process.ask(
            {
                "model": _MODEL,
                "nodes": self.nodes,
                "links": self.links,
                "until": draft.until,
                "flooding": draft.flooding / self.model.length_unit**3,
                "patience": draft.patience,
            },
            self._duration,
        )


def _in_si(rows: list[Any], units: list[float]) -> Floats:
    table = np.array([row or [0.0] * len(units) for row in rows]).reshape(-1, len(units))
    return np.ascontiguousarray((table * units).T)
