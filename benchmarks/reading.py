"""Shows that reading time grows in step with a file's size: each ratio should be near 4."""

import time
from collections.abc import Callable

from pipefront.networks.files.inp import Inp
from pipefront.networks.files.tables import read_table
from pipefront.networks.water.network import read_network
from pipefront.studies.document import Document


def network(size: int) -> Callable[[], object]:
    junctions = "".join(f"J{k} 10 0.01\n" for k in range(1, size))
    pipes = "".join(f"P{k} J{k // 2} J{k} 100 300 130\n" for k in range(1, size))
    text = f"[JUNCTIONS]\n{junctions}[RESERVOIRS]\nJ0 90\n[PIPES]\n{pipes}"
    return lambda: read_network(Inp.read(text.encode(), "network"))


def table(size: int) -> Callable[[], object]:
    ids = [f"J{k}" for k in range(size)]
    content = ("node;least (m)\n" + "".join(f"{name};20,5\n" for name in ids)).encode()

    def read() -> object:
        found = read_table(content, "table")
        return found.rows_of("node", ids), found.numbers("least", "m")

    return read


def study(size: int) -> Callable[[], object]:
    content = "".join(f"key{k}: value\n" for k in range(size)).encode()
    return lambda: Document.read(content, "study")


def seconds(read: Callable[[], object]) -> float:
    start = time.process_time()
    read()
    return time.process_time() - start


if __name__ == "__main__":
    for reader in (network, table, study):
        small, large = seconds(reader(25_000)), seconds(reader(100_000))
        print(
            f"{reader.__name__:8} 25,000 rows {small:5.2f} s   "
            f"100,000 rows {large:5.2f} s   ratio {large / small:.1f}"
        )
