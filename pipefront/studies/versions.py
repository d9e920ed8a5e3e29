"""The versions of all that a result depends on."""

from functools import cache
from importlib import metadata
from platform import python_version

from pipefront.release import VERSION

_LIBRARIES = (
    *("pipefront", "numpy", "numba", "scipy", "epanet-plus", "swmm-toolkit", "pymoo", "deap"),
    *("pyomo", "cyipopt-wheels", "moocore", "wntr"),
)


@cache
def version(library: str = "pipefront") -> str:
    if library == "pipefront":  # A checkout that is not installed has no metadata.
        return VERSION
    try:
        return metadata.version(library)
    except metadata.PackageNotFoundError:
        return "not installed"


def installed_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"python": python_version()}
