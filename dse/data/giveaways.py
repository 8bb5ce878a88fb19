"""Inputs that give the label away, found by what they predict."""

import numpy as np

from dse.arrays import Floats, Ints
from dse.data.bundles import copies_in
from dse.data.dataset import Dataset
from dse.data.read_options import option

LEAST_ROWS = 20
SAMPLE = 5000
MOST_VALUES = 50  # of a column of codes
MOST_FLAGS = 20
MISSES = 0.05  # the share of the errors of always naming the largest class that may remain


def giveaways(data: Dataset) -> list[str]:
    """A warning for each column, or set of 0/1 columns, from which the label follows."""
    size = data.drawn_patterns
    if data.image_shape is not None:
        return []
    rows = np.random.RandomState(0).permutation(size)[:SAMPLE]
    # Among copies, any measurement would seem to be a code.
    rows = rows[np.unique(copies_in(data.features[rows], data.labels[rows]), return_index=True)[1]]
    features, labels = data.features[rows], data.labels[rows]
    if len(rows) < LEAST_ROWS or len(np.unique(labels)) < 2:
        return []
    found = [[at] for at, values in enumerate(features.T) if _is_code_of(values, labels)]
    # Where several measurements each part the classes, the task is easy and nothing is amiss.
    parting = [[at] for at, values in enumerate(features.T) if [at] not in found and _parts(values, labels)]
    found += parting if len(parting) == 1 else []
    if not found and (flags := _flags(features, labels)):
        found = [flags]
    columns = data.column_names
    sentences = []
    for places in found:
        names = list(dict.fromkeys(columns[at] for at in places))
        if not set(names) <= set(data.origin.trusted):
            listed = ", ".join(f"'{name}'" for name in names)
            subject = f"column {listed} of {data.name} tells"
            if len(names) > 1:
                subject = f"columns {listed} of {data.name} together tell"
            sentences.append(
                f"The {subject} the label exactly, or nearly. If the chip will not be given that, leave it "
                f"out with {option('drop')}; else confirm it with --keep."
            )
    return sentences


def _is_code_of(values: Floats, labels: Ints) -> bool:
    """Each value stands for one class, as the kinds of a fault do for "faulty"."""
    distinct, codes = np.unique(values, return_inverse=True)
    classes = labels.max() + 1
    if len(distinct) > min(max(MOST_VALUES, classes), len(values) / 4):
        return False
    table = np.bincount(codes * classes + labels, minlength=len(distinct) * classes).reshape(-1, classes)
    hits = table.max(axis=1)
    misses = len(values) - hits[hits > 1].sum()  # a value that occurs once predicts nothing
    return bool(misses <= MISSES * (len(values) - table.sum(axis=0).max()))


def _parts(values: Floats, labels: Ints) -> bool:
    """Each class has a range of its own, as when the label was made by a threshold."""
    counts = np.bincount(labels)
    order = np.argsort(values)
    changes = np.flatnonzero(np.diff(labels[order]))
    return bool(
        len(values) - counts.max() >= LEAST_ROWS / 2
        and len(changes) + 1 == np.count_nonzero(counts)
        and np.diff(values[order])[changes].all()
    )


def _flags(features: Floats, labels: Ints) -> list[int]:
    """The 0/1 columns that each imply a class, if the class is the largest of the rest where none is set."""
    binary = np.flatnonzero(((features == 0) | (features == 1)).all(axis=0))
    told, flags = np.full(len(labels), -1), []
    for at in binary:
        counts = np.bincount(labels[features[:, at] == 1], minlength=1)
        if counts.max() >= max(3, 0.98 * counts.sum()):
            flags.append((int(at), counts.argmax()))
    # A rare flag seems to imply the largest class by chance, so that class is first tried without flags.
    largest = np.bincount(labels).argmax()
    for chosen in ([each for each in flags if each[1] != largest], flags):
        for place, label in chosen:
            told[features[:, place] == 1] = label
        rest = np.bincount(labels[told < 0], minlength=1).argmax()
        misses = np.count_nonzero(np.where(told < 0, rest, told) != labels)
        if len(chosen) <= MOST_FLAGS and misses <= MISSES * np.count_nonzero(labels != largest):
            return [at for at, _ in chosen]
    return []
