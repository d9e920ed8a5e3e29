import unicodedata

import pytest

from pipefront.errors import InputError
from pipefront.networks.inputs import MAX_FILE_BYTES, Inputs


def test_paths_from_other_systems_are_found(tmp_path):
    folder = tmp_path / unicodedata.normalize("NFD", "réseau d'eau")
    folder.mkdir()
    (folder / "pipes.xlsx").write_bytes(b"content")
    assert Inputs(tmp_path).read("réseau d'eau\\pipes.xlsx#Steel") == b"content"


@pytest.mark.parametrize(
    ("name", "message"),
    [("towns.inp", "Did you mean 'town.inp'"), (".", "cannot read"), ("~no\0one/x", "cannot read")],
)
def test_a_wrong_path_is_named(tmp_path, name, message):
    (tmp_path / "town.inp").touch()
    with pytest.raises(InputError, match=message):
        Inputs(tmp_path).read(name)


def test_too_large_a_file_is_refused(tmp_path):
    with (tmp_path / "huge.inp").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="100 MB"):
        Inputs(tmp_path).read("huge.inp")
