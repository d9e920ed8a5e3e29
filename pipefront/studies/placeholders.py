"""The figures that `pipefront init` makes up, and whether a study still rests on them.

`init` lists a short digest of each under the study's `placeholders`. A figure that the user has
changed no longer matches its digest, so nothing else has to be edited.
"""

import hashlib
import textwrap
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from pipefront.errors import InputError
from pipefront.networks.files.tables import read_table

_SORTS = {
    "placeholder prices": ("cost", "force_main"),
    "placeholder loads": ("intensity", "people"),
    "lowered limits": ("min_pressure", "allow_cut_off", "allow_runout", "times"),
}
"""With the keys under which `init` writes them."""
USUAL_PRESSURES = ("20 m", "30 psi")
_LOWEST_ROWS = 20
_COMMENT = """
# Digests of the figures that were made up above. While one stands, results say so beside the cost.
# To adopt them all as your own, remove this entry.
"""


def placeholder_entry(problem: dict[str, Any], files: Mapping[str, bytes]) -> str:
    """The end of a study that `init` has written."""
    digests = dict.fromkeys(digest for _, _, digest in _figures(problem, files))
    lines = textwrap.wrap(" ".join(digests), 98, initial_indent="  ", subsequent_indent="  ")
    return f"{_COMMENT}placeholders: >\n" + "\n".join(lines) + "\n" if digests else ""


def placeholder_notice(problem: dict[str, Any], files: Mapping[str, bytes], digests: str) -> str:
    """A sentence on those that still stand, or nothing."""
    standing: dict[str, list[str]] = {}
    for sort, key, digest in _figures(problem, files) if digests else ():
        if digest in digests.split():
            standing.setdefault(sort, []).append(key)
    parts = [f"{s} ({', '.join(dict.fromkeys(standing[s]))})" for s in _SORTS if s in standing]
    return f"This rests on {' and '.join(parts)} from `pipefront init`." if parts else ""


def _figures(problem: dict[str, Any], files: Mapping[str, bytes]) -> Iterator[tuple[str, str, str]]:
    """Each figure that may have been made up: its sort, its key of the problem, and its digest."""
    for keys, value in _leaves(problem):
        sort = next((sort for sort, own in _SORTS.items() if set(keys) & set(own)), None)
        is_column = keys[-1] == "people" and not value.isdigit()
        if not sort or is_column or value in USUAL_PRESSURES:
            continue
        in_table = (keys[0], value) == ("min_pressure", "least")
        for figure in _lowered_rows(problem, files) if in_table else [value]:
            text = "".join([keys[-1], *figure.split()])
            yield sort, keys[0], hashlib.sha256(text.encode()).hexdigest()[:6]


def _leaves(entry: Any, keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], str]]:
    if isinstance(entry, dict):
        for key, part in entry.items():
            yield from _leaves(part, (*keys, key))
    elif isinstance(entry, list):
        for part in entry:
            yield from _leaves(part, keys)
    else:
        yield keys, str(entry)


def _lowered_rows(problem: dict[str, Any], files: Mapping[str, bytes]) -> list[str]:
    """The lowest of the junctions that a table holds to less than the usual pressure."""
    name = str(problem.get("node_data"))
    with suppress(InputError, KeyError, ValueError):
        table = read_table(files[name], name)
        usual = dict(text.split()[::-1] for text in USUAL_PRESSURES)[table.columns["least"].unit]
        cells = zip(table.texts("least"), table.texts("junction"))
        rows = sorted((float(least), id) for least, id in cells if least != "none")
        return [f"{id}:{least}" for least, id in rows[:_LOWEST_ROWS] if least < float(usual)]
    return []
