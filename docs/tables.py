"""Rewrites the manual's tables of keys and metrics from their declarations: python docs/tables.py

A table follows a comment in its page. Names after the source choose its rows, and their order.

    <!-- keys: pipefront.studies.schema.StudySettings -->
    <!-- keys: pipefront.studies.schema.StudySettings seeds budget -->
    <!-- metrics: pipe-sizing cost pressure -->

A key's meaning is the docstring under its field, and a metric's is its summary. A column that
would be empty is left out.
"""

import re
import sys
from pathlib import Path
from pkgutil import resolve_name

import yaml
from pydantic import BaseModel

from pipefront.problems.kinds import KINDS

TABLE = re.compile(r"(?m)^(<!-- (keys|metrics): ([^>]+?) -->)\n(?:\n?(?:\|.*\n)+)?")


def current(page: str) -> str:
    """A page's text, with each of its tables made anew."""
    return TABLE.sub(lambda match: f"{match[1]}\n{_table(match[2], *match[3].split())}", page)


def _table(sort: str, source: str, *names: str) -> str:
    if sort == "keys":
        headings = ["key", "default", "meaning"]
        fields = resolve_name(source).model_fields
        rows = {f.alias or name: [_default(f), f.description or ""] for name, f in fields.items()}
    else:
        headings = ["metric", "per", "unit", "meaning"]
        metrics = KINDS[source].metrics.items()
        rows = {name: [m.per or "", m.unit, m.summary] for name, m in metrics if m.built_in}
    body = [[f"`{name}`", *rows[name]] for name in names or rows]
    filled = [place for place in range(len(headings)) if any(row[place] for row in body)]
    head, *lines = [_line([row[place] for place in filled]) for row in [headings, *body]]
    return "".join([head, "|---" * len(filled) + "|\n", *lines])


def _line(cells: list[str]) -> str:
    texts = (" ".join(cell.split()).removesuffix(".").replace("|", "\\|") for cell in cells)
    return f"| {' | '.join(texts)} |\n"


def _default(field) -> str:
    if field.is_required():
        return "required"
    value = _plain(field.get_default(call_default_factory=True))
    if value in (None, "", [], {}):
        return ""
    return f"`{yaml.safe_dump([value], default_flow_style=True, width=999).strip()[1:-1]}`"


def _plain(value):
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_defaults=True, by_alias=True)
    return [_plain(part) for part in value] if isinstance(value, list | tuple) else value


if __name__ == "__main__":
    for path in [*map(Path, sys.argv[1:])] or Path(__file__).parent.rglob("*.md"):
        text = path.read_text("utf-8")
        if current(text) != text:
            path.write_text(current(text), "utf-8")
