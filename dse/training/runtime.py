"""Import TensorFlow for small networks: on one CPU thread, and without its start-up notices.

Only the notices are dropped: warnings and errors still reach standard error. A variable that the user
has set keeps its value.
"""

import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dse.progress import waiting
from dse.training.compiled.cache import program_folder

_DEFAULTS = {
    "TF_CPP_MIN_LOG_LEVEL": "1",  # hides the level INFO alone
    "TF_ENABLE_ONEDNN_OPTS": "0",  # announces itself before logging is set up; XLA does not use it
    "CUDA_VISIBLE_DEVICES": "-1",  # workers must not take a GPU's memory
}
if _folder := program_folder():
    _escaped = str(_folder).replace("\\", "\\\\")  # XLA takes a backslash for an escape, also on Windows
    _DEFAULTS["TF_XLA_FLAGS"] = f'--tf_xla_persistent_cache_directory="{_escaped}"'
# No setting stops TensorFlow from logging the absence of a GPU as an error.
_NOTICE = re.compile(
    r"WARNING: All log messages before absl::InitializeLog|failed call to cuInit|Could not find cuda drivers"
    r"|Unable to register cu\w+ factory|Source Location Trace|stream_executor/cuda/|^\s*$"
)


@contextmanager
def without_notices() -> Iterator[None]:
    """Hold back what C++ code writes to standard error, and pass on all but the known notices."""
    sys.stderr.flush()
    original = os.dup(2)
    with tempfile.TemporaryFile() as held:
        os.dup2(held.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(original, 2)
            os.close(original)
            held.seek(0)
            lines = held.read().decode(errors="replace").splitlines(keepends=True)
            sys.stderr.writelines(line for line in lines if not _NOTICE.search(line))


_added = [name for name in _DEFAULTS if name not in os.environ]
os.environ.update({name: _DEFAULTS[name] for name in _added})
try:
    # Not held back: if the import aborts the process, its last words must be seen.
    with waiting("Loading TensorFlow"):
        import tensorflow as tf

    # A program that has used TensorFlow already keeps its threads.
    with suppress(RuntimeError):
        tf.config.threading.set_intra_op_parallelism_threads(1)
        tf.config.threading.set_inter_op_parallelism_threads(1)
    with without_notices():
        tf.config.list_logical_devices()
finally:
    for _name in _added:
        del os.environ[_name]

__all__ = ["tf"]
