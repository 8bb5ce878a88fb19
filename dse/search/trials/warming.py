"""Get a worker ready. On a fresh install, the workers of one machine share the compiling among them."""

from collections.abc import Callable

from dse import training
from dse.cache import PATIENCE_S, alone
from dse.verify.warm import compile_bounds, compile_sampling, compile_tails


def warm_up() -> None:
    """A kernel that another worker is compiling is put off, and is then loaded from numba's cache."""
    put_off = [job for job in (compile_bounds, compile_tails, compile_sampling) if not _alone(job, 0)]
    training.warm_up()
    for job in put_off:
        if not _alone(job, PATIENCE_S):
            job()


def _alone(job: Callable[[], None], patience_s: float) -> bool:
    """Run `job`, unless another process is still at it after `patience_s`."""
    with alone(job.__name__, patience_s) as is_alone:
        if is_alone:
            job()
    return is_alone
