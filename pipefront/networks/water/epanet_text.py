"""A user's EPANET file as the toolkit can safely take it."""

import re

from pipefront.errors import InputError, unknown, warn
from pipefront.networks.files.inp import Inp, Row, tokens
from pipefront.networks.water.epanet_checks import LINKS, MAX_FIELDS, NODES, check_rows

_USED = (
    *NODES, *LINKS, "DEMANDS", "EMITTERS", "LEAKAGE", "STATUS", "PATTERNS", "CURVES", "CONTROLS",
    "RULES", "ENERGY", "QUALITY", "SOURCES", "REACTIONS", "MIXING", "TIMES", "OPTIONS",
)  # fmt: skip
# Drawing and reporting play no part in a simulation, and a stray row there would stop one.
_UNUSED = (
    "", "TITLE", "COORDINATES", "VERTICES", "LABELS", "BACKDROP", "TAGS", "REPORT", "ROUGHNESS",
    "END",
)  # fmt: skip
SECTIONS = tuple(filter(None, _USED + _UNUSED))
# These name other files, or shape a report.
_SKIPPED = re.compile(r"(?i)OPTIONS (?:HYDR|MAP|VERI)|TIMES STAT")
_PER_LINE = 12


def toolkit_codec(inp: Inp) -> str:
    """The file's own encoding where EPANET can read it, since an id's limit is 31 bytes."""
    is_unicode = inp.encoding.codec.startswith("utf") or inp.encoding.utf8_words
    return "utf-8" if is_unicode else inp.encoding.codec


def toolkit_rows(inp: Inp) -> list[Row]:
    """The checked rows that a simulation needs."""
    _check_sections(inp)
    rows = [
        part
        for row in inp.rows(*_USED)
        if not _SKIPPED.match(f"{row.section} {row.fields[0]}")
        for part in as_epanet_reads(row)
    ]
    check_rows(inp, rows, toolkit_codec(inp))
    return in_reading_order(rows)


def in_reading_order(rows: list[Row]) -> list[Row]:
    """Nodes, then links, then what refers to them."""
    return sorted(rows, key=lambda row: (row.section not in NODES, row.section not in LINKS))


def is_disabled(row: Row) -> bool:
    """Whether a control ends in the word that switches it off, or a rule's line is that word."""
    return row.fields[-1 if row.section == "CONTROLS" else 0].upper().startswith("DISABLED")


def share_rows(inp: Inp, second: dict[str, str]) -> None:
    """Give the second part of each split pipe what the file says of the pipe by its length.

    That is its leakage, its reaction rates and its tag.
    """
    for section, place in (("LEAKAGE", 0), ("REACTIONS", 1), ("TAGS", 1)):
        copies = [
            [*fields[:place], second[fields[place]], *fields[place + 1 :]]
            for fields in (row.fields for row in inp.rows(section))
            if len(fields) == 3
            and fields[place] in second
            and (not place or fields[0].upper() in ("BULK", "WALL", "LINK"))
        ]
        inp.add_rows(section, copies)


def toolkit_text(rows: list[Row]) -> str:
    """Each row ends in a comment with its line in the user's file, which EPANET's errors quote."""
    lines, section = [], ""
    for row in rows:
        if row.section != section:
            section = row.section
            lines.append(f"[{section}]")
        quoted = {field: f'"{field}"' for field in row.fields if not field or _has_blank(field)}
        text = " ".join(quoted.get(field, field) for field in row.fields)
        # After a field in quotes, EPANET miscounts and reads past the end of the line.
        room = " " * (len(text) + 4 if quoted else 0)
        lines.append(f"{text} {room[:40]};{room}{row.index + 1}")
    # For a file that traces age, EPANET 2.2 prints a line of its summary on the terminal.
    return "\n".join([*lines, "[REPORT]", "SUMMARY NO", "[END]", ""])


def _has_blank(field: str) -> bool:
    return " " in field or "\t" in field


def _check_sections(inp: Inp) -> None:
    if inp.is_swmm:
        raise InputError("this is a SWMM file. Use it with `kind: sewer-sizing`.", inp.name)
    spans = list(inp.sections())
    for section, span in spans:
        if section not in _USED + _UNUSED and any(tokens(inp.lines[k]) for k in span[1:]):
            message = unknown("section", section, SECTIONS)
            raise InputError(message, inp.name, span.start + 1)
    tail = Inp(inp.name, inp.lines[spans[-1][1].stop :], inp.encoding)
    if ignored := next(tail.rows(*_USED), None):
        warn(f"[{ignored.section}] stands below [END], where EPANET ignores it. Move it up.")


def as_epanet_reads(row: Row) -> list[Row]:
    """The row, or what stands for one that other programs write and EPANET cannot read.

    EPANET drops the end of a long line of a pattern, and refuses a time such as `18 PM`.
    """
    name, *values = row.fields
    if row.section == "PATTERNS" and len(row.fields) > MAX_FIELDS:
        firsts = range(0, len(values), _PER_LINE)
        return [Row(row.index, row.section, [name, *values[k : k + _PER_LINE]]) for k in firsts]
    if row.section in ("TIMES", "CONTROLS", "RULES") and len(values) > 1:
        *_, time, half = values
        if half.upper() == "PM" and re.fullmatch(r"(?:1[3-9]|2[0-3])(?:[:.]\d+)*", time):
            return [Row(row.index, row.section, row.fields[:-1])]
    return [row]
