"""Put a package into its folder: whole, or not at all."""

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from dse.cache import alone, is_intact
from dse.errors import DseError
from dse.files import digest_of, read_document, write_through

FORMAT_VERSION = 1
MANIFEST = "manifest.json"
_STAGE = ".dse-export"  # inside the folder, so on its disk; only an export that was killed leaves it


def check_folder(folder: Path, force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise DseError(f"{folder} is a file; name a folder for the package.")
    if folder.is_dir() and any(path.name != _STAGE for path in folder.iterdir()) and not force:
        raise DseError(
            f"{folder} is not empty; choose another folder, or pass --force to replace its package."
        )


def write_package(files: Mapping[str, bytes], folder: Path) -> None:
    """`files` end with the manifest. Of what was there, only an earlier package's own files go."""
    for path in (folder / name for name in files):
        if path.is_dir():
            raise DseError(f"{path} is a folder, and the package has a file of that name.")
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    with alone(f"export-{digest_of(str(folder.resolve()))[:2]}"):
        try:
            _swap_in(files, folder)
        except OSError as error:
            raise DseError(
                f"Cannot write the package {folder}: {error.strerror or error}. Nothing there is changed."
            ) from error
        finally:
            with suppress(OSError):  # they are empty only after a failure
                for each in made:
                    each.rmdir()


def _swap_in(files: Mapping[str, bytes], folder: Path) -> None:
    """The manifest leaves first and comes last, and no new file comes before all old ones have left."""
    stage = folder / _STAGE
    shutil.rmtree(stage, ignore_errors=True)
    leaving = dict.fromkeys((MANIFEST, *files, *_earlier_files(folder)))
    moves = [(folder / name, stage / f"old-{name}") for name in leaving if os.path.lexists(folder / name)]
    moves += [(stage / name, folder / name) for name in files]
    begun = []
    try:
        stage.mkdir(parents=True)
        for name, content in files.items():
            write_through(stage / name, content)
        for source, target in moves:
            begun.append((source, target))
            source.rename(target)
    except BaseException:
        try:
            for source, target in reversed(begun):
                if not os.path.lexists(source):
                    target.rename(source)
        except OSError as error:
            raise DseError(
                f"Cannot write the package {folder}, nor put the earlier one back: "
                f"{error.strerror or error}. Its files are in {stage}."
            ) from error
        shutil.rmtree(stage, ignore_errors=True)
        raise
    shutil.rmtree(stage, ignore_errors=True)


def _earlier_files(folder: Path) -> list[str]:
    """Those of the package that is there, as far as they are still as it wrote them."""
    try:
        hashes = dict(read_document(folder / MANIFEST, "package", FORMAT_VERSION)["files"])
    except (DseError, KeyError, TypeError, ValueError):
        return []
    present = (path for path in folder.iterdir() if path.name in hashes)
    return [path.name for path in present if path.is_file() and is_intact(path, str(hashes[path.name]))]
