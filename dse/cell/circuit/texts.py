"""The texts of a cell's folder, which a model carries with it."""

from collections.abc import Collection, Mapping
from pathlib import Path

from dse.cell.circuit.settings import SETTINGS_FILE, Settings, parse_settings
from dse.cell.quantities import CONDITIONS
from dse.errors import DseError
from dse.files import digest_of, read_limited
from dse.kits import BUILT_IN, DEFAULT_KIT, description_text
from dse.kits.described.description import parse_description
from dse.spice.syntax import statements

MAX_SOURCE_BYTES = 2**20
_LATER = (
    "conditions", "fan_out", "summing_range_v", "builds", "sizes", "default_size",
    "tolerances", "source_rail", "summing_offset_v", "digital", "periphery", "knee_na",
)  # fmt: skip


def read_source(folder: Path) -> tuple[Settings, dict[str, str]]:
    """A folder's settings, and its texts."""
    texts = {"settings": _text(folder / SETTINGS_FILE)}
    settings = parse_settings(texts["settings"], str(folder / SETTINGS_FILE))
    if settings.kit not in BUILT_IN:
        texts["kit"] = description_text(settings.kit, folder)
    return settings, texts | {"netlist": _text(folder / settings.netlist)}


def source_digest(settings: Settings, source: Mapping[str, str], sizes: Collection[str] | None = None) -> str:
    """Hash of what a cell's files say, whatever their comments and spacing; with `sizes`, of those alone."""
    lines = [statement.split() for _, statement in statements(source["netlist"])]
    said = settings.model_dump() | {
        "sizes": {name: size for name, size in settings.sizes.items() if sizes is None or name in sizes},
        "default_size": settings.own_size,
        "conditions": settings.conditions is not None and dict.fromkeys(CONDITIONS) | settings.ranges,
    }
    if settings.kit == DEFAULT_KIT:
        del said["kit"]
    elif "kit" in source:
        said["kit"] = parse_description(source["kit"], settings.kit).model_dump(exclude={"library"})
    # Released models hold this hash, so keys that they lacked count only where they are set.
    return digest_of([lines, {key: value for key, value in said.items() if value or key not in _LATER}])


def matches_folder(source: Mapping[str, str], folder: Path, sizes: Collection[str]) -> bool:
    """Whether a folder still holds the circuit of `source` in these `sizes`. It may have gained others."""
    try:
        settings, current = read_source(folder)
        if current == source:
            return True
        earlier = parse_settings(source["settings"], SETTINGS_FILE)
        return source_digest(settings, current, sizes) == source_digest(earlier, source, sizes)
    except DseError:  # what was characterized could be read
        return False


def _text(path: Path) -> str:
    content = read_limited(path, MAX_SOURCE_BYTES, "a cell's file")
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    # Only comments can hold other than ASCII, so a legacy code page does no harm.
    return content.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")
