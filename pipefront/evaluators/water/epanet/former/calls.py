"""EPANET's functions, callable from kernels. Each takes a project's handle first."""

import ctypes
from typing import Any

import numpy as np
from llvmlite import binding
from numba import types

from pipefront.networks.water.toolkit import LIBRARY

CLOCK = np.dtype(ctypes.c_long)
"""The type of the times that EPANET writes, which differs between platforms."""
_ADDRESS, _INT, _DOUBLE = types.uintp, types.intc, types.float64


def external(name: str, *arguments: Any) -> Any:
    """Link by name rather than by address, so that callers can be cached on disk."""
    symbol = f"pipefront_EN_{name}"
    address = ctypes.cast(getattr(LIBRARY, f"EN_{name}"), ctypes.c_void_p).value
    binding.add_symbol(symbol, address)
    return types.ExternalFunction(symbol, _INT(_ADDRESS, *arguments))


set_link_value = external("setlinkvalue", _INT, _INT, _DOUBLE)
set_node_value = external("setnodevalue", _INT, _INT, _DOUBLE)
get_link_values = external("getlinkvalues", _INT, _ADDRESS)
get_node_values = external("getnodevalues", _INT, _ADDRESS)
get_statistic = external("getstatistic", _INT, _ADDRESS)
init_hydraulics = external("initH", _INT)
run_hydraulics = external("runH", _ADDRESS)
next_hydraulics = external("nextH", _ADDRESS)
open_hydraulics = external("openH")
close_hydraulics = external("closeH")
get_node_value = external("getnodevalue", _INT, _INT, _ADDRESS)
set_tank = external("settankdata", _INT, *[_DOUBLE] * 6, _ADDRESS)
set_control = external("setcontrol", _INT, _INT, _INT, _DOUBLE, _INT, _DOUBLE)
init_quality = external("initQ", _INT)
run_quality = external("runQ", _ADDRESS)
next_quality = external("nextQ", _ADDRESS)
