import geopandas
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from map_layers import CORNER, UTM, plane, write_layer, write_terrain
from pyproj import Transformer

from pipefront.errors import InputError, InputWarning
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.street_graph import MapPoint, StreetSettings
from pipefront.networks.sewers.streets.graph import read_streets
from pipefront.networks.sewers.streets.site import ends_of, parts_of, stretches

MAIN = [(0, 0), (300, 0)]
PEOPLE = {"layer": "houses.geojson", "people": "people", "per_person": "86.4 L/d"}


@pytest.fixture
def graph(tmp_path):
    def read(streets, crs=UTM, ground=plane, outlet=(0, 0), **keys):
        write_layer(tmp_path / "streets.gpkg", streets, crs)
        write_terrain(tmp_path / "terrain.tif", ground)
        x, y = Transformer.from_crs(UTM, crs or UTM, always_xy=True).transform(*(CORNER + outlet))
        keys = StreetSettings(terrain="terrain.tif", **keys)
        return read_streets(keys, "streets.gpkg", [MapPoint(x=x, y=y)], 0.013, Inputs(tmp_path))

    return read


def manholes(base):
    return sorted(map(tuple, (base.sewer.coordinates - CORNER).round(1).tolist()))


def test_streets_are_split_where_they_cross_touch_or_nearly_meet(graph):
    crossing, short, long = [(50, -40), (50, 40)], [(120, 0.8), (120, 50)], [(200, -0.9), (200, 50)]
    in_pieces = [[(0, 0), (30, 0)], [(300, 0), (30, 0)], [(10, 0), (90, 0)]]
    base = graph([*in_pieces, crossing, short, long])
    ends = [(0, 0), (300, 0), (50, -40), (50, 40), (120, 50), (200, 50)]
    assert manholes(base) == sorted([*ends, (50, 0), (120, 0), (200, 0)])
    assert base.sewer.length.sum() == pytest.approx(300 + 80 + 50 + 50, abs=0.01)


def test_manholes_stand_at_bends_and_at_the_spacing_and_pipes_keep_their_shapes(graph):
    base = graph([[(0, 0), (45, 3), (90, 0), (90, 200)]], manhole_spacing="95 m")
    assert manholes(base) == [(0, 0), (90, 0), (90, 66.7), (90, 133.3), (90, 200)]
    last = np.flatnonzero(base.outlet[base.sewer.end])[0]
    assert (base.sewer.shapes[last] - CORNER).tolist() == [[90, 0], [45, 3], [0, 0]]
    assert base.sewer.length[last] == pytest.approx(2 * np.hypot(45, 3), abs=1e-3)


def test_a_dip_gets_a_manhole_and_the_ground_is_known_between_them(graph):
    def valley(x, y):
        return 100 + 0.1 * np.abs(x - 35)

    sewer = graph([[(-5, 0), (95, 0)]], ground=valley, outlet=(-5, 0)).sewer
    assert sewer.ground.tolist() == [106, 100, 104]
    assert sewer.profiles[0].tolist() == [[10 * k, 106 - k] for k in range(7)]


def test_a_ring_and_an_outlet_off_the_streets(graph):
    turn = np.linspace(0, 2 * np.pi, 61)[:-1]
    ring = np.c_[100 + 8 * np.cos(turn), 8 * np.sin(turn)].tolist()
    base = graph([[(0, 0), (92, 0)], [*ring, ring[0]]], outlet=(40, -30), bend_angle=180)
    assert (base.sewer.start != base.sewer.end).all()
    assert {(40, 0), (40, -30)} < set(manholes(base))
    assert (base.sewer.coordinates[base.outlet] - CORNER).tolist() == [[40, -30]]


@pytest.mark.parametrize("crs", [4326, 3857, "+proj=utm +zone=31 +datum=WGS84 +units=ft"])
def test_lengths_and_levels_are_the_same_in_any_reference_system(graph, crs):
    sewer = graph([MAIN], crs, manhole_spacing="110 m").sewer
    assert sewer.length == pytest.approx([100] * 3, abs=0.01)
    assert sewer.ground == pytest.approx([106, 104, 102, 100], abs=0.002)
    assert sewer.us == ("ft" in str(crs))


def test_each_load_enters_the_nearest_pipe_and_a_far_one_is_named(graph, tmp_path):
    houses = [(10, 20), (90, -5), (250, 30), (150, 180)]
    write_layer(tmp_path / "houses.geojson", houses, 4326, people=[1, 2, 4, 8])
    with pytest.warns(
        InputWarning, match=r"feature 4 is 180 m from a sewer at \(500150.0, 5600180"
    ):
        base = graph([MAIN], loads=PEOPLE)
    assert base.sewer.people.tolist() == [4, 8, 3]
    assert base.sewer.inflow == pytest.approx([4e-6, 8e-6, 3e-6])
    assert base.doubts["fault"] == ["feature 4 is 180 m from a sewer"]


def test_outlines_and_lines_carry_loads_too(graph, tmp_path):
    shapes = [
        shapely.box(*np.add(CORNER, [[240, 10], [260, 30]]).ravel()),
        shapely.LineString(CORNER + MAIN),
    ]
    features = geopandas.GeoDataFrame({"q_lps": [1.0, 3.0]}, geometry=shapes, crs=UTM)
    features.to_file(tmp_path / "loads.gpkg")
    base = graph([MAIN], loads={"layer": "loads.gpkg", "inflow": "q_lps"})
    assert base.sewer.inflow == pytest.approx([2e-3, 1e-3, 1e-3])
    features[:1].to_file(tmp_path / "roofs.gpkg")
    base = graph([MAIN], loads={"layer": "roofs.gpkg", "runoff_coefficient": 0.9})
    assert base.sewer.catchment == pytest.approx([360, 0, 0])


def test_a_street_that_does_not_connect_is_named_where_it_stops(graph):
    streets = [MAIN, [(100, 60), (100, 4)]]
    with pytest.raises(InputError, match=r"feature 2, .* 4.0 m short at \(500100.0, 5600004.0\)"):
        graph(streets)
    with pytest.warns(InputWarning, match="They get no sewer"):
        assert graph(streets, unconnected_streets="omitted").sewer.length.sum() == 300
    assert graph(streets, snap_distance="5 m").sewer.length.sum() == pytest.approx(360)
    with pytest.raises(InputError, match="most streets do not connect"):
        graph(streets, outlet=(100, 60))


def test_levels_that_cannot_be_metres_need_their_unit(graph):
    def in_centimetres(x, y):
        return 100 * (plane(x, y) - 90)

    with pytest.raises(InputError, match=r"would climb by 200%. Give `terrain_unit`"):
        graph([MAIN], ground=in_centimetres)
    assert graph([MAIN], ground=in_centimetres, terrain_unit="cm").sewer.ground[0] == 16


def test_too_many_pipes_are_refused_before_any_is_made(graph):
    with pytest.raises(InputError, match="need over 20,000 pipes"):
        graph([[(0, 0), (150_000, 0)]], manhole_spacing="5 m")


def test_missing_ground_is_named_with_its_place(graph):
    with pytest.raises(InputError, match=r"off the terrain at \(500600.0, 5600000.0\)"):
        graph([[(0, 0), (600, 0)]])

    def holed(x, y):
        return np.where(np.abs(x - 200) < 10, -9999, plane(x, y))

    with pytest.raises(InputError, match=r"on no data at \(500200.0, 5600000.0\)"):
        graph([MAIN], ground=holed)
    with pytest.warns(InputWarning, match="cover is not checked between manholes .* on no data"):
        graph([MAIN], ground=holed, manhole_spacing="150 m")


def test_other_faults_say_what_to_change(graph, tmp_path):
    write_layer(tmp_path / "houses.geojson", [(10, 20)], 4326, peple=[1])
    with pytest.raises(InputError, match=r"loads.people: .*Did you mean 'peple'"):
        graph([MAIN], loads=PEOPLE)
    with pytest.raises(InputError, match=r"outlet: .* far from the streets, which lie between"):
        graph([MAIN], outlet=(5e4, 0))
    with pytest.raises(InputError, match="feature 2 is a point"):
        graph([MAIN, (3, 4)])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_a_shakily_drawn_grid_has_the_grids_junctions(seed):
    """Each block's side is drawn alone, and misses its corners by up to half a metre."""
    corners = np.array([(x, y) for x in range(3) for y in range(3)]) * 80.0
    sides = np.array(
        [(a, b) for a in corners for b in corners if (b - a).tolist() in ([80, 0], [0, 80])]
    )
    drawn = sides + np.random.default_rng(seed).uniform(-0.35, 0.35, sides.shape)
    lines = stretches(shapely.linestrings(drawn + CORNER), 1.5)
    points, ends = ends_of(lines)
    assert not parts_of(ends, len(points)).any()
    assert sorted(np.bincount(ends.ravel())) == [3, 3, 3, 3, 4]
    assert shapely.length(lines).sum() == pytest.approx(12 * 80, abs=8)
