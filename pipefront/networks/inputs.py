"""The files that a study names, read once and kept, so that the study can travel."""

from collections.abc import Mapping
from pathlib import Path

from pipefront.errors import InputError


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read '{path}': {reason}. Check the path.") from None


class Inputs:
    """File contents by the name that the study uses. Without a `home`, only `files` exist."""

    def __init__(self, home: Path | None, files: Mapping[str, bytes] | None = None) -> None:
        self.home = home
        self.files = dict(files or {})

    def read(self, name: str) -> bytes:
        if name not in self.files:
            if self.home is None:
                raise InputError(f"'{name}' is not among the study's stored inputs.")
            self.files[name] = read_bytes(self.home / Path(name).expanduser())
        return self.files[name]
