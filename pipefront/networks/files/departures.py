"""Where one EPANET or SWMM file departs from another in what a simulation reads."""

from collections import Counter

from pipefront.networks.files.inp import Inp, Row

_FOR_THE_EYE = (
    *("TITLE", "TAG", "REPORT", "MAP", "BACKDROP", "LABEL"),
    *("COORDINATE", "VERTICES", "POLYGON", "SYMBOL", "PROFILE"),
)


def departures(inp: Inp, expected: Inp) -> list[str]:
    """The sections whose rows differ, each with its first new line if it has one.

    Comments, spacing, capitals, the order of rows and the spelling of numbers do not count.
    """
    unmatched, first = Counter(map(_content, _simulated(expected))), dict[str, str]()
    for row in _simulated(inp):
        if unmatched[content := _content(row)]:
            unmatched[content] -= 1
        else:
            first.setdefault(row.section, f"[{row.section}] at line {row.index + 1}")
    for section, *_ in +unmatched:
        first.setdefault(section, f"[{section}]")
    return list(first.values())


def _simulated(inp: Inp) -> list[Row]:
    return [row for row in inp.rows() if row.section and not row.section.startswith(_FOR_THE_EYE)]


def _content(row: Row) -> tuple[str, ...]:
    return (row.section, *map(_plain, row.fields))


def _plain(field: str) -> str:
    try:
        return f"{float(field):.7g}"
    except ValueError:
        return field.upper()
