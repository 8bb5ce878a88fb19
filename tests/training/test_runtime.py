import os
import subprocess
import sys

import pytest

PROGRAM = "from dse.training.runtime import tf; tf.function(tf.sin, jit_compile=True)(tf.ones(3))"


@pytest.mark.skipif(os.name == "nt", reason="there, every test's cache has backslashes")
def test_programs_are_kept_in_a_cache_whose_path_has_backslashes(tmp_path):
    cache = tmp_path / "a\\b c"
    subprocess.run([sys.executable, "-c", PROGRAM], env={**os.environ, "DSE_CACHE": str(cache)}, check=True)
    assert list(cache.rglob("*.pb")) and list(tmp_path.iterdir()) == [cache]
