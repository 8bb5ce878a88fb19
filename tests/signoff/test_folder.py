"""A package is whole or absent."""

import hashlib
import itertools
import resource
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

from dse.errors import DseError
from dse.files import format_document
from dse.signoff.folder import check_folder, write_package


def package(**files):
    hashes = {name: hashlib.sha256(content).hexdigest() for name, content in files.items()}
    return files | {"manifest.json": format_document("package", 1, {"files": hashes}).encode()}


OLD = package(design=b"old design", netlist=b"old netlist", testbench=b"old testbench")
NEW = package(design=b"new design", netlist=b"new netlist" * 1000, sheet=b"new sheet")


def content(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@contextmanager
def room_for(size):
    """The system refuses to let a file grow past this size."""
    handler, limits = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_a_full_disk_leaves_the_earlier_package_or_no_folder(tmp_path):
    write_package(OLD, tmp_path / "used")
    for folder in ("used", "new/inner"):
        with pytest.raises(DseError, match="Nothing there is changed"), room_for(5000):
            write_package(NEW, tmp_path / folder)
    assert content(tmp_path / "used") == OLD and not (tmp_path / "new").exists()


@pytest.mark.parametrize("fault", [KeyboardInterrupt, PermissionError])
def test_a_fault_at_any_step_of_the_swap_is_undone(tmp_path, monkeypatch, fault):
    write_package(OLD, tmp_path)
    (tmp_path / "notes").write_bytes(b"mine")
    rename, mine = Path.rename, {"notes": b"mine"}
    for step in itertools.count():
        steps = itertools.count()

        def failing(path, target, step=step, steps=steps):
            is_due = next(steps) == step
            if not is_due or fault is KeyboardInterrupt:
                rename(path, target)
            # What a kill would leave here: a part of one package, with a manifest only if it is all.
            there = {name: held for name, held in content(tmp_path).items() if held and name != "notes"}
            assert there.items() <= OLD.items() or there.items() <= NEW.items()
            assert "manifest.json" not in there or there in (OLD, NEW)
            if is_due:
                raise fault

        monkeypatch.setattr(Path, "rename", failing)
        try:
            write_package(NEW, tmp_path)
            break
        except (DseError, KeyboardInterrupt):
            assert content(tmp_path) == OLD | mine
    assert step == len(OLD) + len(NEW) and content(tmp_path) == NEW | mine


def test_what_a_killed_export_left_is_cleared_and_a_folder_of_the_users_is_not(tmp_path):
    (tmp_path / ".dse-export").mkdir()
    (tmp_path / ".dse-export" / "design").write_bytes(b"half")
    check_folder(tmp_path, force=False)
    write_package(OLD, tmp_path)
    (tmp_path / "sheet").mkdir()
    with pytest.raises(DseError, match="sheet is a folder"):
        write_package(NEW, tmp_path)
    assert content(tmp_path) == OLD | {"sheet": False}
