"""Fetches a kit's files or a compiler once, from a wheel that is pinned by its hash."""

import hashlib
import io
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

from dse.cache import kept
from dse.errors import InstallationError
from dse.resources import cache_dir
from dse.spice.tools import complaint_of


@dataclass(frozen=True)
class Wheel:
    holds: str  # as a message calls it
    requirement: str  # name==version
    sha256: str
    folder: str  # inside it
    folder_sha256: str | None = None  # its `checksum_of`, by which a copy from elsewhere is taken too


def fetched(wheel: Wheel, otherwise: str) -> Path:
    """The wheel's folder, downloaded if it is missing or damaged. `otherwise` says how to do without."""

    def unpack(folder: Path) -> None:
        with zipfile.ZipFile(io.BytesIO(_download(wheel, folder.parent, otherwise))) as archive:
            inside = [name for name in archive.namelist() if name.startswith(f"{wheel.folder}/")]
            if not inside:
                raise InstallationError(f"{wheel.requirement} has no folder {wheel.folder}.")
            archive.extractall(folder.parent, inside)
        (folder.parent / wheel.folder).rename(folder)

    return kept(cache_dir() / f"kit-{wheel.sha256[:12]}", unpack, wheel.folder_sha256)


def _download(wheel: Wheel, scratch: Path, otherwise: str) -> bytes:
    # Through pip, which knows the user's index, proxy and certificates. Nothing is installed or run.
    options = ["--no-deps", "--only-binary", ":all:", "--ignore-requires-python", "--dest", str(scratch)]
    complaint = complaint_of(
        [sys.executable, "-m", "pip", "download", "--quiet", *options, wheel.requirement]
    )
    found = list(scratch.glob("*.whl"))
    if not found:
        raise InstallationError(
            f"The {wheel.holds} is missing or damaged, and pip could not fetch {wheel.requirement}: "
            f"{complaint} {otherwise}, or try again with pip installed and a network connection."
        )
    content = found[0].read_bytes()
    if hashlib.sha256(content).hexdigest() != wheel.sha256:
        raise InstallationError(
            f"The download of {wheel.requirement} has the wrong SHA-256, so it is not used. {otherwise}."
        )
    return content
