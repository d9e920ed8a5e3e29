"""EPANET's functions, callable from kernels. Each takes a toolkit first.

A toolkit holds a project's handle and the addresses of its library's functions. So one compiled
loop serves both versions of EPANET, and can be cached on disk.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pipefront.arrays import Floats
from pipefront.evaluators.compiled.compiling import inlined
from pipefront.networks.water.toolkit import Project

Toolkit = tuple[int, ...]

CLOCK = np.dtype(ctypes.c_long)
"""The type of EPANET's times, which differs between platforms."""
_KINDS = {
    "a": types.uintp,
    "i": types.intc,
    "l": types.Integer.from_bitwidth(8 * CLOCK.itemsize),
    "d": types.float64,
}
_NAMES: list[str] = []


def _external(name: str, arguments: str = "") -> Any:
    """A function of a toolkit, then of `a`ddresses, `i`nts, `l`ongs and `d`oubles.

    It returns EPANET's code: 0, a warning below 100, or an error.
    """
    _NAMES.append(name)
    place, kinds = len(_NAMES), [_KINDS[letter] for letter in arguments]

    @intrinsic
    def call(_: Any, toolkit: Any, *given: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            parts = zip(cgutils.unpack_tuple(builder, values[1]), given, kinds, strict=True)
            passed = [builder.extract_value(values[0], 0)]
            passed += [context.cast(builder, *part) for part in parts]
            shape = ir.FunctionType(ir.IntType(32), [value.type for value in passed])
            address = builder.extract_value(values[0], place)
            return builder.call(builder.inttoptr(address, shape.as_pointer()), passed)

        return types.intc(toolkit, types.StarArgTuple.from_types(given)), generate

    return call


get_node = _external("getnodevalue", "iia")
get_link = _external("getlinkvalue", "iia")
get_statistic = _external("getstatistic", "ia")
set_node = _external("setnodevalue", "iid")
set_link = _external("setlinkvalue", "iid")
set_demand = _external("setbasedemand", "iid")
set_premise = _external("setpremisevalue", "iid")
set_ends = _external("setlinknodes", "iii")
set_tank = _external("settankdata", "idddddda")
set_control = _external("setcontrol", "iiidid")
set_option = _external("setoption", "id")
set_time = _external("settimeparam", "il")
open_solver = _external("openH")
initialise = _external("initH", "i")
run = _external("runH", "a")
advance = _external("nextH", "a")
close_solver = _external("closeH")
initialise_quality = _external("initQ", "i")
run_quality = _external("runQ", "a")
advance_quality = _external("nextQ", "a")


def toolkit_of(project: Project) -> Toolkit:
    functions = (getattr(project.library, f"EN_{name}") for name in _NAMES)
    return tuple(ctypes.cast(x, ctypes.c_void_p).value or 0 for x in (project.handle, *functions))


@inlined
def node_value(toolkit: Toolkit, node: int, code: int, scratch: Floats) -> float:
    get_node(toolkit, node, code, scratch.ctypes.data)
    return scratch[0]


@inlined
def link_value(toolkit: Toolkit, link: int, code: int, scratch: Floats) -> float:
    get_link(toolkit, link, code, scratch.ctypes.data)
    return scratch[0]
