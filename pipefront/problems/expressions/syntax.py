"""The grammar of expressions: text to an unchecked tree."""

import re
from collections.abc import Container
from dataclasses import dataclass, field

from pipefront.errors import InputError
from pipefront.networks.units import CURRENCY_SIGN, NUMBER

MAX_DEPTH = 100
MAX_LENGTH = 20_000
COMPARISONS = ("<=", ">=", "<", ">", "==")
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "**": 4}
_SIGN_BINDING = 3
_SYNONYMS = {"^": "**", "≤": "<=", "≥": ">=", "×": "*", "−": "-"}
_WORD = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"\s*+(?:{CURRENCY_SIGN}?(?P<number>{NUMBER})|(?P<name>{_WORD})"
    r"""|(?P<id>"[^"]*"|'[^']*'|[“‘][^”’]*[”’])"""
    r"|(?P<sign>\*\*|[<>=]=|[-+*/^<>()\[\],≤≥×−])|(?P<end>$))"
)
_UNIT_WORD = rf"°?{_WORD}(?:\^[23])?"
_UNIT = re.compile(rf"\s*+([%‰]|[A-Za-z]{{0,3}}{CURRENCY_SIGN}|(?:per\s+)?{_UNIT_WORD})")
_UNIT_DIVISOR = re.compile(rf"(?:/|\s+per\s+)({_UNIT_WORD})")
_NOMINAL_SIZE = re.compile(r"DN(\d+)")


@dataclass(frozen=True)
class SyntaxTree:
    kind: str
    """`number`, `name`, `element`, `call`, `operator` or `comparison`."""
    text: str
    """The digits, name, id or operator. A chain of comparisons lists its signs."""
    parts: tuple["SyntaxTree", ...] = ()
    unit: str = ""
    depth: int = field(init=False)
    size: int = field(init=False)
    """Operations to evaluate. In `a < b < c`, b counts twice."""

    def __post_init__(self) -> None:
        middles = self.parts[1:-1] if self.kind == "comparison" else ()
        depth = 1 + len(middles) + max((part.depth for part in self.parts), default=0)
        size = 1 + sum(part.size for part in self.parts + middles)
        _check_limits(depth, size)
        object.__setattr__(self, "depth", depth)
        object.__setattr__(self, "size", size)

    @property
    def names(self) -> set[str]:
        own = {self.text} if self.kind == "name" else set()
        return own.union(*(part.names for part in self.parts))


def _check_limits(depth: int, size: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise InputError(
            f"an expression may nest or chain {MAX_DEPTH} operations. Simplify this one, "
            "perhaps with a column of data and sum()."
        )
    if size > MAX_LENGTH:
        raise InputError(f"an expression may take {MAX_LENGTH:,} operations. Simplify this one.")


def parse(text: str, names: Container[str]) -> SyntaxTree:
    """`names` tells `2 m/length`, a division, from `2 m/s`, a unit."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"an expression may have {MAX_LENGTH:,} characters. Shorten this one.")
    parser = _Parser(text, names)
    tree = parser.comparison(0)
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str, names: Container[str]) -> None:
        self.text, self.names, self.position = text, names, 0

    def peek(self) -> tuple[str, str, int]:
        """The next token's kind, text and end."""
        match = _TOKEN.match(self.text, self.position)
        if not match or not match.lastgroup:
            raise self.fault("a number, a name or one of + - * / ** <= >= ==")
        token = match[match.lastgroup]
        return match.lastgroup, _SYNONYMS.get(token, token), match.end()

    def take(self) -> tuple[str, str]:
        kind, token, self.position = self.peek()
        return kind, token

    def accept(self, *signs: str) -> str | None:
        return self.take()[1] if self.peek()[1] in signs else None

    def expect(self, sign: str) -> None:
        if self.accept(sign) is None:
            raise self.fault(f"'{sign}'" if sign else "an operator")

    def fault(self, wanted: str) -> InputError:
        rest = self.text[self.position :].strip()
        place = f"at '{rest:.20}'" if rest else "at the end"
        hint = " Write numbers as 1234.5." if re.match(r",\d", rest) else ""
        return InputError(f"cannot read '{self.text:.80}': expected {wanted} {place}.{hint}")

    def comparison(self, depth: int) -> SyntaxTree:
        parts, signs = [self.arithmetic(depth, 0)], []
        while sign := self.accept(*COMPARISONS):
            signs.append(sign)
            parts.append(self.arithmetic(depth, 0))
        return SyntaxTree("comparison", " ".join(signs), tuple(parts)) if signs else parts[0]

    def arithmetic(self, depth: int, floor: int) -> SyntaxTree:
        """Operators that bind tighter than `floor`."""
        _check_limits(depth)
        if sign := self.accept("-", "+"):
            left = self.arithmetic(depth + 1, _SIGN_BINDING)
            left = SyntaxTree("operator", "negative", (left,)) if sign == "-" else left
        else:
            left = self.atom(depth)
        while (binding := _BINDING.get(self.peek()[1], 0)) > floor:
            sign = self.take()[1]
            right = self.arithmetic(depth + 1, binding - (sign == "**"))
            left = SyntaxTree("operator", sign, (left, right))
        return left

    def atom(self, depth: int) -> SyntaxTree:
        if self.accept("("):
            inner = self.comparison(depth + 1)
            self.expect(")")
            return inner
        if self.peek()[0] not in ("number", "name"):
            raise self.fault("a number, a name or '('")
        kind, token = self.take()
        if kind == "number":
            return SyntaxTree("number", token, unit=self.unit())
        if self.accept("("):
            parts = [self.comparison(depth + 1)]
            while self.accept(","):
                parts.append(self.comparison(depth + 1))
            self.expect(")")
            return SyntaxTree("call", token, tuple(parts))
        if self.accept("["):
            if self.peek()[0] not in ("id", "number", "name"):
                raise self.fault('an id in quotes, such as "J1",')
            kind, element = self.take()
            if self.accept("]") is None:
                raise self.fault("']', after an id in quotes such as \"J-1\",")
            return SyntaxTree(
                "element", element[1:-1] if kind == "id" else element, (SyntaxTree("name", token),)
            )
        if token not in self.names and (size := _NOMINAL_SIZE.fullmatch(token)):
            return SyntaxTree("number", size[1], unit="mm")
        return SyntaxTree("name", token)

    def unit(self) -> str:
        match = _UNIT.match(self.text, self.position)
        if not match:
            return ""
        if match[1] in self.names:
            raise self.fault("an operator such as *")
        end = match.end()
        while (divisor := _UNIT_DIVISOR.match(self.text, end)) and divisor[1] not in self.names:
            end = divisor.end()
        self.position = end
        return self.text[match.start(1) : end]
