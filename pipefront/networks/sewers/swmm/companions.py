"""The files that a SWMM model names: rain, time series, climate and interface files."""

import posixpath
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import PureWindowsPath

from pipefront.errors import InputError, warn
from pipefront.networks.files.inp import Inp, Row
from pipefront.networks.inputs import Inputs
from pipefront.networks.sewers.swmm.model import SwmmModel

_KEYWORDS = {
    "RAINGAGES": (4, "FILE", 5),
    "TIMESERIES": (1, "FILE", 2),
    "TEMPERATURE": (0, "FILE", 1),
    "FILES": (0, "USE", 2),
}
"""By section: where a keyword stands, the keyword, and where the file's name then stands."""
_RESERVED = re.compile(
    r"(?i)(design|runs|front|summary|study|manifest|report|inputs|con|prn|aux|nul|com\d|lpt\d)\b"
)
"""The names of our own results, and of Windows's devices."""


def _references(model: SwmmModel) -> Iterator[tuple[Row, int]]:
    for row in model.rows(*_KEYWORDS):
        key, keyword, place = _KEYWORDS[row.section]
        if len(row.fields) > place and row.fields[key].upper() == keyword:
            yield row, place


class Companions:
    """A model's files, each under a plain name, so that they can lie beside any copy of it."""

    def __init__(self, model: SwmmModel, inputs: Inputs) -> None:
        self.files: dict[str, bytes] = {}
        self._names: dict[str, str] = {}
        folder = posixpath.dirname(model.inp.name.replace("\\", "/"))
        for row, place in _references(model):
            if (written := row.fields[place]) not in self._names:
                try:
                    content = _read(written, folder, inputs)
                except InputError as error:
                    raise model.inp.fault(row, error.message) from None
                self._names[written] = name = _plain_name(written, self.files)
                self.files[name] = content

    def beside(self, model: SwmmModel) -> Inp:
        """The model's text, naming its files as they lie beside it."""
        inp = model.inp.copy()
        for row, place in _references(model):
            written = row.fields[place]
            name = self._names.get(written, written)
            if name not in self.files:
                model.fail(row, f"'{written}' is no file of the study's model. Use its files.")
            if name != written:
                inp.set_field(row, place, name)
        return inp


def _read(written: str, folder: str, inputs: Inputs) -> bytes:
    """A full path is often that of its author's computer, and the file now lies by the model."""
    path, slashed = PureWindowsPath(written), written.replace("\\", "/")
    if not path.anchor:
        return inputs.read(posixpath.join(folder, slashed))
    try:
        return inputs.read(slashed)
    except InputError:
        with suppress(InputError):
            content = inputs.read(posixpath.join(folder, path.name))
            warn(f"there is no '{written}', so '{path.name}' beside the model is used.")
            return content
        raise InputError(
            f"cannot read '{written}'. Correct the path, or put '{path.name}' beside the model."
        ) from None


def _plain_name(written: str, taken: Mapping[str, bytes]) -> str:
    name = re.sub(r"[^\w. -]", "_", re.split(r"[/\\]", written)[-1], flags=re.ASCII)
    while name.lower() in map(str.lower, taken) or _RESERVED.match(name) or not name.strip(". "):
        name = f"_{name}"
    return name
