import pytest
from swmm_models import CHAIN

from pipefront import InputError, InputWarning
from pipefront.networks.files.inp import Inp
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.swmm.companions import Companions
from pipefront.networks.sewers.swmm.model import SwmmModel


def companions(path, files):
    text = f'{CHAIN}rain FILE "{path}"\n'
    return Companions(SwmmModel(Inp.read(text.encode(), "models/town.inp")), Inputs(None, files))


@pytest.mark.parametrize(
    ("path", "stored"),
    [
        (r"data\rain.dat", "models/data/rain.dat"),
        (r"C:\data\rain.dat", "C:/data/rain.dat"),
        (r"\\office\share\rain.dat", "//office/share/rain.dat"),
        ("/data/rain.dat", "/data/rain.dat"),
    ],
)
def test_only_a_relative_path_starts_from_the_model(path, stored):
    assert companions(path, {stored: b"0 1"}).files == {"rain.dat": b"0 1"}


def test_a_file_from_another_computer_is_looked_for_beside_the_model():
    with pytest.warns(InputWarning, match="'rain.dat' beside the model is used"):
        assert companions(r"C:\data\rain.dat", {"models/rain.dat": b"0 1"}).files
    with pytest.raises(
        InputError, match=r"line 30: cannot read 'C:.data.rain.dat'.*put 'rain.dat'"
    ):
        companions(r"C:\data\rain.dat", {})


@pytest.mark.parametrize("name", ["design.dat", "aux.dat"])
def test_a_name_that_is_ours_or_a_device_s_is_changed(name):
    assert list(companions(name, {f"models/{name}": b""}).files) == [f"_{name}"]
