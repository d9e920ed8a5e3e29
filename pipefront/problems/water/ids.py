"""Ids for the elements that a design adds to a network."""

from collections.abc import Iterable

from pipefront.networks.water.epanet_checks import MAX_ID_BYTES


def fresh_id(stem: str, suffix: str, taken: set[str]) -> str:
    """`7` and `-dup` give `7-dup`, shortened and numbered where that is too long or taken."""
    number = 1
    while True:
        name = f"{stem}{suffix}{number if number > 1 else ''}"
        if len(name.encode()) > MAX_ID_BYTES:
            stem = stem[:-1]
        elif name in taken:
            number += 1
        else:
            taken.add(name)
            return name


def fresh_ids(stems: Iterable[str], suffix: str, taken: Iterable[str]) -> dict[str, str]:
    used = set(taken)
    return {stem: fresh_id(stem, suffix, used) for stem in stems}
