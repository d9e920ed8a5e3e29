"""The former place of `TankDesign`."""

from pipefront.problems.water.presets import TankDesign as TankDesign
