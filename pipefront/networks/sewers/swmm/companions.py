"""The files that a SWMM model names: rain, time series, climate and interface files."""

import posixpath
import re
from collections.abc import Iterator, Mapping

from pipefront.errors import InputError
from pipefront.networks.files.inp import Inp, Row
from pipefront.networks.inputs import Inputs

_KEYWORDS = {
    "RAINGAGES": (4, "FILE", 5),
    "TIMESERIES": (1, "FILE", 2),
    "TEMPERATURE": (0, "FILE", 1),
    "FILES": (0, "USE", 2),
}
"""By section: where a keyword stands, the keyword, and where the file's name then stands."""
_LID_REPORT = 8
_RESULTS = re.compile(r"(?i)(design|runs|front|summary|study|manifest|report|inputs)\b")


def _references(inp: Inp) -> Iterator[tuple[Row, int]]:
    for row in inp.rows(*_KEYWORDS):
        key, keyword, place = _KEYWORDS[row.section]
        if len(row.fields) > place and row.fields[key].upper() == keyword:
            yield row, place


class Companions:
    """A model's files, each under a plain name, so that they can lie beside any copy of it."""

    def __init__(self, inp: Inp, inputs: Inputs) -> None:
        self.files: dict[str, bytes] = {}
        self._names: dict[str, str] = {}
        folder = posixpath.dirname(inp.name.replace("\\", "/"))
        for row, place in _references(inp):
            if (written := row.fields[place]) not in self._names:
                try:
                    content = inputs.read(posixpath.join(folder, written.replace("\\", "/")))
                except InputError as error:
                    raise InputError(error.message, inp.name, row.index + 1) from None
                self._names[written] = name = _plain_name(written, self.files)
                self.files[name] = content

    def beside(self, inp: Inp) -> Inp:
        """The model, naming its files as they lie beside it."""
        inp = inp.copy()
        for row, place in list(_references(inp)):
            written = row.fields[place]
            name = self._names.get(written, written)
            if name not in self.files:
                message = f"'{written}' is no file of the study's model. Use that model's files."
                raise InputError(message, inp.name, row.index + 1)
            if name != written:
                inp.set_field(row, place, name)
        return inp

    def for_routing(self, inp: Inp) -> Inp:
        """The model as we simulate it: by kinematic wave, and writing no file of its own."""
        inp = self.beside(inp)
        for row in list(inp.rows("FILES", "LID_USAGE")):
            if row.section == "FILES" and row.fields[0].upper() != "USE":
                inp.lines[row.index] = "\n"
            elif row.section == "LID_USAGE" and len(row.fields) > _LID_REPORT:
                inp.set_field(row, _LID_REPORT, "*")
        inp.lines.append("\n[OPTIONS]\n")  # After the rest, so that errors keep their lines.
        inp.lines += ["FLOW_ROUTING KINWAVE\n", "IGNORE_ROUTING NO\n", "IGNORE_QUALITY YES\n"]
        return inp


def _plain_name(written: str, taken: Mapping[str, bytes]) -> str:
    name = re.sub(r"[^\w. -]", "_", re.split(r"[/\\]", written)[-1], flags=re.ASCII)
    while name.lower() in map(str.lower, taken) or _RESULTS.match(name) or not name.strip(". "):
        name = f"_{name}"
    return name
