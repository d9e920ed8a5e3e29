"""The former place of `PipeSizing`."""

from pipefront.problems.water.presets import PipeSizing as PipeSizing
