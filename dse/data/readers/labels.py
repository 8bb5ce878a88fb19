"""From labels as people write them to classes."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from dse.arrays import Ints
from dse.data.expected import name_key
from dse.data.readers.table import MISSING
from dse.errors import DseError, warn

MAX_CLASSES = 1000
_HINT = "Is this the label? Name another with --label (or `label` in an experiment file)."


def to_classes(texts: Sequence[str], place: Callable[[int], str]) -> tuple[Ints, tuple[str, ...]]:
    """Each pattern's class, and the classes in order: by value if all are numbers, else by alphabet.

    `place` says where in the file the label of a pattern stands.
    """
    counts = Counter(texts)
    names = {text: " ".join(unicodedata.normalize("NFC", text).split()) for text in counts}
    values = {text: _value(name) for text, name in names.items()}
    words = [text for text, value in values.items() if value is None]
    for text in words:
        if names[text].casefold() in MISSING or (text == "NA" and words == ["NA"]):
            found = f"is '{text}'" if names[text] else "is empty"
            raise DseError(f"{place(texts.index(text))} {found}: the pattern has no label.")
    if "NA" in words:
        warn(f"{place(texts.index('NA'))} is 'NA', which is taken as a class and not as a missing label.")
    if words:
        names = _one_spelling(names, counts, lambda text: place(texts.index(text)))
        classes = sorted(set(names.values()), key=lambda name: (name.casefold(), name))
    else:
        names = {text: f"{value:.15g}" for text, value in values.items()}
        classes = sorted(set(names.values()), key=float)
        fraction = next((text for text in counts if not float(names[text]).is_integer()), None)
        if fraction is not None and len(classes) > min(10, len(texts) / 2):
            raise DseError(
                f"{place(texts.index(fraction))} is {names[fraction]}, one of {len(classes)} different "
                f"values: these are measurements, not classes. {_HINT}"
            )
    if len(classes) > MAX_CLASSES:
        raise DseError(
            f"{place(0)} is one of {len(classes):,} different labels, more than the limit of "
            f"{MAX_CLASSES:,} classes. {_HINT}"
        )
    position = {name: index for index, name in enumerate(classes)}
    label = {text: position[name] for text, name in names.items()}
    return np.array([label[text] for text in texts], dtype=np.int64), tuple(classes)


def subject_names(texts: Sequence[str]) -> np.ndarray:
    """(pattern,): one spelling for each subject, whether it is written `p01` or `P01`, `7` or `7.0`."""
    names = {text: name_key(text) if _value(text) is None else f"{_value(text):.15g}" for text in set(texts)}
    return np.array([names[text] for text in texts])


def _value(name: str) -> float | None:
    try:
        value = float(name.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value + 0.0 if abs(value) < 1e15 and "_" not in name else None


def _one_spelling(names: dict[str, str], counts: Counter[str], place: Callable[[str], str]) -> dict[str, str]:
    """Labels that differ only in case, width or a final period take their most common spelling."""
    if sum(len(name) == 1 for name in set(names.values())) > 26:  # an alphabet, in which a and A differ
        return names
    keys = {
        text: unicodedata.normalize("NFKC", name).casefold().removesuffix(".") for text, name in names.items()
    }
    usual: dict[str, str] = {}
    for text, _ in counts.most_common():
        usual.setdefault(keys[text], names[text])
    merged = {text: usual[key] for text, key in keys.items()}
    if (odd := next((text for text in names if merged[text] != names[text]), None)) is not None:
        warn(f"{place(odd)} is '{names[odd]}', which is taken as the class '{merged[odd]}'.")
    return merged
