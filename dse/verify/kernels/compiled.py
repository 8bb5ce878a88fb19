"""How the kernels are compiled and cached."""

import hashlib
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from dse.cache import load, store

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
    compiled = numba.njit(**_OPTIONS, no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError):
        compiled._cache = _CheckedCache(function)
    return compiled


class _CheckedFiles(IndexDataCacheFile):
    """numba would run whatever its files hold. They are pickles, which ignore a checksum at their end."""

    def _load_index(self) -> Any:
        return {} if load(Path(self._index_path)) is None else super()._load_index()

    def _load_data(self, name: str) -> Any:
        return None if load(Path(self._data_path(name))) is None else super()._load_data(name)

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        yield (stream := io.BytesIO())
        store(Path(filepath), stream.getvalue())


class _CheckedCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # the folder is gone, or its disk is full
            super().save_overload(sig, data)
