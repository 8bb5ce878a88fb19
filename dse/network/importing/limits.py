"""The largest file that is imported."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dse.data.readers.content import ARCHIVE_ERRORS
from dse.errors import DseError
from dse.files import check_size

MAX_MODEL_BYTES = 256 * 2**20


def check_bytes(size: int, subject: str) -> None:
    check_size(size, MAX_MODEL_BYTES, subject, "a network")


@contextmanager
def open_archive(path: Path) -> Iterator[zipfile.ZipFile]:
    """A zip archive that does not expand past the limit."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()), f"{path} expands to")
            yield archive
    except ARCHIVE_ERRORS as error:
        raise DseError(f"{path} is damaged, or is no {path.suffix} file ({error}).") from error
