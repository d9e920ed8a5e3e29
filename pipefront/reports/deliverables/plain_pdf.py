"""A PDF of lines, areas and Western text, in the Helvetica that every reader has.

It takes milliseconds, where Matplotlib takes a second to load and as long for every thousand texts.
"""

import math
import zlib
from collections.abc import Iterator, Sequence

from pipefront.reports.plots import SHARE_BEFORE, Area, Lettering, Line, Mark, Placed

_ENCODING = "cp1252"
_POINTS = 72 / 25.4
_FONT = "<</Type/Font/Subtype/Type1/BaseFont/Helvetica/Encoding/WinAnsiEncoding>>"
_OPACITIES = "".join(f"/A{percent}<</ca {percent / 100}>>" for percent in range(101))
_WIDTHS = {
    **dict.fromkeys("ABCDEFGHKNOPQRSTUVXY&w", 0.7),
    **dict.fromkeys("MWm%@", 0.88),
    **dict.fromkeys(" .,:;/()-!'Ifijlrt", 0.28),
}
"""Near enough to centre a text, as shares of its size. Figures and the other letters have 0.556."""


def can_write(pages: Sequence[Sequence[Placed]]) -> bool:
    marks = (mark for page in pages for _, _, marks in page for mark in marks)
    text = "".join("".join(mark.texts) for mark in marks if isinstance(mark, Lettering))
    return len(text.encode(_ENCODING, "ignore")) == len(text)


def plain_pdf(pages: Sequence[Sequence[Placed]], width: float, height: float) -> bytes:
    kids = " ".join(f"{3 + 2 * number} 0 R" for number in range(len(pages)))
    shared = f"/MediaBox[0 0 {width * _POINTS:.2f} {height * _POINTS:.2f}]"
    shared += f"/Resources<</Font<</F {_FONT}>>/ExtGState<<{_OPACITIES}>>>>"
    objects = [
        b"<</Type/Catalog/Pages 2 0 R/ViewerPreferences<</PrintScaling/None>>>>",
        f"<</Type/Pages/Kids[{kids}]/Count {len(pages)}{shared}>>".encode(),
    ]
    for page in pages:
        stream = zlib.compress("\n".join(_commands(page)).encode())
        objects += [
            b"<</Type/Page/Parent 2 0 R/Contents %d 0 R>>" % (len(objects) + 2),
            b"<</Length %d/Filter/FlateDecode>>stream\n%b\nendstream" % (len(stream), stream),
        ]
    body, index = bytearray(b"%PDF-1.6\n%\xe2\xe3\xcf\xd3\n"), [b"0000000000 65535 f \n"]
    for number, content in enumerate(objects, 1):
        index.append(b"%010d 00000 n \n" % len(body))
        body += b"%d 0 obj\n%b\nendobj\n" % (number, content)
    trailer = b"trailer\n<</Size %d/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n" % (
        len(index),
        len(body),
    )
    return bytes(body) + b"xref\n0 %d\n" % len(index) + b"".join(index) + trailer


def _commands(page: Sequence[Placed]) -> Iterator[str]:
    yield f"{_POINTS:.6f} 0 0 {_POINTS:.6f} 0 0 cm 1 j"
    for x, y, marks in page:
        yield f"q 1 0 0 1 {x:.2f} {y:.2f} cm"
        yield from (f"q {_drawn(mark)} Q" for mark in marks)
        yield "Q"


def _drawn(mark: Mark) -> str:
    if isinstance(mark, Lettering):
        return f"{_colour(mark.colour)} rg BT /F 1 Tf {' '.join(_texts(mark))} ET"
    if not isinstance(mark, Line | Area) or not (path := " ".join(_path(mark))):
        return ""
    if isinstance(mark, Line):
        return f"{_colour(mark.pen.colour)} RG {mark.pen.width} w {path} S"
    return f"/A{round(100 * mark.opacity)} gs {_colour(mark.colour)} rg {path} f"


def _colour(code: str) -> str:
    return " ".join(f"{channel / 255:.3f}" for channel in bytes.fromhex(code[1:]))


def _path(mark: Line | Area) -> Iterator[str]:
    joined = False
    for x, y in zip(mark.x.tolist(), mark.y.tolist()):
        if known := math.isfinite(x + y):
            yield f"{x:.2f} {y:.2f} {'l' if joined else 'm'}"
        joined = known


def _texts(mark: Lettering) -> Iterator[str]:
    for x, y, text, size in zip(mark.x.tolist(), mark.y.tolist(), mark.texts, mark.size.tolist()):
        back = SHARE_BEFORE[mark.anchor] * size * sum(_WIDTHS.get(c, 0.556) for c in text)
        place = (
            (0, size, -size, 0, x, y - back) if mark.upright else (size, 0, 0, size, x - back, y)
        )
        yield f"{' '.join(f'{n:.2f}' for n in place)} Tm <{text.encode(_ENCODING).hex()}> Tj"
