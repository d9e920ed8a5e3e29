"""The files of map layers and terrain models, which the libraries of the extra `gis` read."""

import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path, PurePath

from pipefront.errors import InputError
from pipefront.networks.files.workbook import split_sheet

_MOST_UNZIPPED = 100_000_000
_WORLD_FILES = (".prj", ".tfw", ".wld")
_COMPANIONS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".asc": (".prj",),
    ".tif": _WORLD_FILES,
    ".tiff": _WORLD_FILES,
}


class Accompanied(bytes):
    """The content of a file, with that of the files that belong beside it, by their suffixes."""

    companions: dict[str, bytes]


def suffix_of(name: str) -> str:
    return PurePath(split_sheet(name)[0]).suffix.lower()


def is_layer(name: str) -> bool:
    return suffix_of(name) in (".gpkg", ".shp", ".zip", ".geojson", ".json")


def companion_names(name: str) -> list[str]:
    """Those that a file may have, such as a shapefile's `.dbf`, in the case of its own suffix."""
    stem, _, own = name.rpartition(".")
    return [
        stem + (s.upper() if own.isupper() else s) for s in _COMPANIONS.get(suffix_of(name), ())
    ]


def accompanied(content: bytes, companions: dict[str, bytes]) -> bytes:
    """`companions` are by name."""
    if not companions:
        return content
    whole = Accompanied(content)
    whole.companions = {suffix_of(name): data for name, data in companions.items()}
    return whole


def unzipped(content: bytes, name: str) -> bytes:
    """The one shapefile in a zip file, with its companions."""
    try:
        with zipfile.ZipFile(BytesIO(content)) as archive:
            members = {m.filename.lower(): m for m in archive.infolist()}
            shapes = [n for n in members if n.endswith(".shp") and not n.startswith("__macosx/")]
            own = [n for shape in shapes for n in (shape, *companion_names(shape)) if n in members]
            fits = len(shapes) == 1 and sum(members[n].file_size for n in own) <= _MOST_UNZIPPED
            files = {n: archive.read(members[n]) for n in own if fits}
    except Exception:  # A damaged file fails in many ways.
        raise InputError("this zip file is damaged or locked. Zip it again.", name) from None
    if len(shapes) != 1:
        raise InputError(f"this holds {len(shapes)} shapefiles. Zip or name just one.", name)
    if not files:
        raise InputError(f"unzipped, this is over {_MOST_UNZIPPED // 10**6} MB. Clip it.", name)
    return accompanied(files.pop(shapes[0]), files)


def has_gis() -> bool:
    return all(map(find_spec, ("geopandas", "pyogrio", "shapely", "rasterio", "ezdxf")))


def require_gis(name: str) -> None:
    if not has_gis():
        message = 'map layers need the extra `gis`. Install it with: pip install "pipefront[gis]"'
        raise InputError(message, name)


@contextmanager
def on_disk(content: bytes, suffix: str) -> Iterator[Path]:
    """A copy with its companions, under a plain name. GDAL may write beside what it opens."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for ending, data in {**getattr(content, "companions", {}), suffix: content}.items():
            Path(folder, f"layer{ending}").write_bytes(data)
        yield Path(folder, f"layer{suffix}")
