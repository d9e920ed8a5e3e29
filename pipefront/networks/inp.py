"""The sectioned text of an EPANET or SWMM file, edited in place so that all else is kept."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from pipefront.networks.text import Encoding, decode

_TOKEN = re.compile(r'"[^"\r\n]*"?|[^ \t\r\n\0]+')


def tokens(line: str) -> list[str]:
    return [token.strip('"') for token in _TOKEN.findall(line.partition(";")[0])]


def _token(value: str | float) -> str:
    if isinstance(value, str):
        return f'"{value}"' if " " in value else value
    return f"{value:.10g}"


@dataclass(frozen=True)
class Row:
    index: int
    """The place in `Inp.lines`; one less than the line number."""
    section: str
    fields: list[str]


@dataclass
class Inp:
    name: str
    lines: list[str]
    """Each with its own line ending."""
    encoding: Encoding

    @classmethod
    def read(cls, data: bytes, name: str) -> "Inp":
        text, encoding = decode(data, name)
        return cls(name, re.findall(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+", text), encoding)

    def copy(self) -> "Inp":
        return replace(self, lines=list(self.lines))

    def to_bytes(self) -> bytes:
        return self.encoding.encode("".join(self.lines))

    def rows(self, *sections: str) -> Iterator[Row]:
        """The data rows of the named sections (in capitals), or of all."""
        for row in self._scan():
            if row.fields and (not sections or row.section in sections):
                yield row

    def set_field(self, row: Row, place: int, value: str | float) -> None:
        """Replace a field of a row, or add one just after its last."""
        line = self.lines[row.index]
        spans = [match.span() for match in _TOKEN.finditer(line.partition(";")[0])]
        if place < len(spans):
            (start, end), gap = spans[place], ""
        else:
            start, end, gap = spans[-1][1], spans[-1][1], " "
        self.lines[row.index] = line[:start] + gap + _token(value) + line[end:]

    def add_rows(self, section: str, rows: Iterable[Iterable[str | float]]) -> None:
        """Add rows at the end of a section, made if need be. Earlier `Row`s go stale."""
        ending = "\r\n" if self.lines and self.lines[0].endswith("\r\n") else "\n"
        new = [" " + "  ".join(map(_token, row)) + ending for row in rows]
        if not new:
            return
        scanned = list(self._scan())
        own = [row.index for row in scanned if row.section == section]
        if own:
            place = own[-1] + 1
            while place < len(self.lines) and self.lines[place].lstrip().startswith(";"):
                place += 1
        else:
            place = next((row.index for row in scanned if row.section == "END"), len(self.lines))
            new = [f"[{section}]{ending}", *new, ending]
        if place and not self.lines[place - 1].endswith(("\n", "\r")):
            self.lines[place - 1] += ending
        self.lines[place:place] = new

    def _scan(self) -> Iterator[Row]:
        """Data rows, and section headings as rows without fields, as far as `[END]`."""
        section = ""
        for index, line in enumerate(self.lines):
            fields = tokens(line)
            if fields and fields[0].startswith("["):
                section, fields = fields[0][1:].partition("]")[0].upper(), []
            elif not fields:
                continue
            yield Row(index, section, fields)
            if section == "END":
                return
