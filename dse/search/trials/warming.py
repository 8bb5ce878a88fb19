"""Get a worker ready. On a fresh install, the workers of one machine share the compiling among them."""

from collections.abc import Callable
from contextlib import ExitStack, suppress

import locket

from dse import training
from dse.resources import cache_dir
from dse.verify.warm import compile_bounds, compile_sampling, compile_tails

PATIENCE_S = 300


def warm_up() -> None:
    """A kernel that another worker is compiling is put off, and is then loaded from numba's cache."""
    put_off = [job for job in (compile_bounds, compile_tails, compile_sampling) if not _alone(job, 0)]
    training.warm_up()
    for job in put_off:
        if not _alone(job, PATIENCE_S):
            job()


def _alone(job: Callable[[], None], patience_s: float) -> bool:
    """Run `job`, unless another process is still at it after `patience_s`."""
    with ExitStack() as held:
        try:
            with suppress(OSError):  # without a folder to write to, each compiles for itself
                cache_dir().mkdir(parents=True, exist_ok=True)
                held.enter_context(
                    locket.lock_file(str(cache_dir() / f"{job.__name__}.lock"), timeout=patience_s)
                )
        except locket.LockError:
            return False
        job()
    return True
