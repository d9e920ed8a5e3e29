"""Where one EPANET or SWMM file departs from another in what a simulation reads."""

from itertools import zip_longest

from pipefront.networks.files.inp import Inp, Row

_FOR_THE_EYE = (
    *("TITLE", "TAG", "REPORT", "MAP", "BACKDROP", "LABEL"),
    *("COORDINATE", "VERTICES", "POLYGON", "SYMBOL", "PROFILE"),
)


def departures(inp: Inp, expected: Inp) -> list[str]:
    """The sections whose rows differ, each with the first line that does, if it has one.

    Comments, spacing, capitals and the spelling of numbers do not count. The order of rows does,
    since a pattern or a rule runs over several.
    """
    own, theirs, found = _simulated(inp), _simulated(expected), []
    for section in own | theirs:
        for row, other in zip_longest(own.get(section, []), theirs.get(section, [])):
            if not (row and other and _content(row) == _content(other)):
                found.append(f"[{section}] at line {row.index + 1}" if row else f"[{section}]")
                break
    return found


def _simulated(inp: Inp) -> dict[str, list[Row]]:
    sections: dict[str, list[Row]] = {}
    for row in inp.rows():
        if row.section and not row.section.startswith(_FOR_THE_EYE):
            sections.setdefault(row.section, []).append(row)
    return sections


def _content(row: Row) -> list[str]:
    return [_plain(field) for field in row.fields]


def _plain(field: str) -> str:
    try:
        return f"{float(field):.7g}"
    except ValueError:
        return field.upper()
