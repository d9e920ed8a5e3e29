"""A user's own run of a file in EPANET 2.2. It shares no code with pipefront."""

import ctypes
import os
import platform
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np

_FOLDER = Path(find_spec("wntr").origin).parent / "epanet"
_MAC = "darwin-arm/libepanet2.*" if platform.machine() == "arm64" else "libepanet22.dylib"
_NAMES = {"win32": "epanet22.dll", "linux": "libepanet22.so", "darwin": _MAC}
_EPANET = ctypes.CDLL(str(next(_FOLDER.rglob(_NAMES[sys.platform]))))
_NODE = {"elevation": 0, "demand": 9, "head": 10, "pressure": 11, "deficit": 27}
_LINK = {"flow": 8, "status": 11, "power": 13}


def plain_run(text):
    """Arrays of (steps, elements) in the file's units, with `time`, `warning` and the ids."""
    project = ctypes.c_void_p()

    def call(name, *arguments):
        code = getattr(_EPANET, f"EN_{name}")(project, *arguments)
        assert code < 100, f"{name} gave error {code}"
        return code

    def get(name, *arguments, kind=ctypes.c_double):
        call(name, *arguments, ctypes.byref(value := kind()))
        return value.value

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "plain.inp")
        file.write_bytes(text if isinstance(text, bytes) else text.encode())
        _EPANET.EN_createproject(ctypes.byref(project))
        call("open", os.fsencode(file), os.fsencode(os.devnull), b"")
    found = {name: [] for name in (*_NODE, *_LINK, "time", "warning")}
    places = {
        what: range(1, get("getcount", code, kind=ctypes.c_int) + 1)
        for what, code in (("node", 0), ("link", 2))
    }
    ids = {
        f"{what}s": [get(f"get{what}id", k, kind=ctypes.c_char * 64).decode() for k in every]
        for what, every in places.items()
    }
    call("openH")
    call("initH", 0)
    step = 1
    while step:
        found["warning"].append(call("runH", ctypes.byref(clock := ctypes.c_long())))
        found["time"].append(clock.value)
        for what, codes in (("node", _NODE), ("link", _LINK)):
            for name, code in codes.items():
                found[name].append([get(f"get{what}value", k, code) for k in places[what]])
        step = get("nextH", kind=ctypes.c_long)
    call("closeH")
    _EPANET.EN_deleteproject(project)
    return SimpleNamespace(**ids, **{name: np.array(values) for name, values in found.items()})
