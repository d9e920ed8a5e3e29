"""Bytes to text: the one place where an encoding is chosen."""

import codecs
import re
import unicodedata
from dataclasses import dataclass
from itertools import pairwise

from pipefront.errors import InputError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),  # Before UTF-16, whose mark it starts with.
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Windows' code pages. In each, the bytes of digits, spaces and separators mean nothing else, so a
# wrong guess can misspell a name but never change a number.
_LATIN_PAGES = ("cp1252", "cp1250", "cp1254")
_OTHER_PAGES = ("cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp949", "gbk", "cp950")
CODE_PAGES = _LATIN_PAGES + _OTHER_PAGES
_FALLBACKS = ("cp1252", "latin-1")  # The last holds any bytes.
_WESTERN_ALPHABETS = ("áéíóúñüº°", "áàâãçéêíóôõúº", "àâçéèêëîïôùûœ’", "äöüß", "åæøäöé", "àèéìòù")
_DETECTOR_NAMES = {"gbk": "gb18030", "cp950": "big5"}
_ASCII = bytes(range(32, 127)) + b"\t\r\n"
_DECLARATION = re.compile(rb'(?im)^[ \t"]*[;#][ \t]*encoding[ \t]*[:=][ \t]*([\w-]+)')
_UNIT_SIGN = re.compile(rb"[A-Za-z]{0,2}[%s][A-Za-z]{0,2}" % "°²³µ€£Ø×".encode("cp1252"))
_COMMON_CHINESE = re.compile(rb"(?:[\xc2-\xd7][\xa1-\xbf])+")
# Phonetic signs, Coptic and Old Church Slavonic.
_SELDOM_WRITTEN = re.compile("[\u0261-\u02b8\u02e0-\u02ff\u03e2-\u03ff\u0460-\u0489]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# Marks of writing direction and the like, which no one sees.
INVISIBLE = dict.fromkeys(map(ord, "\0\x1a\u061c\u200b\u200e\u200f\u202a\u202b\u202c\ufeff"))


@dataclass(frozen=True)
class Encoding:
    codec: str = "utf-8"
    mark: bytes = b""
    guessed: bool = False

    def encode(self, text: str) -> bytes:
        return self.mark + text.encode(self.codec, "surrogateescape")

    def disclose(self, names: list[str], comment: str = ";") -> None:
        """Warn if the spelling of any of these names rests on a guess."""
        name = next((name for name in names if not name.isascii()), None)
        if self.guessed and name:
            warn(
                f"'{name}' is read as {self.codec}, from a file that is not UTF-8. If it is "
                f"misspelt here, start the file with a line such as '{comment} encoding: cp1251'."
            )


def decode(data: bytes, name: str) -> tuple[str, Encoding]:
    """A file's text, and the encoding that turns it back into the same bytes.

    A stray byte in UTF-8 stays in the text as a surrogate, which `legible` replaces.
    """
    encoding = _marked(data) or _unmarked(data, name)
    body = data[len(encoding.mark) :]
    try:
        text = body.decode(
            encoding.codec, "surrogateescape" if encoding.codec == "utf-8" else "strict"
        )
    except UnicodeError as error:
        line = body[: getattr(error, "start", 0)].count(b"\n") + 1
        message = f"this is not valid {encoding.codec} text. Save the file again, as UTF-8."
        raise InputError(message, name, line) from None
    if len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 2:
        raise InputError("this is not a text file. Export it as .inp, .csv or .xlsx.", name)
    return text, encoding


def legible(text: str) -> str:
    """With stray bytes as the Western letters that an older editor meant by them."""
    if text.isascii():
        return text
    return _STRAY_BYTE.sub(lambda m: bytes([ord(m[0]) & 0xFF]).decode("cp1252", "replace"), text)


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


def _marked(data: bytes) -> Encoding | None:
    for mark, codec in _MARKS:
        if data.startswith(mark):
            return Encoding(codec, mark)
    start = data[:2000].strip(b"\0")
    if len(re.findall(rb"[\t-~]\0[\t-~]\0", start)) > len(start) / 8:
        odd_zeros = data[1:2000:2].count(0) > data[:2000:2].count(0)
        return Encoding("utf-16-le" if odd_zeros else "utf-16-be")
    return None


def _unmarked(data: bytes, name: str) -> Encoding:
    if data.isascii():
        return Encoding()
    text = data.decode("utf-8", "surrogateescape")
    strays = len(text) - len(_STRAY_BYTE.sub("", text))
    by_chance = not strays and _is_jumble(text)
    if not (strays or by_chance):  # Whatever it declares, since an editor may have converted it.
        return Encoding()
    if declared := _DECLARATION.search(data[:1000]):
        return Encoding(_declared(declared[1].decode(), name))
    if by_chance:
        return Encoding("gbk", guessed=True)
    well_formed = len(text) - len(text.encode("ascii", "ignore")) - strays
    # Legacy text forms some UTF-8 by chance, but its strays come in runs.
    if well_formed >= strays and not re.search(
        "[^\0-\x7f][\udc80-\udcff]|[\udc80-\udcff][^\0-\x7f]", text
    ):
        return Encoding()
    return Encoding(next(page for page in _likely_pages(data) if _holds(page, data)), guessed=True)


def _is_jumble(text: str) -> bool:
    """Whether valid UTF-8 is really Chinese in GBK, as the "ѧУ" that stands for "学校" is."""
    runs = set(re.findall("[^\0-\x7f]+", text))
    if not all(_COMMON_CHINESE.fullmatch(run.encode()) for run in runs):
        return False
    for run in runs:
        letters = [c for c in run if c.isalpha()]
        scripts = {unicodedata.name(c, "").partition(" ")[0] for c in letters}
        rises = any(a.islower() and b.isupper() for a, b in pairwise(letters))
        mixed = (len(scripts) > 1 or rises) and max(run) > "\xff"
        if mixed or _SELDOM_WRITTEN.search(run):
            return True
    return False


def _declared(codec: str, name: str) -> str:
    try:
        if _holds(codec, _ASCII) and _ASCII.decode(codec) == _ASCII.decode():
            return codecs.lookup(codec).name
    except LookupError:
        pass
    raise InputError(f"unknown encoding '{codec}'. Use one such as {', '.join(CODE_PAGES)}.", name)


def _likely_pages(data: bytes) -> list[str]:
    """Judged by the distinct words alone, so that a network and its designs are read alike."""
    found = {word for word in re.findall(rb"[@-~\x80-\xff]+", data) if not word.isascii()}
    words = sorted(word for word in found if not _UNIT_SIGN.fullmatch(word))[:2000]
    sample = b" ".join(words)
    accents = len(re.findall(rb"[\x80-\xff]", sample))
    latin = 2 * accents < len(sample) and not re.search(rb"[\x80-\xff]{4}", sample)
    # A word or two is too little for the detector to tell Western text from its neighbours.
    if not words or (latin and all(map(_is_western, words))):
        return list(_FALLBACKS)
    import chardet

    pages = {_DETECTOR_NAMES.get(page, page): page for page in CODE_PAGES}
    tried = _LATIN_PAGES if latin else pages
    ranked = chardet.detect_all(sample, ignore_threshold=True, include_encodings=tried)
    guesses = [codecs.lookup(guess["encoding"]).name for guess in ranked if guess["encoding"]]
    return [*(pages[guess] for guess in guesses if guess in pages), *_FALLBACKS]


def _is_western(word: bytes) -> bool:
    accents = {c for c in word.decode("cp1252", "replace").lower() if not c.isascii()}
    return any(accents <= set(alphabet) for alphabet in _WESTERN_ALPHABETS)


def _holds(codec: str, data: bytes) -> bool:
    try:
        return data.decode(codec).encode(codec) == data
    except UnicodeError:
        return False
