"""The stored form of a `Design` (docs/formats.md)."""

import json
import os
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from dse.data import DataSource, Preprocessing
from dse.data.treatment import treatment_from
from dse.errors import DseError
from dse.files import (
    PathLike,
    decoding,
    entry_of,
    format_document,
    parse_document,
    read_document,
    record_of,
    write_atomic,
)
from dse.network.design import CellRef, Design, SourceOrder
from dse.network.layers import LAYER_TYPES, Layer
from dse.resources import bundled, locate

FORMAT_VERSION = 3
# What earlier versions lack, and later ones leave out where it has this value.
_ADDED_KEYS: dict[str, Any] = {"storage": None, "signed_inputs": True, "source_order": None}
_ADDED_KEYS |= {"input_bits": None, "period_us": None, "unsettled_na": 0.0}


def built_in_designs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(bundled("models").glob("*.json"))}


def load_design(name: PathLike) -> Design:
    """A built-in design or a file. Its cell and data files may have moved along with it, into its folder."""
    path = locate(name, "design", built_in_designs())
    design = _decode(read_document(path, "design", FORMAT_VERSION), str(path))
    if design.cell.path is not None:
        design = replace(design, cell=replace(design.cell, path=_follow(design.cell.path, path.parent)))
    if design.data is not None:
        copies = design.data.copied_to().paths
        found = {key: _follow(each, path.parent, copies[key]) for key, each in design.data.paths.items()}
        design = replace(design, data=design.data.with_paths(found))
    if design.patterns_file is not None:
        design = replace(design, patterns_file=_follow(design.patterns_file, path.parent))
    return design


def save_design(design: Design, path: PathLike) -> None:
    write_atomic(path, design_text(design))


def design_text(design: Design) -> str:
    return format_document("design", FORMAT_VERSION, _encode(design))


def parse_design(text: str | bytes, origin: str = "The design") -> Design:
    return _decode(parse_document(text, "design", FORMAT_VERSION, origin), origin)


def _follow(recorded: str, folder: Path, copy: str | None = None) -> str:
    for candidate in (folder / recorded, folder / (copy or Path(recorded).name)):
        if os.path.exists(candidate):
            return os.path.abspath(candidate)
    return recorded


def _encode(design: Design) -> dict[str, Any]:
    return {
        "name": design.name,
        "provenance": design.provenance,
        "cell": asdict(design.cell),
        "data": design.data and asdict(design.data),
        **({"patterns_file": design.patterns_file} if design.patterns_file else {}),
        **design.behaviour(),
    }


def _decode(document: dict[str, Any], origin: str) -> Design:
    document = _ADDED_KEYS | document
    with decoding(origin):
        names, data, order = document["feature_names"], document["data"], document["source_order"]
        layers = entry_of(document["layers"], list, "layers")
        return Design(
            layers=tuple(_decode_layer(entry, f"layer {at}") for at, entry in enumerate(layers, 1)),
            input_shape=document["input_shape"],
            unit_current_na=document["unit_current_na"],
            preprocessing=_decode_preprocessing(document["preprocessing"]),
            classes=tuple(entry_of(document["classes"], list, "classes")),
            cell=record_of(CellRef, document["cell"], "cell"),
            feature_names=None if names is None else tuple(entry_of(names, list, "feature_names")),
            data=None if data is None else record_of(DataSource, data, "data"),
            final_relu=document["final_relu"],
            threshold=document["threshold"],
            omit_zero_cells=document["omit_zero_cells"],
            name=str(document["name"]),
            provenance=entry_of(document["provenance"], dict, "provenance"),
            storage=document["storage"],
            signed_inputs=document["signed_inputs"],
            patterns_file=os.fspath(document["patterns_file"]) if document.get("patterns_file") else None,
            source_order=None if order is None else record_of(SourceOrder, order, "source_order"),
            input_bits=document["input_bits"],
            period_us=document["period_us"],
            unsettled_na=document["unsettled_na"],
        )


def _decode_layer(entry: Any, place: str) -> Layer:
    entries = dict(entry_of(entry, dict, place))
    kind = entries.pop("type", None)
    if not isinstance(kind, str) or kind not in LAYER_TYPES:
        found = "no type" if kind is None else f"the unknown type {json.dumps(kind)}"
        raise DseError(f"{place} has {found}; a layer's type is one of {', '.join(LAYER_TYPES)}")
    return record_of(LAYER_TYPES[kind], entries, place)


def _decode_preprocessing(entry: Any) -> Preprocessing:
    entries = dict(entry_of(entry, dict, "preprocessing"))
    if entries.get("treatment") is not None:
        entries["treatment"] = treatment_from(entries["treatment"])
    return record_of(Preprocessing, entries, "preprocessing")
