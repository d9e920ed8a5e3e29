"""A worker process. It takes jobs on its standard input, and answers on its standard output."""

import os
import pickle
import signal
import sys
from queue import SimpleQueue
from threading import Event, Thread
from typing import IO, Any

STOP = "stop"
"""Asks a worker to end its run early. `None` asks it to leave."""


def send(channel: IO[bytes], message: Any) -> None:
    channel.write(pickle.dumps(message))
    channel.flush()


def _listen(channel: IO[bytes], orders: SimpleQueue[Any], stop: Event) -> None:
    try:
        while (message := pickle.load(channel)) is not None:
            if message == STOP:
                stop.set()
            else:
                orders.put(message)
    except (EOFError, pickle.UnpicklingError):
        os._exit(1)  # The study's process is gone, and nobody would store the run.
    orders.put(None)


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    inward, outward = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(sys.stderr.fileno(), 1)  # What a solver prints must not get among the answers.
    orders, stop = SimpleQueue[Any](), Event()
    Thread(target=_listen, args=(inward, orders, stop), daemon=True).start()

    from pipefront.studies.jobs import reporter
    from pipefront.studies.parcels import carry_out

    parcels: dict[str | None, bytes] = {}
    for scenario, parcel, label, seed in iter(orders.get, None):
        watch = reporter(lambda standing: send(outward, standing))
        parcel = parcels.setdefault(scenario, parcel)
        send(outward, carry_out(parcel, label, seed, watch, stop.is_set))


if __name__ == "__main__":
    _serve()
