"""The lines of a SPICE file, sorted into subcircuits and parameters. Nothing is evaluated here."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from dse.errors import DseError

_TOKEN = re.compile(r"""(?:'[^']*'|"[^"]*"|\{[^}]*\}|\S)+""")
_REMARK = re.compile(r"\s(?:\*\*floating\b|//).*")
_IGNORED = {".end", ".save", ".probe", ".print", ".plot", ".title"}
_LIBRARY = re.compile(r"""\s*\.lib\s+(?:\S*[/\\"'])?([^\s/\\"']+)["']?\s+\w+""")


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Lower-case statements with their first line's number; continuations joined, no comments.

    Stored cell models carry a hash of these, so what they are for a given text must not change.
    """
    number, statement = 0, ""
    for index, raw in enumerate(text.split("\n"), 1):
        line = re.split(r";|\s\$", raw, maxsplit=1)[0].strip().lower()
        if not line or line.startswith("*"):
            continue
        if line.startswith("+") and statement:
            statement += " " + line[1:]
            continue
        if statement:
            yield number, statement
        number, statement = index, line
    if statement:
        yield number, statement


def split(statement: str) -> tuple[list[str], dict[str, str]]:
    """A statement's plain words, and its `name=value` pairs."""
    tokens = _TOKEN.findall(re.sub(r"\s*=\s*", "=", statement))
    pairs = [token.split("=", 1) for token in tokens if "=" in token]
    return [t for t in tokens if "=" not in t], {k: v.strip("'\"{}") for k, v in pairs}


@dataclass(frozen=True)
class Line:
    source: str
    number: int
    text: str
    words: list[str]
    pairs: dict[str, str]

    def refusal(self, cause: object) -> DseError:
        return DseError(f"{self.source}, line {self.number}: {cause}: {self.text[:100]}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turns a ValueError into a message that names this line."""
        try:
            yield
        except ValueError as error:
            raise self.refusal(error) from None


@dataclass
class Block:
    """A subcircuit as written, or the top level. `parameters` holds the line that defines each last."""

    header: Line
    parameters: dict[str, Line] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)

    @property
    def definitions(self) -> dict[str, str]:
        return {name: line.pairs[name] for name, line in self.parameters.items()}


@dataclass
class Outline:
    top: Block
    subcircuits: dict[str, Block] = field(default_factory=dict)
    global_nets: list[str] = field(default_factory=list)
    redefined: list[tuple[str, Line]] = field(default_factory=list)


def outline_of(text: str, source: str, is_library: Callable[[str], bool]) -> Outline:
    outline = Outline(Block(Line(source, 0, "", [], {})))
    block = outline.top
    for line in _circuit_lines(text, source, is_library):
        keyword = line.words[0] if line.words else line.text
        if keyword == ".subckt" and block is outline.top and len(line.words) > 2:
            block = Block(line, dict.fromkeys(line.pairs, line))
            if outline.subcircuits.setdefault(line.words[1], block) is not block:
                raise line.refusal("this subcircuit is named twice")
        elif keyword == ".ends" and block is not outline.top:
            block = outline.top
        elif keyword == ".param":
            if len(line.words) > 1:
                raise line.refusal("write name=value, with braces around a value that has spaces")
            outline.redefined += [
                (name, line)
                for name, value in block.definitions.items()
                if line.pairs.get(name, value) != value
            ]
            block.parameters |= dict.fromkeys(line.pairs, line)
        elif keyword == ".global":
            outline.global_nets += line.words[1:]
        elif keyword.startswith("."):
            raise line.refusal("only .subckt, .ends, .param, .global, .save and .end are supported, unnested")
        elif block is outline.top:
            raise line.refusal("a device outside any .subckt (in xschem, choose 'Top level is a .subckt')")
        else:
            block.lines.append(line)
    if block is not outline.top:
        raise DseError(f"{source}, line {block.header.number}: .subckt {block.header.words[1]} has no .ends")
    return outline


def _circuit_lines(text: str, source: str, is_library: Callable[[str], bool]) -> Iterator[Line]:
    """The statements that describe the circuit, without those that only direct a simulator."""
    written = text.split("\n")  # a path that starts with $PDK_ROOT is a comment to `statements`
    for number, whole in statements(text):
        statement = _REMARK.sub("", whole)
        words, pairs = split(statement)
        library = _LIBRARY.match(written[number - 1].lower())
        if not (_IGNORED.intersection(words[:1]) or (library and is_library(library[1]))):
            yield Line(source, number, statement, [word for word in words if word != "params:"], pairs)
