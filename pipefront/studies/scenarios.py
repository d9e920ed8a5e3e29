"""Named variations of one study."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from pipefront.errors import InputError, Key, at
from pipefront.studies.document import Document

MAX_SCENARIOS = 200


def slug(name: str) -> str:
    """A name as a file or folder can bear it on any system."""
    text = re.sub(r"[^\w-]+", "-", name).strip("-")[:50] or "unnamed"
    device = os.name == "nt" and re.fullmatch(r"(?i)con|prn|aux|nul|com\d|lpt\d", text)
    return f"{text}_" if device else text


def scenario_documents(document: Document) -> dict[str, Document]:
    """The study as each of its scenarios has it, with every entry at the line it came from."""
    given = document.data.get("scenarios", {})
    base = {key: value for key, value in document.data.items() if key != "scenarios"}
    documents: dict[str, Document] = {}
    if len(names := _keys(document, ("scenarios",), given)) > MAX_SCENARIOS:
        with document.blamed(), at("scenarios"):
            raise InputError(f"a study may have {MAX_SCENARIOS} scenarios. Split it.")
    for name in names:
        place, changes = ("scenarios", name), given.get(name, {})
        with document.blamed(), at(*place):
            if not name.strip():
                raise InputError("a scenario needs a name. Give it one.")
            if "scenarios" in changes:
                raise InputError("a scenario cannot have scenarios. List them all at the top.")
            if twin := [n for n in documents if slug(n).casefold() == slug(name).casefold()]:
                raise InputError(f"this would share a folder with '{twin[0]}'. Rename one.")
        own = {key[2:]: line for key, line in document.lines.items() if key[:2] == place}
        data = _merged(document, place, base, changes)
        documents[name] = replace(document, data=data, lines=document.lines | own)
    return documents


@contextmanager
def in_scenario(name: str | None) -> Iterator[None]:
    """Have an error say in which scenario it arose."""
    try:
        yield
    except InputError as error:
        if name is not None:
            error.message = f"in scenario '{name}', {error.message}"
        raise


def _merged(document: Document, place: Key, base: Any, changes: Any) -> Any:
    """Mappings merge key by key, and all else replaces. A key left blank loses its value."""
    if not isinstance(base, dict) or not isinstance(changes, dict):
        return changes
    merged = dict(base)
    for key in _keys(document, place, changes):
        if key in changes:
            merged[key] = _merged(document, (*place, key), base.get(key), changes[key])
        else:
            merged.pop(key, None)
    return merged


def _keys(document: Document, place: Key, entries: dict[str, Any]) -> list[str]:
    """The keys of a mapping as written, including blank ones, which only its lines show."""
    written = [str(key[-1]) for key in document.lines if key and key[:-1] == place]
    return list(dict.fromkeys([*written, *entries]))
