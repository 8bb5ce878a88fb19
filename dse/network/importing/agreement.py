"""Hold an imported network to what the source's own runtime says of the same patterns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dse.arrays import Floats
from dse.errors import warn
from dse.network.importing.network import FloatNetwork, texts

MAX_PATTERNS = 1000
NEAR_TIE = 1e-4  # of the largest output; the runtimes compute in single precision
QUANTIZED_AGREEMENT = 0.9  # a source that rounds its signals decides close cases in its own way
# From a file and its inputs, (pattern, *the source's shape), to its outputs, each with a row per pattern.
Runtime = Callable[[Path, np.ndarray], Sequence[np.ndarray]]


@dataclass(frozen=True)
class Agreement:
    """On so many of the `patterns`, the import before rounding gives the class that the `runtime` gives."""

    runtime: str
    patterns: int
    same: int


def check_against(
    name: str, runtime: Runtime, path: Path, network: FloatNetwork, features: Floats
) -> Agreement | None:
    """`features` (pattern, input) are the design's. None if the runtime is absent, or cannot run the file."""
    # A row with none of a column's categories cannot be put back into the source's terms.
    blocks = [block for _, block, categories in _by_column(network, features) if categories]
    features = features[np.all([block.any(axis=1) for block in blocks], axis=0)] if blocks else features
    if not len(features):
        return None
    features = features[:: -(-len(features) // MAX_PATTERNS)]
    try:
        results = runtime(path, _source_inputs(network, features))
    except ImportError:
        return None
    except Exception as error:  # runtimes raise errors of every kind
        reason = str(error).strip().partition("\n")[0][:200].rstrip(".")
        warn(f"The import is not checked against {name}, which cannot run {path}: {reason}.")
        return None
    scores = network.outputs(features)
    if scores.shape[1] == 1:
        scores = np.c_[np.full(len(scores), network.own_threshold), scores]
    ours = scores >= scores.max(axis=1, keepdims=True) - NEAR_TIE * np.abs(scores).max()
    found = Agreement(name, len(features), int((ours & _classes_said(network, results)).any(axis=1).sum()))
    if found.same < found.patterns * (QUANTIZED_AGREEMENT if network.is_quantized else 1):
        cause = (
            "The source's rounding of its signals is left out"
            if network.is_quantized
            else "It may be misread"
        )
        warn(
            f"On {found.patterns - found.same:,} of {found.patterns:,} patterns, the imported network gives "
            f"another class than {name} gives for {path}. {cause}; the accuracies are those of the import."
        )
    return found


def in_batches(run: Callable[[np.ndarray], Sequence[np.ndarray]], count: int, batch: int) -> list[np.ndarray]:
    """`run` takes the indices of exactly `batch` patterns, as a file may fix their number."""
    results = [run(np.arange(start, start + batch) % count) for start in range(0, count, batch)]
    return [
        np.vstack([np.reshape(each, (batch, -1)) for each in output])[:count]
        for output in zip(*results, strict=True)
    ]


def _source_inputs(network: FloatNetwork, features: Floats) -> np.ndarray:
    """The inputs in the source's places. A column that it does not use is 0."""
    source = network.source
    has_text = any(column.categories for column in network.columns or ())
    inputs = np.zeros((len(features), np.prod(source.shape)), object if has_text else np.float64)
    inputs[:, source.places] = features
    for place, block, categories in _by_column(network, features):
        if categories:
            inputs[:, place] = np.array(categories)[block.argmax(axis=1)]
    return inputs.reshape(-1, *source.shape)


def _by_column(
    network: FloatNetwork, features: Floats
) -> Iterator[tuple[int, Floats, tuple[str, ...] | None]]:
    """For each column of a pipeline: its place in the source, its features and its categories."""
    at = 0
    for column in network.columns or ():
        end = at + len(column.categories or (None,))
        yield network.source.places[at], features[:, at:end], column.categories
        at = end


def _classes_said(network: FloatNetwork, results: Sequence[np.ndarray]) -> NDArray[np.bool_]:
    """(pattern, class). Where its probabilities have saturated to a tie, a runtime says several."""
    rows = next((each for each in results if each.shape[1] > 1), None)
    best = None if rows is None else rows == rows.max(axis=1, keepdims=True)
    if network.label_output is not None:
        labels = results[network.label_output]
        numbers = tuple(map(str, range(max(2, network.output_count))))
        is_own = network.unit_current_na is not None  # dse's own label is an index
        names = numbers if is_own else network.classes or numbers
        said = np.array(texts(labels.astype(int) if labels.dtype == bool else labels))[:, None] == names
        return said if best is None else said | (best.sum(axis=1, keepdims=True) > 1)
    if best is not None:
        return best
    level = network.own_threshold if network.squash is None else 0.5
    return np.c_[results[0] <= level, results[0] >= level]
