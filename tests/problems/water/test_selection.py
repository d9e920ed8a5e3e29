import pytest

from pipefront.errors import InputError
from pipefront.networks.files.inp import Inp
from pipefront.networks.water.network import read_network
from pipefront.problems.water.selection import select_junctions, select_links, select_pipes

NETWORK = b"""[JUNCTIONS]
A 0 1
B 0 0
B* 0 -2
C 0 0
[RESERVOIRS]
R 50
[PIPES]
1 R A 10 100 100
2 A B 10 100 100
3 B B* 10 100 100
[VALVES]
V B C 100 TCV 1
[DEMANDS]
C -1
C 0.5
[TAGS]
NODE B hydrant
LINK 2 hydrant
LINK V hydrant
"""


@pytest.fixture(scope="module")
def network():
    return read_network(Inp.read(NETWORK, "network.inp"))


@pytest.mark.parametrize(
    ("select", "selectors", "found"),
    [
        (select_junctions, ["has:demand"], ["A", "C"]),
        (select_junctions, ["C", "tag:hydrant"], ["B", "C"]),
        (select_junctions, ["B*"], ["B*"]),  # An id is never taken for a pattern.
        (select_junctions, ["?"], ["A", "B", "C"]),
        (select_pipes, ["tag:hydrant"], ["2"]),
        (select_links, ["tag:hydrant"], ["2", "V"]),
    ],
)
def test_elements_are_chosen_in_the_files_order(network, select, selectors, found):
    assert select(selectors, network) == found


@pytest.mark.parametrize(
    ("select", "selector", "message"),
    [
        (select_junctions, "has:demands", "Did you mean 'has:demand'"),
        (select_junctions, "tag:hydrants", "Did you mean 'hydrant'"),
        (select_junctions, "R", "unknown junction 'R'"),
        (select_pipes, "V", "unknown pipe 'V'"),
    ],
)
def test_a_selector_that_matches_nothing_is_an_error(network, select, selector, message):
    with pytest.raises(InputError, match=message):
        select([selector], network)
