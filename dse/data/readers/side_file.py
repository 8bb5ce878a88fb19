"""A file with one entry for each pattern of another file: its label, or its subject."""

from collections.abc import Sequence

from dse.data.expected import name_key
from dse.data.readers import one_hot
from dse.data.readers.numbers import is_number
from dse.data.readers.roles import is_label_name
from dse.data.readers.table import Table
from dse.errors import DseError


def single_column(text: str) -> list[str] | None:
    """The entries of a text with one on each line; None for a table."""
    lines = [line.strip(" \t,;") for line in text.split("\n") if not line.startswith("#")]
    entries = [line for line in lines if line]
    head = entries[:50]
    parted = sum(
        not (line[0] == line[-1] == '"' and line.count('"') == 2)
        and (any(mark in line for mark in ",;\t|") or (" " in line and is_number(line.split()[0])))
        for line in head
    )
    return None if 2 * parted > len(head) else [entry.strip('"').strip() for entry in entries]


def entries_in(side: Table, column: str | None, patterns: Table | None) -> list[str]:
    """A table's column of labels. Rows are matched by a column of identifiers that `patterns` has too."""
    keys = [each for each in side.columns if len(side.cells[each].unique()) == len(side)]
    shared = (each for each in keys if side.has_header and patterns is not None and patterns.has(each))
    if patterns is not None and (key := next(shared, None)):
        places = {name_key(text): at for at, text in enumerate(side.texts(key))}
        order = [places.get(name_key(text), -1) for text in patterns.texts(key)]
        if min(order) < 0:
            raise DseError(f"{patterns.place(order.index(-1), key)} is not in {side.origin}.")
        side = side.take(order)
    if column is not None:
        flags = one_hot.named_columns(side, column)
    else:
        found = [each for each in side.columns if each not in keys] or list(side.columns[-1:])
        flags = found if one_hot.last_columns(side, found) == found else []
        varied = [each for each in found if len(side.cells[each].unique()) > 1] or found[-1:]
        named = list(filter(is_label_name, found)) or varied
        if len(named) > 1 and not flags:
            raise DseError(
                f"{side.origin} has several columns ({', '.join(named)}). Name the label with --label."
            )
        column = named[0]
    if flags:
        side, column = one_hot.merged(side, flags)
    return side.texts(column)


def one_each(entries: Sequence[str], count: int, has_header: bool, origin: str, other: str) -> list[str]:
    """Without a heading. `has_header` says whether the `other` file, which has `count` patterns, has one."""
    if entries:
        first = entries[0]
        is_word = not is_number(first) and first not in entries[1:]
        # pandas heads a column that has no name with 0.
        is_heading = len(entries) > count and (is_word or (first == "0" and has_header))
        entries = entries[is_heading or (is_word and is_label_name(first)) :]
    if len(entries) != count:
        raise DseError(f"{other} has {count:,} patterns, but {origin} has {len(entries):,} entries for them.")
    return list(entries)
