"""Whatever is damaged in a cache is made again. The kit and training's programs have tests of their own."""

import hashlib
import io
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dse.cache import checksum_file, kept, load, store
from dse.data import builtin
from dse.errors import InstallationError
from dse.spice.results import open_results
from tests.support import cut_in_half


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DSE_CACHE", str(tmp_path))
    monkeypatch.setenv("DSE_SIMULATIONS", str(tmp_path))


def flip_a_bit(path, at=None):
    content = bytearray(path.read_bytes())
    content[len(content) // 2 if at is None else at] ^= 1
    path.unlink()
    path.write_bytes(content)


@pytest.mark.parametrize("damage", [cut_in_half, flip_a_bit, os.remove, lambda path: path.write_bytes(b"")])
def test_a_damaged_entry_counts_as_absent(tmp_path, damage):
    store(tmp_path / "bytes", b"12345678")
    assert load(tmp_path / "bytes") == b"12345678"
    damage(tmp_path / "bytes")
    assert load(tmp_path / "bytes") is None

    folder, builds = tmp_path / "folder", []

    def build(path):
        builds.append(path)
        (path / "inner").mkdir(parents=True)
        (path / "inner" / "cards").write_text("vth0=0.45")

    for count, victim in enumerate([None, folder / "inner" / "cards", checksum_file(folder)], 1):
        if victim:
            damage(victim)
        with ThreadPoolExecutor(4) as pool:
            found = set(pool.map(lambda _: (kept(folder, build) / "inner" / "cards").read_text(), range(4)))
        assert found == {"vth0=0.45"} and len(builds) == count


def test_a_cache_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    store(tmp_path / "file" / "entry", b"only saves time")
    with pytest.raises(InstallationError, match="DSE_CACHE"):
        kept(tmp_path / "file" / "entry", lambda path: path.touch())


def test_operating_points_are_right_or_absent_wherever_their_file_is_damaged(tmp_path):
    points = {hashlib.sha256(bytes([at])).digest(): np.arange(40.0) + at for at in range(30)}
    path = tmp_path / "operating-points-2.db"

    def missing():
        with open_results() as results:
            lost = [key for key in points if results.get(key) is None]
            for key in lost:
                results.put(key, points[key])
        with open_results() as results:
            assert all((found := results.get(key)) is None or (found == points[key]).all() for key in points)
        return len(lost)

    assert (missing(), missing()) == (30, 0)
    whole = cut_in_half(path)
    assert (missing(), missing()) == (30, 0)
    lost = 0
    for at in np.random.default_rng(0).choice(np.flatnonzero(np.frombuffer(whole, np.uint8)), 40):
        path.write_bytes(whole)
        flip_a_bit(path, at)
        lost += bool(missing())
    assert lost > 20


def test_a_damaged_mnist_archive_is_fetched_again(tmp_path, monkeypatch):
    images, labels = np.zeros((2, 28, 28), np.uint8), np.array([3, 7])
    np.savez(stream := io.BytesIO(), x_train=images, x_test=images, y_train=labels, y_test=labels)
    (tmp_path / "source").write_bytes(stream.getvalue())
    (tmp_path / "mnist.npz").write_bytes(stream.getvalue()[:100])
    monkeypatch.delenv("DSE_MNIST", raising=False)
    monkeypatch.setattr(builtin, "MNIST_URL", (tmp_path / "source").as_uri())
    monkeypatch.setattr(builtin, "MNIST_SHA256", hashlib.sha256(stream.getvalue()).hexdigest())
    assert builtin._mnist.__wrapped__().labels.tolist() == [3, 7, 3, 7]


KERNEL = """
import sys
from pathlib import Path
from dse.verify.kernels.compiled import entry_point
from tests.support import cut_in_half
from tests.test_cache import flip_a_bit

def doubled(x):
    return 2 * x

def loaded():
    kernel = entry_point(doubled)
    assert kernel(21) == 42
    return len(kernel.stats.cache_hits)

print(loaded(), loaded())
for damage in (cut_in_half, flip_a_bit):
    for kind in ("doubled*.nbi", "doubled*.nbc"):
        (path,) = Path(sys.argv[1]).rglob(f"*{kind}")
        damage(path)
        print(loaded(), loaded())
"""


def test_a_damaged_kernel_is_compiled_again_once(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    command = [sys.executable, tmp_path / "kernel.py", tmp_path]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": os.pathsep.join(sys.path)}
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("0 1\n" * 5, "")
