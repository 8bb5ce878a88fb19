"""How a long job reports its progress, and how a wait says what it is for."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[int, int], None]  # called with (done, total)
QUIET_S, REPEAT_S = 3.0, 60.0
log = logging.getLogger("dse")  # the command prints its level INFO


@contextmanager
def waiting(what: str) -> Iterator[None]:
    """Log `what`, such as "Compiling the verifier", if it takes more than a moment; then once a minute."""
    ended, started = threading.Event(), time.monotonic()

    def tell() -> None:
        if not ended.wait(QUIET_S):
            log.info("%s ...", what)
        while not ended.wait(REPEAT_S):
            log.info("%s ... %.0f min so far", what, (time.monotonic() - started) / 60)

    threading.Thread(target=tell, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
