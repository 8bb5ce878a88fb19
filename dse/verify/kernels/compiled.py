"""How the kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which the rounding margin allows for. NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "_nrt": False, "nogil": True}


def source_digest(*folders: Path) -> int:
    """numba only notices changes to the file of the function that it caches, and would keep a stale copy of
    whatever that calls. It does key the cache on a closure's contents, so each entry point closes over this.
    """
    source = b"".join(path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py")))
    return int.from_bytes(hashlib.sha256(source).digest()[:7])


SOURCE_DIGEST = source_digest(Path(__file__).parent)


def kernel(function: Function) -> Function:
    """A function that only other kernels call."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function)


def small(function: Function) -> Function:
    """A kernel that is copied into each caller: a call would cost more than its work."""
    return numba.njit(**_OPTIONS, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)(function)


def inlined(function: Function) -> Function:
    """A kernel with one caller. It compiles faster: numba optimizes a callee anew at each level above it."""
    return numba.njit(**_OPTIONS, inline="always")(function)


def entry_point(function: Function) -> Function:
    """A function that Python calls. It is cached on disk, if there is a folder to write to."""
    try:
        return numba.njit(**_OPTIONS, no_cfunc_wrapper=True, cache=True)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS, no_cfunc_wrapper=True)(function)
