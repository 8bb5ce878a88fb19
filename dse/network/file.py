"""The stored form of a `Design` (docs/formats.md)."""

import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from dse.data import DataSource, Preprocessing
from dse.data.builtin import BUILT_IN
from dse.errors import DseError
from dse.files import (
    PathLike,
    decoding,
    format_document,
    parse_document,
    read_document,
    write_atomic,
)
from dse.network.design import CellRef, Design
from dse.network.layers import LAYER_TYPES, Layer
from dse.resources import bundled, locate

FORMAT_VERSION = 2


def built_in_designs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("models").glob("*.json"))}


def load_design(name: PathLike) -> Design:
    """A built-in design or a file. Its cell and data files may have moved along with it, into its folder."""
    path = locate(name, "design", built_in_designs())
    design = _decode(read_document(path, "design", FORMAT_VERSION), str(path))
    if design.cell.path is not None:
        design = replace(design, cell=replace(design.cell, path=_follow(design.cell.path, path.parent)))
    if design.data is not None and design.data.name not in BUILT_IN:
        design = replace(design, data=replace(design.data, name=_follow(design.data.name, path.parent)))
    return design


def save_design(design: Design, path: PathLike) -> None:
    write_atomic(path, design_text(design))


def design_text(design: Design) -> str:
    return format_document("design", FORMAT_VERSION, _encode(design))


def parse_design(text: str | bytes, origin: str = "The design") -> Design:
    return _decode(parse_document(text, "design", FORMAT_VERSION, origin), origin)


def _follow(recorded: str, folder: Path) -> str:
    for candidate in (folder / recorded, folder / Path(recorded).name):
        if os.path.exists(candidate):
            return os.path.abspath(candidate)
    return recorded


def _encode(design: Design) -> dict[str, Any]:
    return {
        "name": design.name,
        "provenance": design.provenance,
        "cell": asdict(design.cell),
        "data": design.data and asdict(design.data),
        **design.behaviour(),
    }


def _decode(document: dict[str, Any], origin: str) -> Design:
    with decoding(origin):
        names = document["feature_names"]
        return Design(
            layers=tuple(_decode_layer(**entry) for entry in document["layers"]),
            input_shape=document["input_shape"],
            unit_current_na=document["unit_current_na"],
            preprocessing=Preprocessing(**document["preprocessing"]),
            classes=tuple(document["classes"]),
            cell=CellRef(**document["cell"]),
            feature_names=None if names is None else tuple(names),
            data=None if document["data"] is None else DataSource(**document["data"]),
            final_relu=document["final_relu"],
            threshold=document["threshold"],
            omit_zero_cells=document["omit_zero_cells"],
            name=str(document["name"]),
            provenance=dict(document["provenance"]),
            storage=document.get("storage"),
            signed_inputs=document.get("signed_inputs", True),
        )


def _decode_layer(type: str, **entries: Any) -> Layer:
    if type not in LAYER_TYPES:
        raise DseError(f"the layer type '{type}' is unknown")
    return LAYER_TYPES[type](**entries)
