"""Editing what runs a pump or a valve in a file: its pattern, status, controls and rules."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from pipefront.arrays import Floats
from pipefront.errors import InputError
from pipefront.networks.files.inp import Inp, Row
from pipefront.problems.water.operation.clock import DAY, on_12_hours, read_clock, stretches

_STATUS = {"OPEN": 1.0, "CLOSED": 0.0}


@dataclass
class Rule:
    name: str
    rows: list[Row] = field(default_factory=list)
    """All of them, from its heading on."""
    clauses: dict[str, list[Row]] = field(default_factory=dict)
    """The rows under `IF`, `THEN` and `ELSE`."""


def rules(inp: Inp) -> list[Rule]:
    found, clause = list[Rule](), ""
    for row in inp.rows("RULES"):
        word = row.fields[0].upper()
        if word == "RULE":
            found.append(Rule(" ".join(row.fields[1:2])))
        clause = clause if word in ("AND", "OR") else word
        if found:
            found[-1].rows.append(row)
            found[-1].clauses.setdefault(clause, []).append(row)
    return found


def controls_of(inp: Inp, links: Collection[str]) -> Iterator[Row]:
    return (row for row in inp.rows("CONTROLS") if row.fields[1] in links)


def row_of(inp: Inp, section: str, name: str) -> Row | None:
    return next((row for row in inp.rows(section) if row.fields[0] == name), None)


def strike(inp: Inp, rows: Collection[Row]) -> None:
    """Turn rows into comments, so that the user can still see what stood there."""
    for row in rows:
        inp.lines[row.index] = f";{inp.lines[row.index]}"


def _insert_after(inp: Inp, row: Row, fields: list[str]) -> None:
    above, ending = inp.lines[row.index], "\r\n" if inp.lines[0].endswith("\r\n") else "\n"
    text = "  ".join(f'"{field}"' if " " in field else field for field in fields)
    inp.lines[row.index : row.index + 1] = [above.rstrip("\r\n") + ending, f" {text}{ending}"]


def set_pump_keys(inp: Inp, pump: str, **values: str | None) -> None:
    """Give a pump's `HEAD`, `POWER`, `SPEED` or `PATTERN` a value, or with None remove it."""
    if (row := row_of(inp, "PUMPS", pump)) is None:
        return
    keys = {key.upper(): value for key, value in zip(row.fields[3::2], row.fields[4::2])}
    wanted = {key: value for key, value in (keys | values).items() if value is not None}
    if wanted != keys:
        strike(inp, [row])
        _insert_after(
            inp, row, [*row.fields[:3], *(part for pair in wanted.items() for part in pair)]
        )


def release(inp: Inp, links: Collection[str], keep_status: bool = False) -> None:
    """Take away all that runs these links."""
    for link in links:
        set_pump_keys(inp, link, PATTERN=None, SPEED=None)
    strike(inp, list(controls_of(inp, links)))
    if not keep_status:
        strike(inp, [row for row in inp.rows("STATUS") if row.fields[0] in links])
    for rule in rules(inp):
        _release_rule(inp, rule, links)


def _release_rule(inp: Inp, rule: Rule, links: Collection[str]) -> None:
    actions = {word: rule.clauses.get(word, []) for word in ("THEN", "ELSE")}
    kept = {w: [row for row in rows if row.fields[2] not in links] for w, rows in actions.items()}
    if not kept["THEN"] and kept["ELSE"]:
        message = f"rule {rule.name} would keep an ELSE without a THEN. Make two rules of it."
        raise inp.fault(rule.rows[0], message)
    if not kept["THEN"]:
        strike(inp, rule.rows)
        return
    for word, rows in actions.items():
        strike(inp, [row for row in rows if row not in kept[word]])
        if kept[word] and kept[word][0] != rows[0]:
            inp.set_field(kept[word][0], 0, word)


def copy_operation(inp: Inp, pump: str, twin: str) -> None:
    """Have a second pump run whenever the first does, on the same tariff."""
    actions = [r for rule in rules(inp) for w in ("THEN", "ELSE") for r in rule.clauses.get(w, [])]
    for row in reversed([row for row in actions if row.fields[2] == pump]):
        _insert_after(inp, row, ["AND", row.fields[1], twin, *row.fields[3:]])
    for section, place in (("CONTROLS", 1), ("STATUS", 0), ("ENERGY", 1)):
        rows = (row.fields for row in inp.rows(section))
        own = [f for f in rows if f[place] == pump and not (section == "ENERGY" and _global(f))]
        inp.add_rows(section, [[*f[:place], twin, *f[place + 1 :]] for f in own])


def _global(fields: list[str]) -> bool:
    return fields[0].upper() != "PUMP"


def write_day(inp: Inp, link: str, settings: Floats, start: int, is_pump: bool) -> None:
    """Add a daily control for the start of the run, and one for each change."""
    words = {value: word for word, value in _STATUS.items()} if is_pump else {}
    rows = []
    for first, _ in stretches(settings):
        clock, setting = start + first * DAY / len(settings), float(settings[first])
        rows.append(
            ["LINK", link, words.get(setting, setting), "AT", "CLOCKTIME", *on_12_hours(clock)]
        )
    inp.add_rows("CONTROLS", rows)


def read_day(inp: Inp, link: str, steps: int, start: int, otherwise: float) -> Floats:
    """What a link's daily controls set at each step."""
    changes = {}
    for row in controls_of(inp, [link]):
        _, _, setting, _, kind, *clock = row.fields
        if kind.upper() == "CLOCKTIME":
            with suppress(InputError, ValueError):  # Such a file is simulated as it stands anyway.
                value = _STATUS[setting.upper()] if setting.upper() in _STATUS else float(setting)
                changes[(read_clock(" ".join(clock)) - start) % DAY] = value
    times = sorted(changes)
    latest = np.searchsorted(times, np.arange(steps) * DAY / steps, side="right") - 1
    return np.array([changes[time] for time in times] or [otherwise])[latest]


def last_at_least(inp: Inp, own: float, duration: float) -> None:
    """Lengthen a file's run, of `own` seconds, to the period for which it is designed."""
    if own < duration:
        strike(inp, [row for row in inp.rows("TIMES") if row.fields[0].upper().startswith("DURA")])
        hours, rest = divmod(round(duration), 3600)
        inp.add_rows("TIMES", [["Duration", f"{hours}:{rest // 60:02}:{rest % 60:02}"]])
