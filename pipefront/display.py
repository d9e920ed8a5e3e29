"""Small HTML tables for a notebook. Users' text stays text."""

from collections.abc import Mapping
from html import escape


def facts_html(title: str, facts: Mapping[str, str | list[str]]) -> str:
    """A row for each fact that has a value, and a line for each entry of a list."""
    rows = []
    for name, value in facts.items():
        if lines := "<br>".join(map(escape, [value] if isinstance(value, str) else value)):
            cells = f'<th>{escape(name)}</th><td style="text-align:left">{lines}</td>'
            rows.append(f"<tr>{cells}</tr>")
    # The classes keep MathJax away from dollar signs.
    start = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"<p><b>{escape(title)}</b></p>{start}{''.join(rows)}</table>"
