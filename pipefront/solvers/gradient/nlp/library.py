"""Ipopt itself, which pip cannot install everywhere."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from pipefront.errors import InputError


def has_ipopt() -> bool:
    return find_spec("cyipopt") is not None


def ipopt_library() -> Any:
    try:
        return import_module("cyipopt")
    except ImportError:
        raise InputError(
            "it needs Ipopt, which has no wheel for Python 3.14 or for Intel Macs. Install it with "
            "`conda install -c conda-forge cyipopt`, or use another solver, such as auto."
        ) from None
