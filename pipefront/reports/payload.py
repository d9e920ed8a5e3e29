"""Plots as compact JSON for the page's script."""

import json
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np
from markupsafe import Markup

from pipefront.arrays import Array
from pipefront.reports.plots import Axis, Pen

_FIGURES = 4
"""How finely numbers are kept: to this many figures of an array's range."""
_json = json.JSONEncoder(ensure_ascii=False, separators=(",", ":")).encode


class Payload:
    """Designs have most of their parts in common, so each is stored once, as `{"@": place}`."""

    def __init__(self) -> None:
        self._parts: list[str] = []
        self._places: dict[Hashable, str] = {}
        self._entries: dict[str, str] = {}
        self.size = 0
        """Roughly, in bytes."""

    def add(self, key: str, content: Any, figures: int = _FIGURES) -> None:
        self._entries[key] = self._packed(content, figures)
        self.size += len(self._entries[key])

    def script(self) -> Markup:
        """JSON that no text within can make end its `<script>` element."""
        entries = ",".join(f"{_json(key)}:{entry}" for key, entry in self._entries.items())
        text = f'{{"parts":[{",".join(self._parts)}],"entries":{{{entries}}}}}'
        return Markup(text.replace("<", "\\u003c"))

    def _packed(self, value: Any, figures: int) -> str:
        if isinstance(value, np.generic):
            value = value.item()
        if value is None or isinstance(value, str | int | float):
            return _json(value) if not isinstance(value, float) or math.isfinite(value) else "null"
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            key = value.dtype, figures, value.tobytes()
            return self._stored(key, lambda: _numbers(value, figures))
        if isinstance(value, Pen | Axis) and not getattr(value, "names", ()):  # The commonest.
            return self._stored(value, lambda: self._fields(value, figures))
        if is_dataclass(value):
            text = self._fields(value, figures)
            return self._stored(text, lambda: text)
        if isinstance(value, Mapping):  # As pairs, for a user's label could be any key at all.
            pairs = (f"[{_json(key)},{self._packed(item, figures)}]" for key, item in value.items())
            return f"[{','.join(pairs)}]"
        if len(value) and isinstance(value[0], str):
            return self._stored(tuple(value), lambda: _json(list(value)))
        return f"[{','.join(self._packed(item, figures) for item in value)}]"

    def _fields(self, value: Any, figures: int) -> str:
        fields = (f'"{name}":{self._packed(item, figures)}' for name, item in vars(value).items())
        return f'{{"kind":"{type(value).__name__}",{",".join(fields)}}}'

    def _stored(self, key: Hashable, make: Callable[[], str]) -> str:
        if key not in self._places:
            self._parts.append(text := make())
            self._places[key] = f'{{"@":{len(self._parts) - 1}}}'
            self.size += len(text)
        return self._places[key]


def _numbers(values: Array, figures: int) -> str:
    """Flat, and null where not finite. None is rounded more coarsely than to three figures."""
    values = values.ravel()
    if values.dtype.kind != "f":
        return _json(values.tolist())
    finite = np.isfinite(values)
    values = np.where(finite, values, 0)
    span = np.ptp(values[finite]) if finite.any() else 0
    size = np.maximum(np.abs(values), 1e-12)
    step = np.minimum(max(span, 1e-4 * size.max(initial=0)) * 10.0**-figures, size / 100)
    scale = 10.0 ** np.ceil(-np.log10(step))
    rounded = np.rint(values * scale)
    rounded = np.where(scale < 1, rounded * np.rint(1 / scale), rounded / scale)
    text = _json(np.where(finite, rounded, np.nan).tolist())
    return text.replace("NaN", "null").replace(".0,", ",")
