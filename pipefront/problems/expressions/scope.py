"""From text to a checked term: names resolved, dimensions agreed, constants folded."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from pipefront.arrays import Bools, Floats
from pipefront.errors import InputError, listing, unknown, warn
from pipefront.networks import units
from pipefront.networks.files.tables import NO_VALUE, Table
from pipefront.networks.units import NONE, combine, describe
from pipefront.problems.expressions.syntax import SyntaxTree, parse
from pipefront.problems.expressions.terms import REDUCTIONS, Given, Term, evaluate

_ARITY = {"abs": 1, "sqrt": 1, "exp": 1, "log": 1, "where": 3, "sum": 1, "mean": 1}
_VAST_FLOW = 20.0  # m³/s
_FEW_BLANKS = 100


def symbol(name: str, unit: str = "", per: str | None = None, needs_unit: bool = False) -> Term:
    """A name whose value comes with each design, in SI. `unit` gives its dimension."""
    dimension = units.unit(unit).dimension
    return Term("name", (), name, dimension, per, unit, needs_unit)


def data(values: Floats, unit: str, per: str) -> Term:
    """A column of known values in SI, NaN where there is none. With no unit, they are bare."""
    dimension = units.unit(unit).dimension if unit else None
    defined = ~np.isnan(values) if np.isnan(values).any() else None
    return Term("constant", (), values, dimension, per, unit, defined=defined)


@dataclass(frozen=True, eq=False)
class DataColumn(Term):
    """A column of the user's table, whose gaps matter only once an expression names it."""

    blank: InputError | None = None
    """The error for its first empty cell."""
    warning: str = ""


@dataclass(frozen=True)
class Scope:
    """The names that an expression may use."""

    names: Mapping[str, Term]
    elements: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Ids by kind of element."""
    empirical: bool = False
    """In a cost formula, every name and quantity is a plain number in SI."""
    hidden: Mapping[str, Term] = field(default_factory=dict)
    """The built-in metrics whose names the user has taken."""

    @property
    def built_in(self) -> "Scope":
        """The scope of a kind's own rules."""
        return replace(self, names={**self.names, **self.hidden})

    def term(self, text: str, like: Term | None = None) -> Term:
        """The checked expression. With `like`, it must be comparable with that term."""
        term = self.check(parse(text, self.names))
        if like is not None:
            _alike("<=", like, term)
        return term

    def comparisons(self, text: str) -> list[tuple[Term, str, Term]]:
        """The links of a chain such as `0.3 m/s <= velocity <= 2 m/s`."""
        tree = parse(text, self.names)
        if tree.kind != "comparison":
            raise InputError(f"'{text:.80}' sets no limit. Add a comparison, such as '<= 2'.")
        links = self._links(tree)
        # Beside a column of measured pressures, `pressure >= 30 m` would bind nothing.
        taken = sorted(n for n in tree.names & self.hidden.keys() if self.names[n].constant)
        if taken and any(left.constant and right.constant for left, _, right in links):
            raise InputError(
                f"'{taken[0]}' is a column of your data, so this limit is the same for every "
                "design. Rename the column."
            )
        return links

    def check(self, node: SyntaxTree) -> Term:
        if node.kind == "comparison":
            tests = [_apply(sign, left, right) for left, sign, right in self._links(node)]
            return reduce(lambda a, b: _apply("*", a, b), tests)
        parts = [self.check(part) for part in node.parts]
        if node.kind == "operator":
            return _apply(node.text, *parts)
        if node.kind == "call":
            return _call(node.text, parts)
        if node.kind == "element":
            return self._element(node.parts[0].text, parts[0], node.text)
        if node.kind == "name" and node.text not in self.names:
            raise InputError(unknown("name", node.text, self.names))
        term = self.names[node.text] if node.kind == "name" else _number(node)
        if isinstance(term, DataColumn):
            self._review(node.text, term)
        return replace(term, dimension=None, needs_unit=False) if self.empirical else term

    def _review(self, name: str, column: DataColumn) -> None:
        if column.blank:
            raise column.blank
        if column.warning:
            warn(column.warning)
        if name in self.hidden:
            warn(
                f"'{name}' means your column here. For the metric of that name, rename the column."
            )

    def _links(self, chain: SyntaxTree) -> list[tuple[Term, str, Term]]:
        parts = [self.check(part) for part in chain.parts]
        return list(zip(parts, chain.text.split(), parts[1:]))

    def _element(self, name: str, whole: Term, element: str) -> Term:
        if whole.per is None or whole.per not in self.elements:
            raise InputError(f"'{name}' has one value here. Remove [\"{element}\"].")
        ids = self.elements[whole.per]
        if element not in ids:
            raise InputError(unknown(whole.per, element, ids))
        place = ids.index(element)
        return _fold(
            replace(whole, operation="element", parts=(whole,), value=place, per=None, defined=None)
        )


def difference(left: Term, right: Term) -> Term:
    """left − right, for two terms that are to be compared."""
    _alike("<=", left, right)
    return _apply("-", left, right)


def spread(term: Term, per: str | None) -> Term:
    """A term for the whole network, fit to meet one that is `per` element."""
    if term.per or not per:
        return term
    return term if term.constant else replace(term, operation="spread", parts=(term,), per=per)


def _number(node: SyntaxTree) -> Term:
    value, dimension = float(node.text), None
    if node.unit:
        unit = units.unit(node.unit)
        value, dimension = unit.to_si(value), unit.dimension
    return _fold(Term("constant", (), np.float64(value), dimension, unit=node.unit))


def _call(function: str, parts: list[Term]) -> Term:
    if function not in (*_ARITY, *REDUCTIONS):
        raise InputError(unknown("function", function, (*_ARITY, *REDUCTIONS)))
    if len(parts) != _ARITY.get(function, len(parts)):
        raise InputError(f"{function}() takes {_ARITY[function]} value(s), not {len(parts)}.")
    if function not in REDUCTIONS:
        return _apply(function, *parts)
    if len(parts) > 1:
        return _pairwise(f"{function}imum", parts)
    if not parts[0].per:
        raise InputError(f"{function}() of one value is that value. Remove it.")
    return _fold(replace(parts[0], operation=function, parts=(parts[0],), per=None, defined=None))


def _pairwise(operation: str, parts: list[Term]) -> Term:
    """By halves, so that a long list makes no deep tree."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return _apply(operation, _pairwise(operation, parts[:half]), _pairwise(operation, parts[half:]))


def _apply(operation: str, *parts: Term) -> Term:
    kinds = sorted({part.per for part in parts if part.per})
    if len(kinds) > 1:
        raise InputError(
            f"a value per {kinds[0]} meets one per {kinds[1]}. Take the min, max or mean of one."
        )
    per = kinds[0] if kinds else None
    masks = [part.defined for part in parts if part.defined is not None]
    measure = _measure(operation, parts)
    return _fold(
        Term(
            operation,
            tuple(spread(part, per) for part in parts),
            dimension=measure.dimension,
            per=per,
            unit=measure.unit,
            needs_unit=measure.needs_unit,
            defined=np.all(masks, axis=0) if masks else None,
        )
    )


def _measure(operation: str, parts: tuple[Term, ...]) -> Term:
    """A term with the dimension and unit that an operation gives."""
    first, last = parts[0], parts[-1]
    if operation in ("negative", "abs"):
        return first
    if operation in ("+", "-", "minimum", "maximum", "where"):
        return _alike(operation, *parts[-2:])
    if operation in ("*", "/"):
        if last.dimension in (None, NONE):
            return last if first.dimension is None else first
        if first.dimension in (None, NONE) and operation == "*":
            return last
        power = 1 if operation == "*" else -1
        return Term("", dimension=combine(first.dimension or NONE, last.dimension or NONE, power))
    if operation in ("**", "exp", "log") and last.dimension not in (None, NONE):
        raise InputError(f"'{operation}' needs a plain number. Divide by a quantity, such as 1 m.")
    if operation in ("**", "sqrt") and first.dimension and first.dimension != NONE:
        if operation == "**" and (last.per or not last.constant):
            raise InputError("a quantity can be raised to a fixed power only.")
        exponent = 0.5 if operation == "sqrt" else float(last.value)
        return Term("", dimension=combine(NONE, first.dimension, exponent))
    if operation in ("**", "sqrt", "exp", "log"):
        return Term("", dimension=first.dimension)
    _alike(operation, first, last)
    return Term("")  # A comparison gives a bare 1 or 0.


def _alike(operation: str, left: Term, right: Term) -> Term:
    """Of two terms that must have one dimension, the one that tells it."""
    for bare, other in ((left, right), (right, left)):
        if bare.dimension is None:
            if bare.constant and _misleads(np.nan_to_num(bare.value), other):
                example = f"({other.unit})" if bare.per else f"{bare.value:g} {other.unit}"
                raise InputError(
                    f"a bare number would be read as {describe(other.dimension or NONE)}. "
                    f"Give its unit, as in '{example}'."
                )
            return other
    if left.dimension == right.dimension:
        return right if right.needs_unit else left
    # In a weighted sum such as cost + 1000 * max(velocity), the weight carries the unit.
    if operation in ("+", "-") and all(t.dimension == NONE or _weighted(t) for t in (left, right)):
        return Term("", dimension=NONE)
    one, two = (describe(term.dimension or NONE) for term in (left, right))
    raise InputError(f"the units do not agree: {one} against {two}. Correct one of them.")


def _misleads(bare: Floats, other: Term) -> bool:
    """Whether SI is unlikely to be the unit that was meant for these numbers."""
    if other.needs_unit:
        return bool(np.any(bare))
    return other.unit == "L/s" and not other.constant and bool(np.any(np.abs(bare) >= _VAST_FLOW))


def _weighted(term: Term) -> bool:
    if term.operation == "negative":
        return _weighted(term.parts[0])
    bare = any(part.dimension is None for part in term.parts)
    return term.operation in ("*", "/") and bare


def _fold(term: Term) -> Term:
    if term.operation == "name" or not all(part.constant for part in term.parts):
        return term
    with np.errstate(all="ignore"):
        value = evaluate(term, Given())
    if not np.isfinite(value if term.defined is None else value[term.defined]).all():
        raise InputError("part of this expression has no finite value. Check its numbers and data.")
    return replace(term, operation="constant", parts=(), value=value)


def id_column(table: Table, per: str) -> str:
    headings = (per, "node", "id") if per == "junction" else (per, "link", "id")
    return next((name for name in headings if name in table), headings[1])


def element_data(
    table: Table,
    per: str,
    ids: Sequence[str],
    taken: Container[str],
    allow_blanks: Bools | bool = False,
) -> dict[str, Term]:
    """The table's columns of numbers. An element without a row, or with `none`, has no value.

    A few empty cells may be slips, and are an error once their column is used. Many show that the
    column is about some elements only, as a short table is. `allow_blanks` excuses an empty cell
    at all elements, or at some.
    """
    key = id_column(table, per)
    places = table.rows_of(key, ids)
    terms: dict[str, Term] = {}
    for name, column in table.columns.items():
        symbol = table.unit_of(name)
        if name == key or symbol is None:
            continue  # Columns of text, such as street names, are the user's own business.
        if name in taken:
            table.fail(f"'{name}' already names a metric or column. Rename this column.")
        try:
            units.unit(symbol)
        except InputError as error:
            table.fail(f"column '{name}': {error.message}")
        values = np.full(len(ids), np.nan)
        values[places] = table.numbers(name, symbol, bare=not symbol, blank=True, none=np.nan)
        if np.isnan(values).all():
            table.warn(f"column '{name}' is empty, so it cannot be used.")
            continue
        empty = np.array([not cell for cell in column.cells])
        blank = None
        slips = empty & ~np.broadcast_to(allow_blanks, len(ids))[places]
        if slips.any() and empty.sum() <= min(len(table) / 2, _FEW_BLANKS):
            remedy = f"Fill it in, or write '{NO_VALUE}' to leave this {per} out."
            blank = table.fault(f"column '{name}' is empty here. {remedy}", int(slips.argmax()))
        warning = ""
        if len(silent := np.setdiff1d(np.arange(len(ids)), np.compress(~empty, places))):
            warning = (
                f"{table.file or 'the data'} gives no '{name}' for {per} "
                f"{listing((ids[place] for place in silent), 3)}. Limits and sums that use it "
                f"leave them out. If that is meant, write '{NO_VALUE}' for each."
            )
        terms[name] = DataColumn(**vars(data(values, symbol, per)), blank=blank, warning=warning)
    return terms
