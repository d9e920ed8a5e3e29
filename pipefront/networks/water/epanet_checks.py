"""Faults that EPANET would crash on, pass over in silence, or report without their line."""

import re
from collections import Counter
from collections.abc import Iterable

from pipefront.errors import InputError, unknown
from pipefront.networks.files.inp import Inp, Row
from pipefront.networks.units import NUMBER

MAX_ID_BYTES = 31
MAX_ELEMENTS = 250_000
"""Of nodes, and of links."""
MAX_SEARCHED = 20_000
"""Of patterns, curves, pumps and valves, each of which EPANET looks up one by one."""
NODES, LINKS = ("JUNCTIONS", "RESERVOIRS", "TANKS"), ("PIPES", "PUMPS", "VALVES")
MAX_FIELDS = 40
_MAX_FIELD_BYTES, _MAX_ROW_BYTES = 100, 900

# What a row cannot do without. EPANET would skip a shorter one, or make up its values.
_NEEDED = {
    "JUNCTIONS": "id, elevation",
    "RESERVOIRS": "id, head",
    "TANKS": "id, elevation",
    "PIPES": "id, start node, end node, length, diameter, roughness",
    "PUMPS": "id, start node, end node, HEAD or POWER, its value",
    "VALVES": "id, start node, end node, diameter, type, setting",
    "DEMANDS": "junction, demand",
    "PATTERNS": "id, multiplier",
    "CURVES": "id, x, y",
    "OPTIONS": "name",
    "TIMES": "name, value",
}
_NUMBERS = {
    "JUNCTIONS": slice(1, 3),
    "RESERVOIRS": slice(1, 2),
    "PIPES": slice(3, 6),
    "VALVES": slice(3, 4),
    "DEMANDS": slice(1, 2),
    "EMITTERS": slice(1, 2),
    "LEAKAGE": slice(1, 3),
    "PATTERNS": slice(1, None),
    "CURVES": slice(1, 3),
}
_NUMBER = re.compile(rf"[-+]?{NUMBER}", re.ASCII)
# C reads these as numbers, and text outside ASCII as 0.
_FALSE_NUMBER = re.compile(r"(?i)(?:^|:)[-+]?(?:nan|inf|0x)|[^\0-\x7f]|^$")
_FREE_TEXT = re.compile(r"(?i)OPTIONS (?:QUAL|PATT)|RULES RULE")


def check_rows(inp: Inp, rows: list[Row], codec: str) -> None:
    nodes, links = _defined(inp, rows, NODES, "node"), _defined(inp, rows, LINKS, "link")
    listed = {(row.section, row.fields[0]) for row in rows if row.section in ("PATTERNS", "CURVES")}
    counts = Counter(section for section, _ in listed) + Counter(r.section for r in links.values())
    for section in ("PATTERNS", "CURVES", "PUMPS", "VALVES"):
        if counts[section] > MAX_SEARCHED:
            message = f"a network may have {MAX_SEARCHED:,} {section.lower()}. Reduce it."
            raise InputError(message, inp.name)
    ids = {*nodes, *links, *(name for _, name in listed)}
    for row in rows:
        if fault := _shape(row, codec) or _numbers(row, ids) or _particulars(row):
            raise inp.fault(row, fault)
    first_rule = next((row for row in rows if row.section == "RULES"), None)
    if first_rule and not _FREE_TEXT.match(f"RULES {first_rule.fields[0]}"):
        raise inp.fault(first_rule, "a rule starts with a line such as 'RULE 1'. Add it.")
    _check_graph(inp, nodes, links)
    inp.encoding.disclose([*nodes, *links])


def _defined(inp: Inp, rows: Iterable[Row], sections: tuple[str, ...], what: str) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for row in rows:
        if row.section in sections and (first := found.setdefault(row.fields[0], row)) is not row:
            cause = f"duplicate {what} id '{row.fields[0]:.40}', also on line {first.index + 1}"
            raise inp.fault(row, f"{cause}. Rename or remove one.")
        if len(found) > MAX_ELEMENTS:
            raise InputError(f"a network may have {MAX_ELEMENTS:,} {what}s. Reduce it.", inp.name)
    return found


def _shape(row: Row, codec: str) -> str | None:
    fields, needed = row.fields, _NEEDED.get(row.section, "")
    if len(fields) <= needed.count(","):
        return f"a row of [{row.section}] needs: {needed}. Complete it, with spaces between."
    if len(fields) > MAX_FIELDS:
        return f"EPANET reads only {MAX_FIELDS} values of a line. Split this one."
    sizes = [len(field.encode(codec)) for field in fields]
    if row.section in (*NODES, *LINKS, "PATTERNS", "CURVES") and not 0 < sizes[0] <= MAX_ID_BYTES:
        return f"EPANET takes ids of 1 to {MAX_ID_BYTES} bytes. Rename '{fields[0]:.40}'."
    if max(sizes) > _MAX_FIELD_BYTES or sum(sizes) + len(sizes) > _MAX_ROW_BYTES:
        return "this line is too long for EPANET. Shorten it."
    return None


def _numbers(row: Row, ids: set[str]) -> str | None:
    fields = row.fields
    numeric = fields[_NUMBERS.get(row.section, slice(0))]
    if row.section == "TANKS" and len(fields) > 3:
        numeric = fields[1:7]
    if not _FREE_TEXT.match(f"{row.section} {fields[0]}"):
        rest = fields[3:] if row.section in LINKS else fields[1:]
        others = [field for field in rest if field not in ids and field not in numeric]
        if row.section == "TANKS":
            others = list(filter(None, others))  # An empty pair of quotes stands for no curve.
        numeric += [f for f in others if _FALSE_NUMBER.search(f) or re.fullmatch(r"-?[\d.,e+]+", f)]
    for field in numeric:
        if re.fullmatch(r"[-+]?[\d.]*,[\d.,]+", field):
            return f"'{field}' has a comma. EPANET needs numbers such as 1234.5."
        if not _NUMBER.fullmatch(field):
            known = "" if field in row.fields[_NUMBERS.get(row.section, slice(0))] else " or an id"
            return f"'{field}' is not a number{known} that EPANET can read. Correct it."
        if abs(float(field)) > 1e15:
            return f"{field} is too large a number. Correct it."
    return None


def _particulars(row: Row) -> str | None:
    fields, keyword = row.fields, row.fields[0].upper()
    if row.section == "PUMPS" and len(fields) % 2 == 0:
        return f"'{fields[-1]}' needs a value after it, as in 'HEAD 1' or 'SPEED 0.9'."
    if row.section == "SOURCES" and len(fields) == 2 and not _NUMBER.fullmatch(fields[1]):
        return "a source needs its strength. Add it."
    if row.section == "RULES" and keyword.startswith("RULE") and len(fields) != 2:
        return "a rule's name is one word. Write a line such as 'RULE 1'."
    if row.section == "RULES" and keyword.startswith("PRIO") and len(fields) < 2:
        return "a priority needs its number. Add it."
    if row.section in ("TIMES", "CONTROLS", "RULES"):
        if any(re.fullmatch(r"[\d.]*(?::[^:]*){3,}", field) for field in fields[1:]):
            return "a time has at most hours, minutes and seconds, as in 1:30:00."
        if row.section == "TIMES" and any(re.search(r"(?:^|:)-", field) for field in fields):
            return "a time cannot be negative. Correct it."
    if row.section == "OPTIONS" and keyword.startswith(("UNIT", "HEADL")) and len(fields) < 2:
        return f"'{fields[0]}' needs a value. Add it."
    return None


def _check_graph(inp: Inp, nodes: dict[str, Row], links: dict[str, Row]) -> None:
    sections = {row.section for row in nodes.values()}
    for missing, what in (
        ("JUNCTIONS" not in sections, "junctions"),
        (sections == {"JUNCTIONS"}, "reservoir or tank"),
        (not links, "pipes"),
    ):
        if missing:
            raise InputError(f"this file has no {what}. Name a whole EPANET network.", inp.name)
    joined = set()
    for row in links.values():
        for end in row.fields[1:3]:
            if end not in nodes:
                raise inp.fault(row, unknown("node", end, nodes))
            joined.add(end)
    for name, row in nodes.items():
        if name not in joined:
            raise inp.fault(row, f"node '{name}' is joined to no link. Connect or remove it.")
