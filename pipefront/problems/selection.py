"""Choosing a network's elements by id, by pattern or by tag."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import compress

from pipefront.arrays import Bools
from pipefront.errors import InputError, unknown


def select(
    selectors: Iterable[str],
    what: str,
    ids: Sequence[str],
    tags: Mapping[str, str],
    traits: Mapping[str, Callable[[], Bools]] | None = None,
) -> list[str]:
    """The ids that match any selector, in their own order. `traits` are such as `has:demand`.

    Each selector must match something, since one that does not is most likely a slip.
    """
    known, chosen, traits = set(ids), set[str](), traits or {}
    for selector in selectors:
        if selector in known:
            found = [selector]
        elif selector.startswith("tag:"):
            tag = selector.removeprefix("tag:").strip()
            if not (found := [name for name in ids if tags.get(name) == tag]):
                in_use = sorted({tags[name] for name in ids if name in tags})
                raise InputError(unknown(f"{what} tag", tag, in_use))
        elif selector in traits:
            if not (found := list(compress(ids, traits[selector]()))):
                raise InputError(f"no {what} matches '{selector}'. Choose them by id or by tag.")
        elif not (found := [name for name in ids if fnmatchcase(name, selector)]):
            raise InputError(unknown(what, selector, [*traits, *ids]))
        chosen.update(found)
    return [name for name in ids if name in chosen]
