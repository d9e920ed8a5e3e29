"""A user's EPANET file as the toolkit can take it, line for line."""

from pipefront.networks.inp import Inp

# Drawing and reporting play no part in a simulation, and a stray row there would stop one.
_UNUSED = ("TITLE", "COORDINATES", "VERTICES", "LABELS", "BACKDROP", "TAGS", "REPORT")


def toolkit_codec(inp: Inp) -> str:
    """The file's own encoding where EPANET can read it, since an id's limit is 31 bytes."""
    return "utf-8" if inp.encoding.codec.startswith("utf") else inp.encoding.codec


def toolkit_lines(inp: Inp) -> list[str]:
    """The file's lines without comments, nor anything that would make EPANET touch other files."""
    lines = [line.partition(";")[0].replace("\0", "").strip() for line in inp.lines]
    for row in inp.rows():
        keyword = (row.section, row.fields[0].upper()[:4])
        if row.section in _UNUSED or keyword in (("OPTIONS", "HYDR"), ("TIMES", "STAT")):
            lines[row.index] = ""
    return lines
