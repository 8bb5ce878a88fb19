"""The files that belong together, told by their names: a folder's parts, and their labels and subjects."""

import re
from collections.abc import Iterable
from pathlib import Path

from dse.errors import DseError

PARTS = {
    part: re.compile(rf"(?<![a-z])(?:{words})(?![a-z])|(?<![a-z])(?:[xy]{part}|{part}[xy])(?![a-z])", re.I)
    for part, words in (
        ("train", "train(?:ing)?"),
        ("test", "test(?:ing)?|t10k"),
        ("val", "val|valid|validation|dev"),
    )
}
LABEL_WORDS = ("y", "labels", "label", "targets", "target")
SUBJECT_WORDS = ("subject", "subjects", "groups", "group")
_PATTERN_WORDS = ("x", "features", "data", "inputs", "values", "")
_IDX = re.compile(r"idx\d|ubyte", re.IGNORECASE)
_SUFFIXES = re.compile(r"(\.(txt|csv|tsv|dat|data|npy|xlsx|gz|bz2|xz|zip))+$")


def files_in(folder: Path) -> dict[str, list[Path]]:
    """A folder's files of patterns, for each of `PARTS`. It has one to train on, and at most one to test."""
    found: dict[str, list[Path]] = {}
    for part, word in PARTS.items():
        paths = [path for path in _files(folder) if word.search(path.name)]
        if part == "val":
            paths = [path for path in paths if path not in found["train"] + found["test"]]
        if not paths:
            inner = (path for path in sorted(folder.iterdir()) if path.is_dir() and word.fullmatch(path.name))
            paths = [path for each in inner for path in _files(each)]
        sides = {side for path in paths for side in _beside(path, (*LABEL_WORDS, *SUBJECT_WORDS), paths)}
        found[part] = [path for path in paths if path not in sides]
    trains, tests = found["train"], found["test"]
    if len(trains) != 1 or len(tests) > 1 or trains == tests:
        raise DseError(
            f"{folder} is a folder, with {len(trains)} file(s) named 'train' and {len(tests)} named 'test' "
            "or 't10k', where one of each is needed. Name the data file itself, any test file with "
            "--test-file, and any file of labels with --label-file."
        )
    return found


def companion(path: Path, words: Iterable[str], only_of_x: bool = False) -> Path | None:
    """`y_train.txt` for `X_train.txt`, or `train_labels.csv` for `train.csv`."""
    if not path.is_file() or is_idx_name(path):
        return None
    others = sorted(_files(path.parent), key=lambda other: other.suffix != path.suffix)
    return next(iter(_beside(path, words, others, _PATTERN_WORDS[: 1 if only_of_x else None])), None)


def labels_like(train_labels: Path, path: Path, part: str) -> Path | None:
    """The labels of `path`, a file of this part, if they are named as those of the training file are."""
    word = PARTS[part].search(path.name)
    name = PARTS["train"].sub(word[0] if word else part, train_labels.name)
    twins = (folder / name for folder in (path.parent, train_labels.parent))
    return next((each for each in twins if each.is_file() and not _is_one_of(each, train_labels, path)), None)


def is_idx_name(path: Path) -> bool:
    return _IDX.search(path.name) is not None


def idx_twin(path: Path) -> Path | None:
    """The test file beside an IDX training file: `t10k-images-…` for `train-images-…`."""
    if not is_idx_name(path) or not PARTS["train"].search(path.name):
        return None
    twins = (path.with_name(PARTS["train"].sub(word, path.name)) for word in ("t10k", "test"))
    return next((twin for twin in twins if twin.is_file()), None)


def _is_one_of(path: Path, *others: Path) -> bool:
    return path.resolve() in [other.resolve() for other in others]


def _files(folder: Path) -> list[Path]:
    """IDX pairs go by their images, and an archive beside what was unpacked from it is the same file."""
    paths = {
        path
        for path in folder.iterdir()
        if path.is_file()
        and not path.name.startswith(".")
        and not (is_idx_name(path) and "labels" in path.name)
    }
    return sorted(path for path in paths if path.with_suffix("") == path or path.with_suffix("") not in paths)


def _beside(
    path: Path, words: Iterable[str], others: list[Path], own_words: Iterable[str] = _PATTERN_WORDS
) -> list[Path]:
    """Those of `others` whose names have one of `words` for the word that says "patterns"."""
    key, words, wanted = _key(path.name), [_key(word) for word in words], set()
    for own in own_words:
        for found in re.finditer(own, key):
            wanted |= {key[: found.start()] + word + key[found.end() :] for word in words}
    return [other for other in others if other != path and _key(other.name) in wanted]


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", _SUFFIXES.sub("", name.casefold()))
