"""Bytes to text: the one place where an encoding is chosen."""

import codecs
import re
import unicodedata
from dataclasses import dataclass

from pipefront.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # Before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Windows' code pages. In each, the bytes of digits, spaces and separators mean nothing else, so a
# wrong guess can misspell a name but never change a number.
_TWO_BYTES = ("cp932", "cp949", "gbk", "cp950")
CODE_PAGES = ("cp1252", "cp1250", "cp1254", "cp1251", "cp1253", "cp1255", "cp1256", *_TWO_BYTES)
_CANDIDATES = (*CODE_PAGES, "utf-16-le", "utf-16-be")
_SUBSETS = {"gb18030": "gbk", "big5hkscs": "cp950", "big5": "cp950"}
"""The code pages for which the detector names a wider encoding."""
_ASCII = bytes(range(32, 127)) + b"\t\r\n"
_DECLARATION = re.compile(rb'(?im)^[ \t"]*[;#][ \t]*encoding[ \t]*[:=][ \t]*([\w-]+)')
_WORD = re.compile(rb"[@-~\x80-\xff]+")
_WESTERN_ALPHABETS = ("áéíóúñüº°", "áàâãçéêíóôõúº", "àâçéèêëîïôùûœ’", "äöüß", "åæøäöé", "àèéìòù")
_UNIT_SIGN = re.compile(rb"[A-Za-z]{0,2}[%s][A-Za-z]{0,2}" % "°²³µ€£Ø×".encode("cp1252"))
# Marks of writing direction and the like, which no one sees.
INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u061c\u200b\u200e\u200f\u202a\u202b\u202c\ufeff"))


@dataclass(frozen=True)
class Encoding:
    codec: str = "utf-8"
    mark: bytes = b""
    guessed: bool = False
    utf8_words: frozenset[str] = frozenset()
    """Those that are in UTF-8 all the same, in a file that editors of both kinds have written."""

    def encode(self, text: str) -> bytes:
        if not self.utf8_words:
            return self.mark + text.encode(self.codec)
        words = re.split(r"([\0-?\x7f]+)", text)
        each = ("utf-8" if word in self.utf8_words else self.codec for word in words)
        return self.mark + b"".join(map(str.encode, words, each))

    def decode(self, body: bytes) -> str:
        if not self.utf8_words:
            return body.decode(self.codec)
        known = {word.encode(): word for word in self.utf8_words}
        words = re.split(rb"([\0-?\x7f]+)", body)
        return "".join(known.get(word) or word.decode(self.codec) for word in words)

    def disclose(self, names: list[str], comment: str = ";") -> None:
        """Warn if the spelling of any of these names rests on a guess."""
        name = next((n for n in names if not n.isascii() and n not in self.utf8_words), None)
        if self.guessed and name:
            warn(
                f"'{name}' is read as {self.codec}, from a file that is not UTF-8. If it is "
                f"misspelt here, start the file with a line such as '{comment} encoding: cp1251'."
            )


def decode(data: bytes, name: str) -> tuple[str, Encoding]:
    """A file's text, and the encoding that turns it back into the same bytes."""
    encoding = _encoding(data, name)
    body = data[len(encoding.mark) :]
    try:
        text = encoding.decode(body)
    except UnicodeError as error:
        line = body[: getattr(error, "start", 0)].count(b"\n") + 1
        message = f"this is not valid {encoding.codec} text. Save the file again, as UTF-8."
        raise InputError(message, name, line) from None
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 2:
        raise InputError("this is not a text file. Export it as .inp, .csv or .xlsx.", name)
    return text, encoding


def plain_digits(text: str) -> str:
    """With Persian, Arabic and full-width digits and signs as ASCII."""
    if text.isascii():
        return text
    signs = {"٫": ".", "٬": "'", "’": "'", "−": "-", "–": "-"}
    text = unicodedata.normalize("NFKC", text.translate(INVISIBLE))
    return "".join(str(unicodedata.decimal(c)) if c.isdecimal() else signs.get(c, c) for c in text)


def likeness(name: str) -> str:
    """The same for names that differ only in case, script of digits, or form of accents."""
    return plain_digits(name).casefold().replace("ي", "ی").replace("ك", "ک")


def byte_forms(name: str) -> set[bytes]:
    """A name in each code page that holds it. A name and its misreading share one of these."""
    pages = (*CODE_PAGES, "latin-1")
    return {name.encode(page) for page in pages if name.encode(page, "ignore").decode(page) == name}


def _encoding(data: bytes, name: str) -> Encoding:
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return Encoding(codec, mark)
    mark = codecs.BOM_UTF8 if data.startswith(codecs.BOM_UTF8) else b""
    data = data.removeprefix(mark)
    is_wide = data[:200].rstrip(b"\0").count(0) > len(data[:200]) / 4
    # UTF-8 comes before a declaration, since an editor may have converted the file.
    if not is_wide and _holds("utf-8", data):
        return Encoding("utf-8", mark)
    if declared := _DECLARATION.search(data[:1000]):
        return Encoding(_declared(declared[1].decode(), name), mark)
    if is_wide:
        return Encoding(_detected(data, data), mark)
    # Numbers and signs such as m³ tell no language, and would drown the few words that do.
    words = {word for word in _WORD.findall(data) if not word.isascii()}
    legacy = sorted(word for word in words if not _holds("utf-8", word))
    utf8 = frozenset(word.decode() for word in words.difference(legacy))
    sample = b" ".join(word for word in legacy if not _UNIT_SIGN.fullmatch(word))
    # A word or two is too little for the detector to tell Western text from its neighbours.
    is_latin = utf8 or 2 * len(sample.translate(None, _ASCII)) < len(sample)
    is_western = is_latin and all(map(_is_western, sample.split()))
    codec = _detected(b"" if is_western else sample, b" ".join(legacy))
    # Text of two bytes a letter forms some words of UTF-8 by chance.
    by_chance = codec in _TWO_BYTES and len(utf8) <= len(legacy) and _holds(codec, data)
    return Encoding(codec, mark, True, frozenset() if by_chance else utf8)


def _detected(sample: bytes, whole: bytes) -> str:
    import chardet

    found = chardet.detect(sample, include_encodings=_CANDIDATES, empty_input_encoding="cp1252")
    codec = codecs.lookup(found["encoding"] or "latin-1").name
    codec = _SUBSETS.get(codec, codec)
    if sample.decode(codec, "replace") == sample.decode("cp1252", "replace"):
        codec = "cp1252"  # Its neighbours share many letters with it, but not the signs of units.
    return codec if _holds(codec, whole) else "latin-1"


def _is_western(word: bytes) -> bool:
    accents = {c for c in word.decode("cp1252", "replace").lower() if not c.isascii()}
    return any(accents <= set(alphabet) for alphabet in _WESTERN_ALPHABETS)


def _declared(codec: str, name: str) -> str:
    try:
        if _holds(codec, _ASCII) and _ASCII.decode(codec) == _ASCII.decode():
            return codecs.lookup(codec).name
    except LookupError:
        pass
    raise InputError(f"unknown encoding '{codec}'. Use one such as {', '.join(CODE_PAGES)}.", name)


def _holds(codec: str, data: bytes) -> bool:
    try:
        return data.decode(codec).encode(codec) == data
    except UnicodeError:
        return False
