"""The versions of all that a result depends on."""

from functools import cache
from importlib import metadata
from platform import python_version

_LIBRARIES = (
    *("pipefront", "numpy", "numba", "scipy", "epanet-plus", "swmm-toolkit", "pymoo", "deap"),
    *("pyomo", "cyipopt-wheels", "moocore"),
)


@cache
def version(library: str = "pipefront") -> str:
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"


def installed_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": python_version()}
