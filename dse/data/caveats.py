"""What makes the figures on a split flatter a design, or makes them rest on little."""

from collections.abc import Iterable

import numpy as np

from dse.arrays import Ints
from dse.data.bundles import alike
from dse.data.dataset import Dataset
from dse.data.glitches import glitches_in
from dse.data.read_options import option
from dse.data.splits import TEST, TRAIN, VALIDATION, Splits

LISTED = 8
NOTABLE_COPIES = 0.05  # of a drawn split; measurements with few digits repeat now and then
PAIRS, LEAST_PAIRS, STRANGERS = 1000, 30, 10
# The share of rows that are nearer to the next row than to any of the strangers. Chance makes it 1 in 11.
NEAR_SHARE = 0.5
FEW_VALUES = 5
FEW_GROUPS = 10
_HELD_OUT = {VALIDATION: "validation", TEST: "test"}


def split_caveats(splits: Splits) -> list[str]:
    data, part_of = splits.whole, splits.part_of
    if data is None or part_of is None:
        return []
    return [
        *(list(_shared_subjects(data, part_of)) or _near_neighbours(data)),
        *_shared_patterns(data, part_of),
        *_lacking_classes(data, part_of),
        *_few_groups(data, part_of),
        *_glitches(data),
    ]


def _shared_subjects(data: Dataset, part_of: Ints) -> Iterable[str]:
    for column, cells in data.subjects.items():
        if data.origin.group not in (None, column):
            continue
        for part in (TEST, VALIDATION):
            held = np.setdiff1d(cells[part_of == part], [""])
            if shared := np.count_nonzero(np.isin(held, cells[part_of == TRAIN])):
                count = f"the {_HELD_OUT[part]} split shares {shared:,} of its {len(held):,}"
                flatters = "with training. Its figures then do not hold for new ones."
                if data.origin.group:
                    yield f"Of the groups in '{column}', {count} {flatters}"
                else:
                    yield (
                        f"The column '{column}' of {data.name} looks like a subject or a device, and {count} "
                        f"{flatters} Keep each one in one split with {option('group', column)}."
                    )
                break


def _near_neighbours(data: Dataset) -> Iterable[str]:
    drawn = [_HELD_OUT[VALIDATION]] * (not data.validation_patterns) + ["test"] * (not data.test_patterns)
    if drawn and not data.ordered and data.groups is None and neighbour_share(data) > NEAR_SHARE:
        yield (
            f"Neighbouring rows of {data.name} are nearly copies, as in a recording, so a {drawn[-1]} split "
            f"that is drawn from between the training rows flatters. Split in time order with "
            f"{option('split', 'ordered')}, or by recording with --group."
        )


def neighbour_share(data: Dataset) -> float:
    """The share of rows that are nearer to the next one of their class than to several others of it."""
    random, labels = np.random.RandomState(0), data.labels[: data.drawn_patterns]
    order, counts = np.argsort(labels, kind="stable"), np.bincount(labels)
    places = np.flatnonzero((np.diff(labels[order]) == 0) & (counts[labels[order[1:]]] > STRANGERS))
    places = random.permutation(places)[:PAIRS]
    if len(places) < LEAST_PAIRS:
        return 0.0
    rows, own = data.features[order[places]], labels[order[places]]
    steps = data.features[order[places + 1]] - rows
    # A table that is sorted by a column, or that comes in blocks by some categories, is no recording.
    varies = (steps > 0).any(axis=0) & (steps < 0).any(axis=0)
    measured = varies & (np.count_nonzero(np.diff(np.sort(rows, axis=0), axis=0), axis=0) >= FEW_VALUES)
    varies = measured if np.count_nonzero(measured) >= 2 else varies
    if np.count_nonzero(varies) < 2 or np.count_nonzero(differ := steps.any(axis=1)) < LEAST_PAIRS:
        return 0.0
    spread = np.subtract(*np.percentile(rows, [90, 10], axis=0))
    scale = np.divide(varies, spread, out=np.zeros(len(spread)), where=spread > 0)

    def distances(others: Ints) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return (np.minimum(np.abs(data.features[order[others]] - rows) * scale, 1) ** 2).sum(axis=1)

    starts = (np.cumsum(counts) - counts)[own]
    offsets = (places - starts + random.randint(2, counts[own] - 1) for _ in range(STRANGERS))
    strangers = np.min([distances(starts + each % counts[own]) for each in offsets], axis=0)
    return float(np.mean((distances(places + 1) < strangers)[differ]))


def _shared_patterns(data: Dataset, part_of: Ints) -> Iterable[str]:
    keys, rows = alike(data.features), data.row_numbers
    for part, own in ((TEST, data.origin.test), (VALIDATION, data.origin.validation)):
        held, known = part_of == part, part_of < part
        if own:
            known &= np.arange(len(data)) < data.drawn_patterns
        shared = held & np.isin(keys, keys[known])
        count = f"{shared.sum():,} of {held.sum():,} {_HELD_OUT[part]} patterns"
        if own and shared.any():
            yield (
                f"{count} are also in the training data {data.name}: {_rows(rows[shared])} of {own}. "
                "On those, a design need only remember."
            )
        elif shared.sum() > NOTABLE_COPIES * held.sum():
            yield (
                f"{len(keys) - keys.max() - 1:,} of the {len(keys):,} rows of {data.name} repeat another's "
                f"inputs, and {count} are in another split too. On those, a design need only remember."
            )
            return


def _lacking_classes(data: Dataset, part_of: Ints) -> Iterable[str]:
    for part, title in _HELD_OUT.items():
        if (lacking := np.setdiff1d(data.labels, data.labels[part_of == part])).size:
            names = _listed([f"'{data.classes[label]}'" for label in lacking])
            yield f"The {title} split has no pattern of {names}, so its figures say nothing of those."


def _few_groups(data: Dataset, part_of: Ints) -> Iterable[str]:
    if data.groups is not None and 0 < (count := len(set(data.groups[part_of == TEST]) - {""})) < FEW_GROUPS:
        yield (
            f"The test split holds only {count} group(s). Its confidence intervals take the rows as "
            "independent, so other groups may score far outside them."
        )


def _glitches(data: Dataset) -> Iterable[str]:
    if data.holds_images:
        return
    odd = glitches_in(data.take(np.arange(data.drawn_patterns)))
    rows = odd.reshape(data.drawn_patterns, -1).any(axis=1)
    if rows.any():
        signals = np.flatnonzero(odd.any(axis=0))
        names = [f"channel {at + 1}" if data.series else f"'{data.column_names[at]}'" for at in signals]
        effect = (
            "They set the input scaling, so the other rows become nearly the same current."
            if data.glitches_set_scaling
            else "They do not set the input scaling, and are clipped to its ends."
        )
        yield (
            f"{data.name} has values far outside the usual range of {_listed(names)}, in "
            f"{_rows(data.row_numbers[: data.drawn_patterns][rows])}: glitches, or a code for 'no value'? "
            + effect
        )


def _rows(numbers: Ints) -> str:
    return f"row{'s' * (len(numbers) > 1)} {_listed(list(map(str, numbers)))}"


def _listed(items: list[str]) -> str:
    if len(items) > LISTED:
        items = [*items[: LISTED - 1], f"{len(items) - LISTED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
