"""The texts of a cell's folder, which a model carries with it."""

from collections.abc import Mapping
from pathlib import Path

from dse.cell.settings import parse_settings, read_toml
from dse.errors import DseError
from dse.files import digest_of
from dse.spice.parse import statements

SETTINGS_FILE = "cell.toml"
MAX_SOURCE_BYTES = 2**20


def read_source(folder: Path) -> dict[str, str]:
    """The texts of a cell's folder."""
    settings = _text(folder / SETTINGS_FILE)
    return {"settings": settings, "netlist": _text(folder / netlist_name(settings, folder))}


def source_digest(source: Mapping[str, str]) -> str:
    """Hash of what a cell's files say, whatever their comments and spacing."""
    lines = [statement.split() for _, statement in statements(source["netlist"])]
    settings = parse_settings(source["settings"], SETTINGS_FILE).model_dump()
    # Released models hold this hash, so keys that they lacked count only where they are set.
    unset = [key for key in ("conditions", "sizes", "default_size", "fan_out") if not settings[key]]
    return digest_of([lines, {key: value for key, value in settings.items() if key not in unset}])


def matches_folder(source: Mapping[str, str], folder: Path) -> bool:
    try:
        current = read_source(folder)
        return current == source or source_digest(current) == source_digest(source)
    except DseError:  # what was characterized could be read
        return False


def netlist_name(settings: str, folder: Path) -> str:
    return str(read_toml(settings, str(folder / SETTINGS_FILE)).get("netlist", "cell.spice"))


def _text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            content = stream.read(MAX_SOURCE_BYTES + 1)
    except OSError as error:
        raise DseError(f"Cannot read {path}: {error.strerror or error}.") from error
    if len(content) > MAX_SOURCE_BYTES:
        raise DseError(f"{path} is larger than the limit of {MAX_SOURCE_BYTES >> 20} MB for a cell's file.")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    # Only comments can hold other than ASCII, so a legacy code page does no harm.
    return content.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
