"""The order of a pattern's values: row, column and channel in a design, but maybe not in its source."""

import math

from dse.data import Dataset
from dse.errors import DseError, warn
from dse.network.design import Design, SourceOrder
from dse.network.layers import Shape


def unless_implied(order: SourceOrder, input_shape: Shape) -> SourceOrder | None:
    """None if the design's own shape says all about the source's."""
    is_implied = len(order.shape) == 1 or _axes(order.shape) == _axes(input_shape)
    return None if order.is_plain and is_implied else order


def source_places(design: Design, dataset: Dataset) -> tuple[int, ...] | None:
    """Each input's place among the features, if the patterns are as the design's source took them."""
    order, shape = design.source_order, _axes(dataset.input_shape)
    if order is None or dataset.fitted or math.prod(shape) != math.prod(order.shape):
        return None
    source, is_own = _axes(order.shape), shape == _axes(design.input_shape)
    if len(shape) <= 1:
        fits = len(source) <= 1 or order.in_rows
    elif shape == source:
        fits = not (is_own and dataset.series)  # a file of series says which axis is the steps
    elif dataset.series and shape == source[::-1] and not is_own:
        steps, channels = shape
        return tuple(place % steps * channels + place // steps for place in order.places)
    else:
        fits = len(source) <= 1 and not is_own
    return order.places if fits else None


def is_ambiguous(design: Design, dataset: Dataset) -> bool:
    """Whether the patterns are rows, which may be in the source's order as well as in the design's."""
    order = design.source_order
    if order is None or order.is_plain or order.in_rows is not None or dataset.fitted:
        return False
    return _axes(dataset.input_shape) == (design.inputs,) and len(_axes(order.shape)) > 1


def check_order(design: Design, dataset: Dataset) -> None:
    """Of patterns that are taken as they come."""
    shape, order, own = _axes(dataset.input_shape), design.source_order, _axes(design.input_shape)
    source = own if order is None else _axes(order.shape)
    if is_ambiguous(design, dataset):
        stated = ",".join(map(str, (*source, 1)[:3]))
        warn(
            f"The rows of {dataset.name} are taken by row, column and channel, which is not the source's "
            f"order. If they are flattened from the source's shape, give --image-shape {stated}."
        )
    is_stated = design.data is not None and design.data.image_shape  # its own data was taken so, too
    if shape not in (own, source) and sorted(shape) == sorted(source) and not (dataset.fitted or is_stated):
        raise DseError(
            f"The patterns of {dataset.name} have the shape {shape}, but the design takes {source}. "
            "Transpose them."
        )


def _axes(shape: Shape) -> Shape:
    return tuple(size for size in shape if size > 1)
