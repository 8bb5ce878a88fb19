"""Reads one section of a kit's SPICE library, and keeps what the described devices need of it."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from dse.errors import DseError, InstallationError, suggest
from dse.files import read_limited
from dse.spice.expressions import evaluate
from dse.spice.syntax import statements

_MOST_BYTES, _MOST_DEPTH, _MOST_STATEMENTS = 2**28, 30, 2_000_000
_ASSIGNED = re.compile(r"(?<![\w.])([a-z_]\w*)\s*=(?!=)", re.ASCII)
_WORD = re.compile(r"(?<![\w.])[a-z_]\w*", re.ASCII)
_PATH = re.compile(r"""\s*\S+\s+(?:"([^"]+)"|'([^']+)'|(\S+))""")


@dataclass(frozen=True)
class Library:
    """Statements in lower case. A subcircuit has its `.subckt` line first, and no `.ends`."""

    parameters: dict[str, str]
    models: tuple[str, ...]
    subcircuits: dict[str, tuple[str, ...]]
    metres: float  # of a size of 1

    def needed_by(self, devices: Iterable[str]) -> "Library":
        needed, left, cards = set[str](), set(devices), [(model_name(card), card) for card in self.models]
        while left:
            needed |= left
            texts = [self.parameters.get(name, "") for name in left]
            texts += [line for name in left for line in self.subcircuits.get(name, ())]
            texts += [card for name, card in cards if name in left]
            left = {word for text in texts for word in _words(text)} - needed
        return Library(
            {name: text for name, text in self.parameters.items() if name in needed},
            tuple(card for name, card in cards if name in needed),
            {name: lines for name, lines in self.subcircuits.items() if name in needed},
            self.metres,
        )


@lru_cache(maxsize=2048)
def parsed(statement: str) -> tuple[list[str], dict[str, str]]:
    """Its plain words and its pairs. Unlike in a cell's netlist, a value runs up to the next name."""
    head, *rest = _ASSIGNED.split(statement)
    if statement.startswith(".model") and "(" in head and rest:
        head, rest[-1] = head.replace("(", " "), rest[-1].rstrip().removesuffix(")")
    words = re.findall(r"\{[^}]*\}|'[^']*'|\S+", head.replace("params:", " "))
    return words, {name: value.strip(" ,") for name, value in zip(rest[::2], rest[1::2], strict=True)}


def read_library(path: Path, section: str, devices: Collection[str]) -> Library:
    parameters: dict[str, str] = {}
    models: dict[str, str] = {}
    subcircuits: dict[str, list[str]] = {}
    inside: list[list[str]] = []
    metres = 1.0
    for count, statement in enumerate(_included(path, section.lower(), 0)):
        keyword, name, *_ = [*statement.split(maxsplit=2), ""]
        if count > _MOST_STATEMENTS:
            raise DseError(f"{path} has more than {_MOST_STATEMENTS:,} statements.")
        if keyword == ".subckt":
            inside.append([statement])
            subcircuits.setdefault(name, inside[-1])
        elif keyword == ".ends":
            del inside[-1:]
        elif inside:
            inside[-1].append(statement)
        elif keyword == ".param":
            parameters |= parsed(statement)[1]
        elif keyword == ".model":
            models.setdefault(name, statement)
        elif keyword.startswith(".opt") and "scale" in parsed(statement)[1]:
            metres = evaluate(parsed(statement)[1]["scale"].split()[0], {})
        elif keyword == ".if":
            raise DseError(f"{path}, section {section}: .if is not supported: {statement[:100]}")
    for device in devices:
        if device not in subcircuits:
            is_card = device in map(model_name, models.values())
            hint = "It is a .model: put a .subckt around it." if is_card else suggest(device, subcircuits)
            raise DseError(f"{path}, section {section}, has no subcircuit '{device}'. {hint}".strip())
    bodies = {name: tuple(lines) for name, lines in subcircuits.items()}
    return Library(parameters, tuple(models.values()), bodies, metres).needed_by(devices)


def model_name(card: str) -> str:
    """Without the number of its range of sizes."""
    return [*card.split(maxsplit=2), ""][1].partition(".")[0]


@lru_cache(maxsize=2048)
def _words(statement: str) -> frozenset[str]:
    return frozenset(_WORD.findall(statement))


def _included(path: Path, section: str | None, depth: int) -> Iterator[str]:
    """The statements of a section, or those outside any, with each included file in its place."""
    if not path.is_file():
        raise InstallationError(f"The kit's library is missing: there is no file {path}.")
    if depth > _MOST_DEPTH:
        raise DseError(f"{path} includes itself.")
    current, sections = None, []
    for statement, written in _statements(path, path.stat().st_mtime_ns, path.stat().st_size):
        words = statement.split(maxsplit=3) if statement[0] == "." else [""]
        if words[0] == ".control":
            raise DseError(f"{path} has a .control block. A kit may hold models, and no commands.")
        if words[0] == ".lib" and len(words) == 2:
            sections.append(current := words[1])
        elif words[0] == ".endl":
            current = None
        elif current != section:
            continue
        elif words[0] in (".lib", ".include", ".inc") and (named := _PATH.match(written)):
            file = path.parent / os.path.expandvars(named[1] or named[2] or named[3])
            inner = written[named.end() :].lower().split()[:1] if words[0] == ".lib" else []
            yield from _included(file, next(iter(inner), None), depth + 1)
        else:
            yield statement
    if section is not None and section not in sections:
        raise DseError(f"{path} has no section '{section}'. {suggest(section, sections)}".strip())


@lru_cache(maxsize=512)
def _statements(path: Path, *state: int) -> list[tuple[str, str]]:
    """Each with its first line as written, since a path keeps its letter case."""
    text = read_limited(path, _MOST_BYTES, "a kit's file").decode("latin-1").removeprefix("\xef\xbb\xbf")
    lines = text.split("\n")
    return [(" ".join(statement.split()), lines[number - 1]) for number, statement in statements(text)]
