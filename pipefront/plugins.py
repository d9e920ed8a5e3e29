"""Loading a user's own metrics, solvers, decisions and kinds. A study file never does this."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module, metadata, util
from pathlib import Path

from pipefront.errors import InputError, warn

GROUP = "pipefront.plugins"


def load_plugin(name: str) -> None:
    """Run a Python file, or import a module, that registers its parts."""
    path = Path(name)
    if path.suffix == ".py" or len(path.parts) > 1 or path.with_suffix(".py").is_file():
        _run_file(path if path.is_file() else path.with_suffix(".py"))
        return
    with _blamed(name):
        import_module(name)


@cache
def load_installed_plugins() -> None:
    """Each entry point is a module to import, or a function to call. A broken one stops nothing."""
    for point in metadata.entry_points(group=GROUP):
        try:
            with _blamed(point.value):
                if callable(target := point.load()):
                    target()
        except InputError as error:
            warn(f"the installed plugin '{point.name}' is left out. {error}")


def _run_file(path: Path) -> None:
    name = path.stem if path.stem not in sys.modules else f"{path.stem}_plugin"
    spec = util.spec_from_file_location(name, path.resolve()) if path.is_file() else None
    if not (spec and spec.loader):
        raise InputError("there is no such Python file. Check the plugin's path.", str(path))
    sys.path.append(str(path.resolve().parent))  # It may import the modules beside it.
    sys.modules[name] = util.module_from_spec(spec)
    with _blamed(str(path), spec.origin):
        spec.loader.exec_module(sys.modules[name])


@contextmanager
def _blamed(name: str, file: str | None = None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}."
        raise InputError(f"this plugin failed to load. {cause}", name, line) from None
