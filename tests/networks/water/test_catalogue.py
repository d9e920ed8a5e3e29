import pytest
from saved_files import TOWN, network, with_section

from pipefront.errors import InputError, InputWarning
from pipefront.networks.files.tables import read_table
from pipefront.networks.water.catalogue import read_catalogue

DARCY = with_section("Headloss D-W")
US = TOWN.replace("LPS", "GPM")


def catalogue(text, inp=TOWN):
    return read_catalogue(read_table(text.encode(), "pipes.csv"), network(inp))


@pytest.mark.filterwarnings("error")
def test_sizes_come_in_order_and_in_si():
    found = catalogue(
        "Name,Diameter (in),Price ($/ft),roughness\nbig,12,3.048,140\nsmall,6,6.096,130"
    )
    assert (found.names, list(found.diameter)) == (["small", "big"], [0.1524, 0.3048])
    assert list(found.price) == pytest.approx([20, 10])


@pytest.mark.parametrize(
    ("text", "inp", "message"),
    [
        ("diameter (mm),cost\n0.2,10\n0.3,20", TOWN, "line 2: .* metres under a heading in mm"),
        ("diameter (m),cost\n200,10\n300,20", TOWN, "line 3: .* mm under a heading in m"),
        ("diameter,cost\n200,10", TOWN, r"'diameter \(mm\)'"),
        ("diameter (in),cost\n8,10", US, r"'cost \(per ft\)'"),
        ("diameter (mm),cost\n200,-1", TOWN, "negative"),
        ("diameter (mm),cost,roughness\n200,10,130", DARCY, "Darcy-Weisbach"),
        ("diameter (mm),cost,roughness (mm)\n200,10,130", DARCY, "line 2: .*Darcy-Weisbach"),
        ("diameter (mm),cost,roughness\n200,10,0.1", TOWN, "line 2: .*Hazen-Williams"),
    ],
    ids=lambda value: value[:30],
)
def test_slips_that_are_refused(text, inp, message):
    with pytest.raises(InputError, match=message):
        catalogue(text, inp)


@pytest.mark.parametrize(
    ("text", "inp", "message"),
    [
        ("diameter (mm),cost\n300,9\n200,10", TOWN, "line 2: the pipe of 300 mm is cheaper"),
        ("diameter (mm),cost\n200,9\n200,10", TOWN, "listed twice"),
        ("diameter (mm),cost\n8,9\n12,10", TOWN, "Check the unit"),
        ("diameter (mm),cost,roughnes\n200,9,100", TOWN, "'roughnes' is not used"),
        ("diameter (mm),cost\n200,9", DARCY, "roughness of 130 .*Darcy-Weisbach"),
    ],
    ids=lambda value: value[:30],
)
def test_slips_that_get_a_warning(text, inp, message):
    with pytest.warns(InputWarning, match=message):
        catalogue(text, inp)
