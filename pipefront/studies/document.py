"""A study's YAML as plain data, with the line of every entry."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import yaml

from pipefront.errors import InputError, Key
from pipefront.networks.text import decode


@dataclass(frozen=True)
class Document:
    """Every scalar stays text, so `007` and `no` are as written. The schema converts them."""

    name: str
    content: bytes
    data: Any
    lines: dict[Key, int]

    @classmethod
    def read(cls, content: bytes, name: str) -> "Document":
        try:
            root = yaml.compose(decode(content, name)[0], yaml.BaseLoader)
        except yaml.YAMLError as error:
            mark = getattr(error, "problem_mark", None)
            cause = getattr(error, "problem", None) or "unreadable characters"
            message = f"this is not valid YAML: {cause}. Check indents, colons and quotes."
            raise InputError(message, name, mark and mark.line + 1) from None
        lines: dict[Key, int] = {}
        return cls(name, content, {} if root is None else _plain(root, (), lines, name), lines)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give an error on an entry of this document its file and line."""
        try:
            yield
        except InputError as error:
            if error.file is None:
                keys = (error.key[:depth] for depth in range(len(error.key), 0, -1))
                error.file = self.name
                error.line = next((self.lines[key] for key in keys if key in self.lines), None)
            raise


def _plain(node: yaml.Node, key: Key, lines: dict[Key, int], name: str) -> Any:
    lines.setdefault(key, node.start_mark.line + 1)
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, (*key, k), lines, name) for k, item in enumerate(node.value)]
    if not isinstance(node, yaml.MappingNode):
        return node.value
    entries = {}
    for label, value in node.value:
        text, line = str(label.value), label.start_mark.line + 1
        if (*key, text) in lines:
            raise InputError(f"'{text}' is also on line {lines[*key, text]}. Keep one.", name, line)
        lines[*key, text] = line
        if value.value != "" or value.style:  # A key with nothing after it is left at its default.
            entries[text] = _plain(value, (*key, text), lines, name)
    return entries
