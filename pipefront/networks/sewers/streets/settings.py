"""The keys of a layout that is made from map layers."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pipefront.settings import Settings


class Point(Settings):
    """A place in the reference system of the streets."""

    x: float
    y: float


class Loads(Settings):
    """A layer whose features each load the nearest sewer."""

    layer: str
    """Buildings as points or outlines, or lines whose load is spread along them."""
    people: str | None = None
    """The column that counts each feature's people, or one number for all."""
    per_person: str | None = None
    """The mean flow of each, such as `200 L/d`."""
    inflow: str | None = None
    """The column of each feature's own mean flow, or one flow for all, such as `0.01 L/s`."""
    runoff_coefficient: str | None = None
    """For `rainfall`: the column of each feature's coefficient, or one for all."""
    area: str | None = None
    """The column of the area that it applies to, or one for all. By default, an outline's own."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.people is None) != (self.per_person is None):
            raise ValueError("give `people` and `per_person` together.")
        if self.area and not self.runoff_coefficient:
            raise ValueError("an `area` needs its `runoff_coefficient`. Add it.")
        if not (self.people or self.inflow or self.runoff_coefficient):
            raise ValueError("give `people` with `per_person`, `inflow` or `runoff_coefficient`.")
        return self


class StreetSettings(Settings):
    terrain: str | None = None
    """A GeoTIFF or ASCII grid of ground levels. With it, `network` is a layer of streets."""
    terrain_unit: str | None = None
    """The unit of the terrain's levels, or `coordinates`, where its file states none."""
    loads: Loads | None = None
    manhole_spacing: str = "100 m"
    """The longest pipe."""
    bend_angle: float = Field(30, gt=0, le=180)
    """A street that turns by more degrees than this gets a manhole there."""
    ground_tolerance: str = "1 m"
    """So does ground that lies farther than this above or below the line between two manholes."""
    snap_distance: str = "1.5 m"
    """A street that ends this near to another is joined to it."""
    unconnected_streets: Literal["fails", "omitted"] = "fails"
    """Whether streets that lead to no outlet are an error, or get no sewer."""
    service_distance: str = "100 m"
    """A building farther than this from a sewer is named in a warning."""
