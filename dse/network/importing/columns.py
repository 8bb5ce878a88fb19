"""Give an imported design the names and order of its inputs, and its source's gaps and categories."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dse.data import Dataset
from dse.data.treatment import IMPUTED, Column, Treatment
from dse.errors import DseError, warn
from dse.network.design import Design
from dse.network.evaluate import margins_na
from dse.network.importing.network import FloatNetwork
from dse.network.order import is_ambiguous, source_places
from dse.network.patterns import fitted_to

CLEAR_SIGMAS = 3.0


def with_columns(design: Design, network: FloatNetwork, present: Sequence[str]) -> Design:
    """Of a pipeline. `present` are the columns of a table that it takes, if one is given."""
    # skl2onnx writes "petal length (cm)" as "petal_length__cm_".
    spellings = {_identifier(name): name for name in present}
    is_whole = len(present) == math.prod(network.source.shape)

    def name_of(column: Column, place: int) -> str:
        if column.name:
            return spellings.get(_identifier(column.name), column.name)
        return present[place] if is_whole else ""

    placed = zip(network.columns or (), dict.fromkeys(network.source.places), strict=True)
    columns = [replace(column, name=name_of(column, place)) for column, place in placed]
    has_categories = any(each.categories for each in columns)
    has_fills = any(each.fill is not None for each in columns)
    if not all(each.name for each in columns):
        if has_categories:
            raise DseError("The pipeline encodes columns that it does not name. Give its table with --data.")
        if has_fills:
            warn("The imputer's values are kept only if --data gives a table with the pipeline's columns.")
        return design
    treatment = Treatment(tuple(columns), IMPUTED if has_fills else None)
    return replace(
        design,
        feature_names=treatment.feature_names,
        preprocessing=replace(
            design.preprocessing, treatment=treatment if has_categories or has_fills else None
        ),
        source_order=None if has_categories else design.source_order,
    )


def with_order_of(design: Design, network: FloatNetwork, dataset: Dataset) -> Design:
    """Rows may have the source's order or the design's. That is settled if one is clearly more accurate."""
    if design.source_order is None or not is_ambiguous(design, dataset):
        return design
    both = [
        replace(design, source_order=replace(design.source_order, in_rows=each)) for each in (False, True)
    ]

    def right(reader: Design) -> np.ndarray:
        read = fitted_to(reader, dataset)
        return margins_na(reader, network.outputs(read.features) * design.unit_current_na, read.labels) > 0

    gains = right(both[1]).astype(int) - right(both[0])
    is_clear = abs(gains.sum()) > CLEAR_SIGMAS * math.sqrt(np.count_nonzero(gains))
    return both[int(gains.sum() > 0)] if is_clear else design


def with_names_of(design: Design, dataset: Dataset) -> Design:
    """The data's names and treatment, unless the file states its own."""
    names, places = dataset.feature_names, source_places(design, dataset)
    if design.feature_names is not None or names is None:
        return design
    if places is not None:
        return replace(design, feature_names=tuple(names[place] for place in places))
    if len(names) != design.inputs or is_ambiguous(design, dataset):  # names would end the warning
        return design
    return replace(
        design, feature_names=names, preprocessing=replace(design.preprocessing, treatment=dataset.treatment)
    )


def _identifier(name: str) -> str:
    return re.sub(r"\W", "_", name).lstrip("_")
