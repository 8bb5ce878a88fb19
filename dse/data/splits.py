"""Fixed splits and folds. Stored designs name their split by seed, so this must never change its result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dse.arrays import Ints
from dse.data.bundles import bundles_of, numbered
from dse.data.dataset import Dataset
from dse.errors import DseError

ORDERS = ("random", "ordered")
GROUP_DRAWS = 64
TRAIN, VALIDATION, TEST = range(3)


@dataclass(frozen=True, eq=False)
class Splits:
    train: Dataset
    validation: Dataset
    test: Dataset
    whole: Dataset | None = None  # what was split, in its own order
    part_of: Ints | None = None  # (pattern of `whole`,): TRAIN, VALIDATION or TEST


def split(
    dataset: Dataset,
    validation: float,
    test: float,
    seed: int,
    ordered: bool = False,
    copies_together: bool = True,
) -> Splits:
    """The test part does not depend on the validation share. Groups stay whole, if the data names them.

    A data set that brings its own validation or test patterns keeps those, whatever the share is.
    """
    size, own = dataset.drawn_patterns, (dataset.validation_patterns, dataset.test_patterns)
    shares = 0.0 if own[1] else test, 0.0 if own[0] else validation
    if (untrained := np.setdiff1d(dataset.labels[size:], dataset.labels[:size])).size:
        kind = "test" if untrained[0] in dataset.labels[size + own[0] :] else "validation"
        raise DseError(f"Class '{dataset.classes[untrained[0]]}' of {dataset.name} has only {kind} patterns.")
    if len(present := np.unique(dataset.labels)) < 2:
        raise DseError(
            f"{dataset.name} has a single class, '{dataset.classes[present[0]]}'. "
            "Is the label column the right one?"
        )
    random = np.random.RandomState(seed)  # NumPy freezes this generator's stream, and not the default's
    bundles = bundles_of(dataset, copies_together)
    draw = _in_order if ordered else _by_class if dataset.groups is None else _by_group
    # Shuffled, so that the first few patterns of a part are a fair sample of it.
    tests, validations, trains = map(random.permutation, draw(dataset, bundles, shares, random))
    if own[0]:
        validations = size + np.random.RandomState(seed).permutation(own[0])
    if own[1]:
        tests = size + own[0] + np.random.RandomState(seed).permutation(own[1])
    if (untrained := np.setdiff1d(present, dataset.labels[trains])).size:
        cause = (
            "it first appears too late. Is the file in time order?"
            if ordered
            else f"it is in too few groups of '{dataset.origin.group}'."
        )
        raise DseError(
            f"Class '{dataset.classes[untrained[0]]}' of {dataset.name} would not be trained, as {cause}"
        )
    part_of = np.full(len(dataset), TRAIN)
    part_of[validations], part_of[tests] = VALIDATION, TEST
    whole = replace(dataset, bundles=np.r_[bundles, size + np.arange(sum(own))], ordered=ordered)
    return Splits(whole.take(trains), whole.take(validations), whole.take(tests), whole, part_of)


def folds(train: Dataset, validation: Dataset, count: int) -> Iterator[tuple[Dataset, Dataset]]:
    """(training, held-out) parts of both splits together, drawn in the manner of the splits."""
    pool = _pooled(train, validation)
    bundles = np.arange(len(pool)) if pool.bundles is None else pool.bundles
    if pool.ordered:
        ranks = np.unique(bundles, return_inverse=True)[1]
        if is_recorded_by_class(pool.labels[np.argsort(ranks, kind="stable")]) and not pool.origin.group:
            ranks = _shares_of_class(ranks, pool.labels)
        fold_of = ranks * count // (ranks.max() + 1)
    else:
        # The splits are shuffled already. Dealing them out class by class stratifies the folds.
        bundles = numbered(bundles)
        labels = pool.labels[np.unique(bundles, return_index=True)[1]]
        fold_of = (np.argsort(np.argsort(labels, kind="stable")) % count)[bundles]
    for fold in range(count):
        yield pool.take(np.flatnonzero(fold_of != fold)), pool.take(np.flatnonzero(fold_of == fold))


def most_folds(train: Dataset, validation: Dataset) -> int:
    if train.bundles is None or validation.bundles is None:
        return len(train) + len(validation)
    return len(np.union1d(train.bundles, validation.bundles))


def is_recorded_by_class(labels: Ints) -> bool:
    """Whether each class is one run of rows. Time order then holds within a class."""
    return int(np.count_nonzero(np.diff(labels))) + 1 == len(np.unique(labels))


def _shares_of_class(ranks: Ints, labels: Ints) -> Ints:
    """New ranks, by how far each row lies into its class."""
    progress = np.empty(len(ranks))
    for label in np.unique(labels):
        own = ranks[labels == label]
        progress[labels == label] = (own - own.min() + 0.5) / (np.ptp(own) + 1)
    return np.unique(np.c_[progress, labels], axis=0, return_inverse=True)[1].ravel()


def _pooled(train: Dataset, validation: Dataset) -> Dataset:
    bundled = train.bundles is not None and validation.bundles is not None
    return replace(
        train,
        features=np.concatenate([train.features, validation.features]),
        labels=np.concatenate([train.labels, validation.labels]),
        bundles=np.r_[train.bundles, validation.bundles] if bundled else None,
    )


# Each way to draw takes the shares of the test and the validation part, and gives their rows and the others.
Shares = tuple[float, float]


def _by_class(data: Dataset, bundles: Ints, shares: Shares, random: np.random.RandomState) -> list[Ints]:
    sizes, queues = np.bincount(bundles), []
    for own in _bundles_by_class(data, bundles):
        queue = random.permutation(own)
        # A row with so many copies that they would fill a held-out part is trained on.
        large = sizes[queue] > max(1, max(shares) * sizes[queue].sum())
        queues.append(queue[np.argsort(large, kind="stable")])
    return _cut_each(data, bundles, queues, shares)


def _in_order(data: Dataset, bundles: Ints, shares: Shares, random: np.random.RandomState) -> list[Ints]:
    if data.groups is None and is_recorded_by_class(data.labels[: len(bundles)]):
        return _cut_each(data, bundles, [own[::-1] for own in _bundles_by_class(data, bundles)], shares)
    _check_enough(data, bundles, shares)
    return _cut_each(data, bundles, [np.arange(bundles.max() + 1)[::-1]], shares)


def _by_group(data: Dataset, bundles: Ints, shares: Shares, random: np.random.RandomState) -> list[Ints]:
    """Of many draws, each part is the one that lacks fewest classes, and is nearest to their shares."""
    _check_enough(data, bundles, shares)
    labels, sizes = data.labels[: len(bundles)], np.bincount(bundles)
    totals, left, parts = np.bincount(labels), np.ones(len(bundles), bool), []

    def flaws(held: np.ndarray, share: float) -> tuple[Any, ...]:
        own, rest = (np.bincount(labels[rows], minlength=len(totals)) for rows in (held, left & ~held))
        return -np.count_nonzero(rest), -np.count_nonzero(own), np.abs(own - share * totals).sum()

    for at, share in enumerate(shares):
        free, spare = np.unique(bundles[left]), 1 + any(shares[at + 1 :])
        queues = (random.permutation(free) for _ in range(GROUP_DRAWS))
        drawn = (np.isin(bundles, each[: _count(sizes[each], share, len(labels), spare)]) for each in queues)
        held = min(drawn, key=lambda rows: flaws(rows, share))
        parts.append(np.flatnonzero(held))
        left &= ~held
    return [*parts, np.flatnonzero(left)]


def _bundles_by_class(data: Dataset, bundles: Ints) -> list[Ints]:
    labels = data.labels[np.unique(bundles, return_index=True)[1]]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _cut_each(data: Dataset, bundles: Ints, queues: list[Ints], shares: Shares) -> list[Ints]:
    """The head of each queue of bundles goes to the test, and the next ones to validation."""
    sizes = np.bincount(bundles)
    parts: list[list[Ints]] = [[], [], []]
    for queue in queues:
        total = int(sizes[queue].sum())
        tested = _count(sizes[queue], shares[0], total)
        validated = _count(sizes[queue[tested:]], shares[1], total)
        if len(queue) < total and len(queue) > np.count_nonzero(shares):  # large bundles must leave some
            tested = min(tested, len(queue) - 1 - bool(shares[1]))
            validated = _count(sizes[queue[tested:]], shares[1], total, spare=1)
        if tested + validated >= len(queue):
            label = data.labels[np.argmax(bundles == queue[0])]
            raise DseError(
                f"Class '{data.classes[label]}' of {data.name} has {total} pattern(s): too few to "
                "share among training, validation and test. Is the label column the right one?"
            )
        for part, chosen in zip(parts, np.split(queue, [tested, tested + validated]), strict=True):
            part.append(chosen)
    found = []
    for part in parts:
        place = np.full(len(sizes), -1)
        place[np.concatenate(part)] = np.arange(sum(map(len, part)))
        rows = np.flatnonzero(place[bundles] >= 0)
        found.append(rows[np.argsort(place[bundles[rows]], kind="stable")])
    return found


def _count(sizes: Ints, share: float, total: int, spare: int = 0) -> int:
    """How many of the first bundles come nearest to this share of `total` rows, and leave `spare` ones."""
    nearest = int(np.searchsorted(np.cumsum(sizes) - sizes / 2, share * total, side="right"))
    return max(1, min(nearest, len(sizes) - spare)) if share else 0


def _check_enough(data: Dataset, bundles: Ints, shares: Shares) -> None:
    if (count := bundles.max() + 1) <= (held_out := np.count_nonzero(shares)):
        kind = "pattern(s)" if data.groups is None else f"group(s) by '{data.origin.group}'"
        raise DseError(f"{data.name} has {count} {kind}: too few to share among {held_out + 1} splits.")
