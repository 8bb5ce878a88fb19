"""Bundles: the patterns that must stay in one split and one fold, being of one group or copies of a row."""

import hashlib

import numpy as np

from dse.arrays import Floats, Ints
from dse.data.dataset import Dataset

LEAST_BUNDLES = 5  # of a class; with fewer, its copies have to be shared among the splits


def numbered(keys: np.ndarray) -> Ints:
    """(row,): the same number for equal keys, counted from 0 in the order in which they first appear."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def alike(features: Floats) -> Ints:
    """(pattern,): the same number for equal rows."""
    seen: dict[bytes, int] = {}
    keys = (hashlib.blake2b((row + 0.0).tobytes(), digest_size=16).digest() for row in features)
    return np.array([seen.setdefault(key, len(seen)) for key in keys])


def copies_in(features: Floats, labels: Ints) -> Ints:
    """(pattern,): the same number for the copies of a row with its label.

    Rows of a few switches or ratings are bound to repeat, and will in use too. Those are no copies.
    """
    possible = 1
    for column in features.T:
        possible *= len(np.unique(column))
        if possible > len(labels):
            copies = numbered(alike(features) * (labels.max() + 1) + labels)
            counts = np.bincount(labels[np.unique(copies, return_index=True)[1]])
            rows = np.arange(len(labels))
            return numbered(np.where(counts[labels] < LEAST_BUNDLES, len(labels) + rows, copies))
    return np.arange(len(labels))


def bundles_of(dataset: Dataset, copies_together: bool) -> Ints:
    """(drawn pattern,): each one's bundle. They are numbered in the order of the file."""
    size = dataset.drawn_patterns
    if not copies_together:
        copies = np.arange(size)
    elif dataset.bundles is not None:
        copies = numbered(dataset.bundles[:size])
    else:
        copies = copies_in(dataset.features[:size], dataset.labels[:size])
    if dataset.groups is None:
        return copies
    groups = numbered(dataset.groups[:size])
    linked = _linked(groups, copies)
    # A reading that all subjects have, such as that of a sensor at rest, must not make one group of them.
    return linked if 2 * linked.max() > groups.max() else groups


def _linked(groups: Ints, copies: Ints) -> Ints:
    """Groups that hold copies of one row become one."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    originals = groups[np.unique(copies, return_index=True)[1]][copies]
    links = coo_array((np.ones(len(groups)), (groups, originals)), shape=(groups.max() + 1,) * 2)
    return numbered(connected_components(links, directed=False)[1][groups])
