"""A table as a data set: one column is the label, and the others are features."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from dse.arrays import Ints
from dse.data.bundles import copies_in, numbered
from dse.data.companions import SUBJECT_WORDS
from dse.data.dataset import Dataset, Origin
from dse.data.expected import Expected, name_key, positions
from dse.data.read_options import ReadOptions, option
from dse.data.readers import one_hot
from dse.data.readers.columns import Chooser, Columns
from dse.data.readers.labels import subject_names, to_classes
from dse.data.readers.roles import (
    has_label_first,
    is_archive_name,
    is_subject,
    label_candidates,
    unordered_clock,
)
from dse.data.readers.table import Table
from dse.data.treatment import IMPUTED, Treatment, gaps_in, learn
from dse.errors import DseError, MissingColumn, warn

# From a stand-in for the data set, before its gaps and categories are treated, to the rows to train on.
TrainingRows = Callable[[Dataset], Ints]
LEAST_STEPS = 16


def dataset_from_table(
    table: Table,
    options: ReadOptions,
    name: str,
    expected: Expected | None = None,
    training_rows: TrainingRows | None = None,
    label_file: str | None = None,
) -> Dataset:
    """Treatments are `expected`'s, else they are learnt from `training_rows`, else from all rows.

    `label_file` is the column that was added from such a file.
    """
    treatment = expected.treatment if expected else None
    missing = treatment.missing if treatment and treatment.missing else options.missing
    dropped, kept, coded = (
        _named(table, names, strict=expected is None or not expected.columns)
        for names in (options.drop, options.keep, options.categories)
    )
    needed = expected.columns if expected else ()
    kept |= {table.columns[at] for at in positions(needed, table.columns) if at >= 0}
    group = _group(table, options, expected)
    aside = (table.beside - {label_file}) | ({group} if group else set())
    if label_file is None:
        table, label, is_known = _label(table, options, expected, dropped | kept | aside)
    else:
        label, is_known = label_file, True
    if label in dropped:
        raise DseError(f"The column '{label}' of {table.origin} is the label, so it cannot be dropped.")
    if group and (label == group or name_key(group) == "label"):
        raise DseError(f"The column '{group}' of {table.origin} is the label, so it cannot be the group.")
    is_series = _holds_series(table, label, options, dropped | coded | aside)
    if is_series:
        kept |= set(table.columns)
    is_certain = label_file or (is_series and is_archive_name(table.origin))
    if options.ordered and not options.quiet and (clock := unordered_clock(table)):
        warn(f"The rows of {name} are split in their order, but '{clock}' does not rise. Sort them by time.")
    if not table.has_header and options.header is None and not options.quiet and not is_certain:
        warn(
            f"{table.origin} has no header, so its first row is a pattern and its label is '{label}'. "
            f"Confirm that with --no-header, or state otherwise with {option('header')} or --label."
        )

    notes: list[str] = []
    if missing:
        table = table.take(_complete(table.gaps(label), f"of {name} without a label", notes))
    candidates = [column for column in table.columns if column != label and column not in dropped | aside]
    chooser = Chooser(table, options, label, is_known)
    as_expected = _as_expected(table, candidates, expected) if expected else None
    chosen = as_expected or chooser.read(candidates, kept, coded)
    labels, classes = to_classes(table.texts(label), lambda index: table.place(index, label))
    trusted = set(kept)
    if as_expected is None:
        trusted.update(chooser.screen(chosen, labels, kept | coded, expected.count if expected else None))
    subjects = _subjects(table, label, group, options)
    numbers = table.rows
    inputs = chosen.inputs
    if not inputs:
        raise DseError(
            f"{table.origin} has no column of numbers beside '{label}'. "
            + (
                f"To make inputs of categories, use {option('categorical', 'one-hot')}."
                if candidates or dropped
                else "Its cells must be separated by commas, semicolons, tabs, bars or spaces."
            )
        )
    gaps = {column: gaps_in(cells) for column, cells in inputs.items()}
    if missing is None:
        _refuse_gaps(table, gaps, chosen)
    elif treatment and missing == IMPUTED:
        unfilled = (each.name for each in treatment.columns if each.fill is None and not each.categories)
        _refuse_gaps(table, {column: gaps[column] for column in unfilled}, chosen)
    elif missing == "drop":
        rows = _complete(np.logical_or.reduce(list(gaps.values())), f"of {name} with a missing value", notes)
        inputs = {column: cells[rows] for column, cells in inputs.items()}
        subjects, numbers = {column: cells[rows] for column, cells in subjects.items()}, numbers[rows]
        present, labels = np.unique(labels[rows], return_inverse=True)
        classes = tuple(classes[index] for index in present)

    learns = missing != (treatment and treatment.missing) or (
        treatment is None and any(cells.dtype == object for cells in inputs.values())
    )
    origin = Origin(None if label_file else label, label_file=label_file, group=options.group)
    bundles = None
    if learns:
        rows = np.arange(len(labels))
        if training_rows is not None:
            # Filling gaps can make rows equal, and the split must be the same before and after.
            cells = (each.astype(str) if each.dtype == object else each for each in inputs.values())
            codes = np.stack(list(map(numbered, cells)), axis=1).astype(np.float64)
            bundles = copies_in(codes, labels)
            stand_in = Dataset(codes, labels, classes, name=name, origin=origin, subjects=subjects)
            rows = training_rows(replace(stand_in, bundles=bundles))
        treatment = _learnt(treatment, learn(inputs, rows, missing, table.origin))
    if treatment is None:
        features, names = np.stack(list(inputs.values()), axis=1), tuple(inputs)
    else:
        features, names = treatment.apply(inputs), treatment.feature_names
        basis = "this file" if learns and training_rows is None else "the training split"
        notes += _account(treatment, inputs, name, basis, with_categories=learns)
    left_out = {
        **table.left_out,
        **dict.fromkeys(sorted(dropped), "is dropped on request"),
        **dict.fromkeys(aside - table.beside, "names the groups"),
        **chosen.left_out,
    }
    origin = replace(
        origin, left_out=tuple(left_out.items()), treatments=tuple(notes), trusted=tuple(sorted(trusted))
    )
    shape = (len(names), 1, 1) if is_series and len(names) == len(candidates) else None
    return Dataset(
        *(features, labels, classes, names, shape, name, treatment),
        origin=origin,
        rows=numbers,
        subjects=subjects,
        bundles=bundles,
    )


def _group(table: Table, options: ReadOptions, expected: Expected | None) -> str | None:
    """The column to split by. A second file need not have it."""
    if options.group is None or table.has(options.group):
        return options.group and table.find(options.group)
    beside = [column for column in table.beside if name_key(options.group) in name_key(column)]
    return beside[0] if beside else None if expected else table.find(options.group)


def _subjects(table: Table, label: str, group: str | None, options: ReadOptions) -> dict[str, np.ndarray]:
    if options.group and group:
        if (gaps := table.gaps(group)).any():
            raise DseError(f"{table.place(int(gaps.argmax()), group)} is missing: the row has no group.")
        return {options.group: subject_names(table.texts(group))}
    confirmed = {label, *_named(table, options.keep, strict=False)}
    columns = [each for each in table.columns if each not in confirmed]
    return {
        next((word for word in SUBJECT_WORDS if each in table.beside and word in name_key(each)), each): (
            subject_names(table.texts(each))
        )
        for each in columns
        if each in table.beside or is_subject(table, each)
    }


def _holds_series(table: Table, label: str, options: ReadOptions, others: set[str]) -> bool:
    """A label and then the steps, without a header: by the archive's name, or as steps are alike."""
    if not options.rules.finds_series or table.has_header or label != table.columns[0] or others:
        return False
    if is_archive_name(table.origin) or len(table.columns) <= LEAST_STEPS:
        return is_archive_name(table.origin)
    try:
        steps = np.stack([table.numbers(column, gaps=True)[:1000] for column in table.columns[1:]], axis=1)
    except DseError:
        return False
    with np.errstate(all="ignore"):
        steps = np.nan_to_num((steps - steps.mean(axis=0)) / steps.std(axis=0))
    return bool(np.median((steps[:, 1:] * steps[:, :-1]).mean(axis=0)) > 0.7)


def _named(table: Table, names: Sequence[str], strict: bool) -> set[str]:
    """A second file need not have the columns that the first one left out."""
    return {table.find(name) for name in names if strict or table.has(name)}


def _label(
    table: Table, options: ReadOptions, expected: Expected | None, others: set[str]
) -> tuple[Table, str, bool]:
    """The table with its label in one column; that column; and whether more than its place speaks for it."""
    wanted = options.label or (expected.label if expected else None)
    try:
        flags = one_hot.named_columns(table, wanted) if wanted else []
    except MissingColumn:
        if options.label:
            raise
        flags = []
    if not wanted and options.rules.finds_labels:
        flags = one_hot.found_columns(table, [column for column in table.columns if column not in others])
        if flags and not options.quiet:
            warn(
                f"The columns {', '.join(map(repr, flags))} of {table.origin} are taken as one label, as "
                f"just one of them is 1 in each row. Name another with {option('label')}."
            )
    if flags:
        return *one_hot.merged(table, flags, wanted), True
    return table, *_label_column(table, options, expected, others)


def _label_column(
    table: Table, options: ReadOptions, expected: Expected | None, others: set[str]
) -> tuple[str, bool]:
    if options.label:
        return table.find(options.label), True
    if expected and expected.label and (at := positions([expected.label], table.columns)[0]) >= 0:
        return table.columns[at], True
    columns = [column for column in table.columns if column not in others]
    if not columns:
        wanted = f" '{expected.label}'" if expected and expected.label else ""
        raise DseError(
            f"{table.origin} has no label column{wanted}: each of its columns is an input, or is dropped."
        )
    if found := next((column for column in columns if name_key(column) == "label"), None):
        return found, True
    if options.rules.finds_labels and has_label_first(table, columns) and columns[0] == table.columns[0]:
        return columns[0], True
    named = label_candidates(table, columns) if options.rules.judges_columns else []
    if len(named) > 1:
        raise DseError(
            f"{table.origin} has several columns that are named like a label ({', '.join(named)}). "
            f"Name the right one with {option('label')}."
        )
    if named and named[0] != columns[-1] and not options.quiet:
        warn(
            f"The label of {table.origin} is taken to be the column '{named[0]}', by its name, although "
            f"'{columns[-1]}' comes after it. Name another with {option('label')}."
        )
    return (named[0], True) if named else (columns[-1], table.label_is_last)


def _as_expected(table: Table, candidates: Sequence[str], expected: Expected) -> Columns | None:
    """Just the columns that are needed, if they can be told; under the names that they have there."""
    needed = expected.columns
    found = positions(needed, candidates)
    if not needed or min(found) < 0:
        if expected.treatment is None:
            return None
        if max(found) >= 0 or len(candidates) != len(needed):
            raise expected.lacking(table.origin, needed, candidates)
        expected.warn_of_order(table.origin)
        found = list(range(len(needed)))
    coded = (
        {each.name for each in expected.treatment.columns if each.categories} if expected.treatment else ()
    )
    columns = Columns(sources={name: candidates[at] for name, at in zip(needed, found, strict=True)})
    for name, column in columns.sources.items():
        columns.inputs[name] = table.categories(column) if name in coded else table.numbers(column, gaps=True)
    spare = (column for at, column in enumerate(candidates) if at not in found)
    columns.left_out.update(dict.fromkeys(spare, f"is no input of {expected.owner}"))
    return columns


def _complete(incomplete: np.ndarray, which: str, notes: list[str]) -> Ints:
    if incomplete.all():
        raise DseError(f"Nothing is left once the rows {which} are left out.")
    if incomplete.any():
        notes.append(f"{incomplete.sum():,} of {len(incomplete):,} rows are left out: those {which}.")
    return np.flatnonzero(~incomplete)


def _refuse_gaps(table: Table, gaps: Mapping[str, np.ndarray], chosen: Columns) -> None:
    for name, mask in gaps.items():
        if mask.any():
            index, column = int(np.argmax(mask)), chosen.sources.get(name, name)
            text = table.cells[column][index].as_py()
            problem = f"is '{text}', which marks a missing value" if text else "is empty"
            raise DseError(
                f"{table.place(index, column)} {problem}. Fill such gaps in with --missing median or mean, "
                "or leave their rows out with --missing drop (or `missing` in an experiment file)."
            )


def _learnt(given: Treatment | None, learnt: Treatment) -> Treatment:
    """A design's categories are its inputs, so they stay when the values for gaps are learnt later."""
    if given is None:
        return learnt
    pairs = zip(given.columns, learnt.columns, strict=True)
    return Treatment(tuple(old if old.categories else new for old, new in pairs), learnt.missing)


def _account(
    treatment: Treatment, inputs: Mapping[str, np.ndarray], name: str, basis: str, with_categories: bool
) -> list[str]:
    """What the treatment does to these rows, in sentences."""
    notes, unknown = [], treatment.unknown_categories(inputs)
    for column in treatment.columns:
        if column.categories is not None and with_categories:
            notes.append(f"'{column.name}' is an input for each category: {', '.join(column.categories)}.")
        if cells := unknown.get(column.name):
            notes.append(
                f"In {len(cells):,} row(s) of {name}, '{column.name}' has a category that {basis} lacks, "
                f"such as '{cells[0]}'; all its inputs are then 0."
            )
        if count := int(gaps_in(inputs[column.name]).sum()):
            effect = (
                "all its inputs are then 0"
                if column.fill is None
                else f"it is taken as {column.fill:.6g}, the {treatment.missing} in {basis}"
            )
            notes.append(f"In {count:,} row(s) of {name}, '{column.name}' is missing; {effect}.")
    return notes
