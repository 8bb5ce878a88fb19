"""Fetches a kit's files once, from a wheel that is pinned by its hash."""

import hashlib
import io
import sys
import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path

from dse.errors import DseError
from dse.resources import cache_dir
from dse.spice.tools import complaint_of


@dataclass(frozen=True)
class Wheel:
    requirement: str  # name==version
    sha256: str
    folder: str  # inside it


def fetched(wheel: Wheel, otherwise: str) -> Path:
    """The wheel's folder, downloaded on first use. `otherwise` says how to do without."""
    folder = cache_dir() / f"kit-{wheel.sha256[:12]}"
    if folder.is_dir():
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        with zipfile.ZipFile(io.BytesIO(_download(wheel, Path(scratch), otherwise))) as archive:
            inside = [name for name in archive.namelist() if name.startswith(f"{wheel.folder}/")]
            if not inside:
                raise DseError(f"{wheel.requirement} has no folder {wheel.folder}.")
            archive.extractall(scratch, inside)
        try:
            (Path(scratch) / wheel.folder).rename(folder)
        except OSError:
            if not folder.is_dir():  # else another process was quicker
                raise
    return folder


def _download(wheel: Wheel, scratch: Path, otherwise: str) -> bytes:
    # Through pip, which knows the user's index, proxy and certificates. Nothing is installed or run.
    options = ["--no-deps", "--only-binary", ":all:", "--ignore-requires-python", "--dest", str(scratch)]
    complaint = complaint_of(
        [sys.executable, "-m", "pip", "download", "--quiet", *options, wheel.requirement]
    )
    found = list(scratch.glob("*.whl"))
    if not found:
        raise DseError(
            f"The process kit is missing, and pip could not fetch {wheel.requirement}: {complaint} "
            f"{otherwise}, or try again with pip installed and a network connection."
        )
    content = found[0].read_bytes()
    if hashlib.sha256(content).hexdigest() != wheel.sha256:
        raise DseError(
            f"The download of {wheel.requirement} has the wrong SHA-256, so it is not used. {otherwise}."
        )
    return content
