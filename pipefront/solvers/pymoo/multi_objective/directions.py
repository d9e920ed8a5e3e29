"""Reference directions, along which an algorithm spreads its front."""

from math import comb

from pymoo.util.ref_dirs.das_dennis import DasDennis

from pipefront.arrays import Floats


def even_directions(objectives: int, most: int) -> Floats:
    """The finest even grid of directions (Das and Dennis 1998) that has no more than `most`."""
    divisions = 1
    while comb(divisions + objectives, objectives - 1) <= most:
        divisions += 1
    return DasDennis(divisions, objectives).next()[:most]
