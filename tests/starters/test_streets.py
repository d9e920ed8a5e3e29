import pytest
from map_layers import CORNER, write_layer, write_terrain

import pipefront
from pipefront.errors import InputError, InputWarning
from pipefront.starters.study import write_study

STREETS = [[(300, 0), (0, 0)], [(150, 0), (150, 90)]]


def test_the_terrain_the_buildings_and_the_lowest_end_are_found(tmp_path):
    write_terrain(tmp_path / "dem.tif")
    write_layer(tmp_path / "homes.gpkg", [(20, 10), (160, 70)], 4326, id=[7, 8], Residents=[3, 4])
    path = write_layer(tmp_path / "my streets.shp", STREETS)
    base = pipefront.load(write_study(str(path), tmp_path / "studies" / "a.yaml")).problem.base
    assert base.sewer.people.sum() == 7
    assert base.sewer.coordinates[base.outlet].tolist() == [CORNER.tolist()]


def test_streets_alone_give_a_study_that_asks_for_its_terrain(tmp_path):
    with pytest.warns(InputWarning, match="no terrain model"):
        study = write_study(str(write_layer(tmp_path / "a.geojson", STREETS, 4326)), tmp_path)
    with pytest.raises(InputError, match=r"terrain: cannot read"):
        pipefront.load(study)
    write_terrain(tmp_path / "terrain.tif")
    assert pipefront.load(study).problem.sewer.people.sum() == pytest.approx(20)
