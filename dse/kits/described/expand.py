"""What a subcircuit of a kit's library is in numbers: one transistor, a resistance or a capacitance.

All that cannot be evaluated raises a ValueError.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dse.kits.described.library import Library, model_name, parsed
from dse.spice.expressions import FUNCTIONS, evaluate, names_in

_FUNCTIONS = FUNCTIONS | {"exp": math.exp, "ln": math.log, "log": math.log, "log10": math.log10}
_FUNCTIONS |= {"tanh": math.tanh, "sgn": np.sign, "**": math.pow, "pwr": lambda a, b: math.pow(abs(a), b)}
_VOLTAGE = re.compile(r"\bv\([^()]*\)")
_SIZE_POWERS = dict.fromkeys(("w", "l", "ps", "pd", "sa", "sb", "sd"), 1) | {"as": 2, "ad": 2}
_BIN = ("lmin", "lmax", "wmin", "wmax")
_MOST_DEPTH = 10


@dataclass
class Draws:
    """Hands the library's random functions their numbers, in σ and in turn. After `given`, zeros."""

    given: Sequence[float] = ()
    taken: int = 0

    def functions(self) -> dict[str, Callable[..., float]]:
        def agauss(nominal: float, spread: float, sigmas: float = 1.0) -> float:
            self.taken += 1
            return nominal + spread / sigmas * (
                self.given[self.taken - 1] if self.taken <= len(self.given) else 0
            )

        return _FUNCTIONS | {
            "agauss": agauss,
            "gauss": lambda mean, share, *n: agauss(mean, mean * share, *n),
        }


@dataclass
class Scope:
    """Parameters, each evaluated once, when it is first read."""

    definitions: Mapping[str, str | float]
    functions: Mapping[str, Callable[..., float]] = field(default_factory=lambda: Draws().functions())
    outer: "Scope | None" = None
    _known: dict[str, float] = field(default_factory=dict)

    def value(self, text: str | float) -> float:
        try:
            if math.isfinite(number := float(text)):
                return number
        except ValueError:
            pass
        text = _VOLTAGE.sub("0", str(text))  # resistors are linear
        return evaluate(text, {name: self._named(name) for name in sorted(names_in(text))}, self.functions)

    def _named(self, name: str) -> float:
        if name not in self.definitions:
            if self.outer is None:
                raise ValueError(f"no .param defines {name}")
            return self.outer._named(name)
        if name not in self._known:
            self._known[name] = math.nan
            self._known[name] = self.value(self.definitions[name])
        if math.isnan(self._known[name]):
            raise ValueError(f"{name} is defined by itself")
        return self._known[name]


@dataclass(frozen=True)
class Primitive:
    """A line that is no subcircuit. `words` follow its nodes, and `models` are the cards that it sees."""

    letter: str
    nodes: tuple[str, ...]
    words: list[str]
    pairs: Mapping[str, str]
    scope: Scope
    models: Sequence[str]
    copies: float

    def cards(self) -> list[str]:
        """Its model's card, or one for each range of sizes."""
        return [text for text in self.models if model_name(text) in self.words]


def declared(library: Library, subcircuit: str) -> dict[str, str]:
    """A subcircuit's parameters, with their defaults."""
    lines = (line for line in library.subcircuits[subcircuit] if line.startswith((".subckt", ".param")))
    return {name: text for line in lines for name, text in parsed(line)[1].items()}


def primitives(
    library: Library,
    subcircuit: str,
    values: Mapping[str, float],
    outer: Scope,
    functions: Mapping[str, Callable[..., float]],
    nodes: Sequence[str] = ("1", "2", "3", "4"),
    path: tuple[str, ...] = (),
    copies: float = 1.0,
) -> Iterator[Primitive]:
    """All inside a subcircuit with the parameters `values`."""
    if len(path) > _MOST_DEPTH:
        raise ValueError(f"{subcircuit} contains itself")
    header, *lines = library.subcircuits[subcircuit]
    own = declared(library, subcircuit)
    scope, ports = (
        Scope({**own, **values}, functions, outer),
        dict(zip(parsed(header)[0][2:], nodes, strict=False)),
    )
    copies *= 1.0 if "m" in own else values.get("m", 1.0)
    models = [line for line in lines if line.startswith(".model")]
    for line in lines:
        if line.startswith((".param", ".model")):
            continue
        (name, *words), pairs = parsed(line) if line[0] in "mrcx" else ([""], {})
        count = {"m": 4, "r": 2, "c": 2, "x": len(words) - 1}.get(name[:1], 0)
        if not 0 < count <= len(words):
            raise ValueError(f"only M, R, C and X lines, .param and .model are supported, not {line[:60]!r}")
        ends = tuple(ports.get(node, "/".join((*path, node, ""))) for node in words[:count])
        if name[0] != "x":
            yield Primitive(name[0], ends, words[count:], pairs, scope, [*models, *library.models], copies)
        elif words[-1] not in library.subcircuits:
            raise ValueError(f"the library has no subcircuit {words[-1]}")
        else:
            inner = {key: scope.value(text) for key, text in pairs.items()}
            yield from primitives(library, words[-1], inner, scope, functions, ends, (*path, name), copies)


def the_transistor(found: Sequence[Primitive]) -> Primitive:
    if [(part.letter, part.nodes) for part in found] != [("m", ("1", "2", "3", "4"))]:
        raise ValueError("it must hold one MOSFET and nothing else, with the ports drain, gate, source, bulk")
    return found[0]


def line_of(transistor: Primitive, metres: float) -> dict[str, float]:
    """The parameters on its line, in SI units."""
    values = {
        name: transistor.scope.value(text) * metres ** _SIZE_POWERS.get(name, 0)
        for name, text in transistor.pairs.items()
    }
    if not {"w", "l"} <= values.keys():
        raise ValueError("its MOSFET has no w and l")
    return values | {"m": values.get("m", 1.0) * transistor.copies}


def card_of(transistor: Primitive, line: Mapping[str, float]) -> tuple[str, dict[str, float | str]]:
    """The type and the parameters of the card for its length and its fingers' width."""
    length, width = line["l"], line["w"] / line.get("nf", 1.0)
    for words, pairs in map(parsed, transistor.cards()):
        ends = [transistor.scope.value(pairs.get(name, 1.0 * name.endswith("max"))) for name in _BIN]
        if all(
            low - 1e-15 <= size <= high + 1e-15
            for size, low, high in ((length, *ends[:2]), (width, *ends[2:]))
        ):
            if words[2:3] not in (["nmos"], ["pmos"]):
                raise ValueError("its card must be of the type nmos or pmos, which ngspice has built in")
            return words[2], {
                name: text
                if name == "version" and re.fullmatch(r"[\d.]+", text)
                else transistor.scope.value(text)
                for name, text in pairs.items()
                if name not in _BIN
            }
    raise ValueError(f"the library has no card for a finger of {width * 1e6:g} by {length * 1e6:g} µm")


def passive_value(found: Sequence[Primitive], letter: str, temperature_c: float) -> float:
    """The ohms or farads between the first two ports. Parasitics to other nodes are left out."""
    if any(part.letter == "m" for part in found):
        raise ValueError("it holds a transistor")
    parts = [part for part in found if part.letter == letter]
    if letter == "c":
        value = sum(_value(p, temperature_c) * _copies(p) for p in parts if set(p.nodes) == {"1", "2"})
    else:
        nodes = list(dict.fromkeys(["2", "1", *(node for part in parts for node in part.nodes)]))
        siemens = np.zeros((len(nodes), len(nodes)))
        for part in parts:
            ends = [nodes.index(node) for node in part.nodes]
            each = _copies(part) / max(_value(part, temperature_c), 1e-3)
            siemens[np.ix_(ends, ends)] += [[each, -each], [-each, each]]
        value = float(np.linalg.inv(siemens[1:, 1:])[0, 0]) if parts else 0.0
    if not value > 0:
        raise ValueError(f"it has no {letter.upper()} between its first two ports")
    return value


def _copies(part: Primitive) -> float:
    return part.copies * part.scope.value(part.pairs.get("m", 1.0))


def _value(part: Primitive, temperature_c: float) -> float:
    cards, read = part.cards(), part.scope.value
    pairs = {**(parsed(cards[0])[1] if cards else {}), **part.pairs}
    if part.letter not in pairs and (cards or not part.words):
        raise ValueError(f"each {part.letter.upper()} in it needs its value, as a number or an expression")
    warmer = temperature_c - read(pairs.get("tnom", 27.0))
    drift = 1 + read(pairs.get("tc1", 0.0)) * warmer + read(pairs.get("tc2", 0.0)) * warmer**2
    return read(pairs.get(part.letter) or part.words[0]) * drift
