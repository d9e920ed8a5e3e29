"""EPANET's two libraries: 2.3 from `epanet-plus`, and 2.2 from inside WNTR."""

import ctypes
import os
import platform
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import epanet

from pipefront.errors import InputError

LIBRARY = ctypes.CDLL(epanet.__file__)

# Under WNTR's folder `epanet/libepanet`.
_EPANET22 = {
    "win32": "windows-x64/epanet22.dll",
    "darwin": "darwin-x64/libepanet22.dylib",
    "darwin arm64": "darwin-arm/libepanet2.dylib",
    "linux": "linux-x64/libepanet22.so",
}


@cache
def epanet22_library() -> ctypes.CDLL | None:
    """EPANET 2.2, if WNTR has it for this computer. WNTR itself takes seconds to import."""
    spec = find_spec("wntr")
    place = _EPANET22.get(f"{sys.platform} {platform.machine()}") or _EPANET22.get(sys.platform)
    if not (spec and spec.origin and place):
        return None
    try:
        return ctypes.CDLL(str(Path(spec.origin).parent / "epanet/libepanet" / place))
    except OSError:
        return None


def version(library: ctypes.CDLL) -> str:
    """Such as `EPANET 2.3`."""
    code = ctypes.c_int()
    library.EN_getversion(ctypes.byref(code))
    return f"EPANET {code.value // 10_000}.{code.value // 100 % 100}"


def c_path(path: Path | str) -> bytes:
    """A file's name as C's `fopen` takes it. On Windows that is not UTF-8, but the code page."""
    if sys.platform != "win32" or str(path).isascii():
        return os.fsencode(path)
    short = ctypes.create_unicode_buffer(32_768)
    ctypes.windll.kernel32.GetShortPathNameW(str(Path(path).parent), short, len(short))
    return in_code_page([Path(path), Path(short.value or Path(path).parent, Path(path).name)])


def in_code_page(names: list[Path], codec: str = "mbcs") -> bytes:
    """The first of a file's names that the code page can spell."""
    for name in names:
        try:
            return str(name).encode(codec)
        except UnicodeEncodeError:
            continue
    raise InputError(
        f"EPANET cannot open files in {names[0].parent}, for the letters in its name. "
        "Set the environment variable TEMP to a folder such as C:\\Temp."
    )
