"""Designs of a pressurised network, with their hydraulics."""

from abc import ABC, abstractmethod
from dataclasses import replace

from pipefront.arrays import Array, Bools, Floats
from pipefront.evaluators.water.hydraulics import States
from pipefront.lazy import lazy
from pipefront.networks.water.network import WaterNetwork
from pipefront.problems.expressions.scope import Scope
from pipefront.problems.metrics import Batch

_US_HEADS = {"pressure": "psi", "head": "ft", "elevation": "ft", "headloss": "ft"}


class WaterBatch(Batch, ABC):
    """What the metrics of junctions and pipes draw on. Nothing is simulated until they ask."""

    network: WaterNetwork

    @abstractmethod
    def solve(self) -> States: ...

    @abstractmethod
    def cost(self) -> Floats: ...

    @abstractmethod
    def min_pressure(self) -> Floats:
        """Per junction, or one for all: the base of the resilience indices."""

    @lazy
    def states(self) -> States:
        return self.solve()

    @lazy
    def link_diameter(self) -> Floats:
        """(designs, links)."""
        return self.network.diameter[None].repeat(len(self), axis=0)

    def end_diameters(self) -> tuple[Floats, Floats]:
        """(designs, pipes), at each pipe's start and at its end."""
        return self["diameter"], self["diameter"]

    def of_pipes(self, per_link: Array) -> Array:
        pipes = self.network.pipes
        return per_link if len(pipes) == per_link.shape[-1] else per_link.take(pipes, axis=-1)

    def failed(self) -> Bools:
        return ~self.states.converged if "states" in vars(self) else super().failed()

    def times(self) -> Floats:
        return self.states.time


def water_elements(network: WaterNetwork) -> dict[str, list[str]]:
    return {"junction": network.junctions, "pipe": [network.links[k] for k in network.pipes]}


def in_file_units(scope: Scope, network: WaterNetwork) -> Scope:
    """On a network in US units, a bare pressure or head would mislead."""
    if not network.units.us:
        return scope
    strict = {n: replace(scope.names[n], unit=u, needs_unit=True) for n, u in _US_HEADS.items()}
    return replace(scope, names={**scope.names, **strict})
