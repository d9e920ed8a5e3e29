import numpy as np
import pytest
import rasterio
from map_layers import CORNER, plane, write_terrain

from pipefront.errors import InputError
from pipefront.networks.files import terrain
from pipefront.networks.inputs import Inputs


def levels(path, points, unit=None):
    with terrain.open_terrain(Inputs(path.parent).read(path.name), path.name, unit) as model:
        assert model.crs.to_epsg() == 32631
        return model.levels(CORNER + points)


@pytest.mark.parametrize("name", ["ground.tif", "ground.asc"])
def test_a_plane_is_read_exactly_across_the_tiles(tmp_path, monkeypatch, name):
    monkeypatch.setattr(terrain, "_TILE", 16)
    points = np.random.default_rng(0).uniform(-95, 495, (500, 2))
    assert levels(write_terrain(tmp_path / name), points) == pytest.approx(
        plane(*points.T), abs=1e-4
    )


@pytest.mark.parametrize("missing", [-9999, -3.4028e38, -32768, 0, np.nan])
def test_no_data_is_known_even_where_it_is_not_declared(tmp_path, missing):
    path = write_terrain(tmp_path / "a.tif", lambda x, y: np.where(x > 200, missing, 100.0))
    found = levels(path, np.array([[199.0, 0], [201, 0], [-101, 0]]))
    assert found == pytest.approx([100, np.nan, np.nan], nan_ok=True)


def test_levels_may_be_in_feet_and_a_coast_may_have_zeros(tmp_path):
    path = write_terrain(tmp_path / "a.tif", lambda x, y: np.where(x > 200, 0, 10.0))
    assert levels(path, np.array([[0.0, 0], [300, 0]]), "ft") == pytest.approx([3.048, 0])


@pytest.mark.parametrize(
    ("stated", "metres"),
    [
        ("cm", 0.01),
        ("Millimetres", 0.001),
        ("US survey foot", 0.3048),
        ("m a.s.l.", 1),
        ("dm", 0.1),
    ],
)
def test_levels_are_in_the_unit_that_the_file_states(tmp_path, stated, metres):
    path = write_terrain(tmp_path / "a.tif", lambda x, y: 0 * x + 30 / metres)
    with rasterio.open(path, "r+") as file:
        file.units = [stated]
    assert levels(path, np.zeros((1, 2))) == pytest.approx([30])


def test_a_unit_is_never_guessed(tmp_path):
    path = write_terrain(tmp_path / "a.tif", crs=2229)

    def level(unit):
        with terrain.open_terrain(path.read_bytes(), path.name, unit) as model:
            return model.levels(CORNER[None])

    with pytest.raises(InputError, match=r"coordinates are in feet.*`terrain_unit`"):
        level(None)
    assert [*level("m"), *level("coordinates")] == pytest.approx([100, 30.48], rel=1e-5)
    with rasterio.open(path, "r+") as file:
        file.units = ["cubits"]
    with pytest.raises(InputError, match="in 'cubits'"):
        level(None)


def test_an_alpha_band_marks_where_there_is_no_data(tmp_path):
    with rasterio.open(write_terrain(tmp_path / "a.tif")) as file:
        ground, profile = file.read(1), file.profile | {"count": 2}
    with rasterio.open(tmp_path / "b.tif", "w", alpha="YES", **profile) as file:
        file.write(np.stack([ground, np.broadcast_to(255 * (np.arange(60) < 30), ground.shape)]))
    found = levels(tmp_path / "b.tif", np.array([[100.0, 0], [300, 0]]))
    assert found == pytest.approx([102, np.nan], nan_ok=True)


def test_another_format_is_refused_whatever_its_name(tmp_path):
    (tmp_path / "a.tif").write_text('<VRTDataset rasterXSize="1" rasterYSize="1"></VRTDataset>')
    with pytest.raises(InputError, match=r"a.tif: this terrain model is damaged"):
        levels(tmp_path / "a.tif", np.zeros((1, 2)))
