"""Plots as compact JSON for the page's script."""

import json
from collections.abc import Mapping
from dataclasses import is_dataclass
from typing import Any

import numpy as np
from markupsafe import Markup

from pipefront.arrays import Array

_FIGURES = 4
"""How finely numbers are kept: to this many figures of an array's range."""


class Payload:
    """Designs share most of their arrays, so each is stored once and named by `{"@": place}`."""

    def __init__(self) -> None:
        self._arrays: list[str] = []
        self._places: dict[object, int] = {}
        self._entries: dict[str, str] = {}
        self.size = 0
        """Roughly, in bytes."""

    def add(self, key: str, content: Any, figures: int = _FIGURES) -> None:
        self._entries[key] = _json(self._packed(content, figures))
        self.size += len(self._entries[key])

    def script(self) -> Markup:
        """JSON that no text within can make end its `<script>` element."""
        entries = ",".join(f"{_json(key)}:{entry}" for key, entry in self._entries.items())
        text = f'{{"arrays":[{",".join(self._arrays)}],"entries":{{{entries}}}}}'
        return Markup(text.replace("<", "\\u003c"))

    def _packed(self, value: Any, figures: int) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float):
            return value if np.isfinite(value) else None
        if value is None or isinstance(value, str | int):
            return value
        if is_dataclass(value):
            fields = {name: self._packed(item, figures) for name, item in vars(value).items()}
            return {"kind": type(value).__name__, **fields}
        if isinstance(value, Mapping):  # As pairs: a user's label could be any key at all.
            return [[key, self._packed(item, figures)] for key, item in value.items()]
        if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
            return self._shared((value.dtype.kind, figures, value.tobytes()), value, figures)
        if len(value) and isinstance(value[0], str):
            return self._shared(tuple(value), value, figures)
        return [self._packed(item, figures) for item in value]

    def _shared(self, key: object, values: Any, figures: int) -> dict[str, int]:
        if key not in self._places:
            self._places[key] = len(self._arrays)
            numeric = isinstance(values, np.ndarray) and values.dtype.kind in "fiub"
            self._arrays.append(_numbers(values, figures) if numeric else _json(list(values)))
            self.size += len(self._arrays[-1])
        return {"@": self._places[key]}


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":"))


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
