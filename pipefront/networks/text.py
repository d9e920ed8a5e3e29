"""Bytes to text: the one place where an encoding is chosen."""

import codecs
from dataclasses import dataclass

_MARKS = (
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


@dataclass(frozen=True)
class Encoding:
    codec: str = "utf-8"
    mark: bytes = b""

    def encode(self, text: str) -> bytes:
        return self.mark + text.encode(self.codec)


def decode(data: bytes, name: str) -> tuple[str, Encoding]:
    """A file's text, and the encoding that turns it back into the same bytes."""
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return data[len(mark) :].decode(codec), Encoding(codec, mark)
    try:
        return data.decode(), Encoding()
    except UnicodeDecodeError:
        return data.decode("latin-1"), Encoding("latin-1")
