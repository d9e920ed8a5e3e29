"""The files that a study names, read once and kept, so that the study can travel."""

import unicodedata
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path

from pipefront.errors import InputError
from pipefront.networks.files.layers_on_disk import accompanied, companion_names, suffix_of
from pipefront.networks.files.tables import Table, inline_table, read_table
from pipefront.networks.files.workbook import split_sheet

MAX_FILE_BYTES = 100_000_000


def read_bytes(path: Path) -> bytes:
    path = Path(split_sheet(str(path))[0])
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_FILE_BYTES
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)  # A pipe has no size.
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read '{path}': {reason}. {_remedy(path)}") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        limit = f"{MAX_FILE_BYTES // 10**6} MB"
        raise InputError(f"a file may have {limit}, and this is larger. Reduce it.", str(path))
    return data


def _remedy(path: Path) -> str:
    try:
        beside = {other.name.lower(): other.name for other in path.parent.iterdir()}
    except (OSError, ValueError):
        beside = {}
    near = get_close_matches(path.name.lower(), beside, n=1, cutoff=0.8)
    found = near and beside[near[0]] != path.name
    return f"Did you mean '{beside[near[0]]}'?" if found else "Check the path."


class Inputs:
    """File contents by the name that the study uses. Without a `home`, only `files` exist."""

    def __init__(
        self,
        home: Path | None,
        files: Mapping[str, bytes] | None = None,
        places: Mapping[str, Path] | None = None,
    ) -> None:
        self.places = places or {}
        """Where files are kept under other names, as they are in a results folder."""
        self.home = home
        self.files = dict(files or {})

    def read(self, name: str) -> bytes:
        """With any files that belong beside it, such as a shapefile's `.dbf`."""
        if name not in self.files:
            if self.home is None:
                raise InputError(f"'{name}' is not among the study's stored inputs.")
            self.files[name] = read_bytes(self.places.get(name) or _locate(self.home, name))
            for other in companion_names(name):
                if (path := self.places.get(other) or _locate(self.home, other)).is_file():
                    self.files[other] = read_bytes(path)
        beside = {
            other: self.files[other] for other in companion_names(name) if other in self.files
        }
        return accompanied(self.files[name], beside)

    def path(self, name: str) -> Path | None:
        """Where a file that was read lies on disk. None if it came from elsewhere."""
        if self.home is None:
            return None
        return Path(split_sheet(str(self.places.get(name) or _locate(self.home, name)))[0])

    def table(self, source: str | Sequence[Mapping[str, str]]) -> Table:
        """The table that a study names, or lists in place."""
        if isinstance(source, str):
            return read_table(self.read(source), source)
        return inline_table(source)


def names_table(text: str) -> bool:
    """For a key that takes either a file or something else, such as a formula."""
    return suffix_of(text) in (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")


def _locate(home: Path, name: str) -> Path:
    """Windows writes a path with backslashes, and macOS stores accents apart from their letters."""
    slashed = name.replace("\\", "/")
    for spelling in (name, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))):
        try:
            path = home / Path(spelling).expanduser()
            if Path(split_sheet(str(path))[0]).exists():
                return path
        except (OSError, RuntimeError, ValueError):  # Too long a name, or no such user.
            continue
    return home / name
