"""Reads SPICE subcircuits as xschem writes them. What it cannot read, it refuses by line."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

from dse.errors import DseError
from dse.spice.netlist import DEVICE_NAMES, Element, Instance, Part, Subcircuit, Transistor

_SCALES = {"t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "mil": 25.4e-6, "m": 1e-3, "u": 1e-6}
_SCALES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15}
_NUMBER = re.compile(r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)(meg|mil|[tgkmunpf])?[a-z]*(?![\w.])")
_TOKEN = re.compile(r"""(?:'[^']*'|"[^"]*"|\{[^}]*\}|\S)+""")
_NAME = re.compile(r"[\w\[\]<>#!.+-]+", re.ASCII)
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_KINDS = {name: kind for kind, name in DEVICE_NAMES.items()}
_ELEMENTS: dict[str, Literal["r", "c", "v", "i"]] = {"r": "r", "c": "c", "v": "v", "i": "i"}
_JUNCTIONS = ("as", "ad", "ps", "pd")
# The sizes over which the kit's models were extracted, in µm.
_FINGER_WIDTH_UM = (0.15, 10.0)
_LENGTH_UM = (0.13, 10.0)


def statements(text: str) -> Iterator[tuple[int, str]]:
    """Lower-case statements with their first line's number; continuations joined, no comments."""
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


def evaluate(expression: str, parameters: Mapping[str, float]) -> float:
    """The value of a number with a SPICE suffix, or of + - * / over numbers and parameters.

    >>> evaluate("2 * w + 1k", {"w": 3.0})
    1006.0
    """

    def value(node: Any) -> float:
        if isinstance(node, ast.Constant) and isinstance(node.value, float):
            return node.value
        if isinstance(node, ast.Name):
            return parameters[node.id]
        if isinstance(node, ast.BinOp):
            return _OPERATORS[type(node.op)](value(node.left), value(node.right))
        if isinstance(node, ast.UnaryOp):
            return _OPERATORS[type(node.op)](value(node.operand))
        raise KeyError(node)

    plain = _NUMBER.sub(lambda m: repr(float(m[1]) * _SCALES.get(m[2], 1.0)), expression)
    try:
        result = value(ast.parse(plain.strip("'\"{} "), mode="eval").body)
    except (KeyError, SyntaxError, ValueError, ZeroDivisionError, RecursionError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError(f"cannot evaluate {expression!r}; use numbers, .param names and + - * /")
    return result


def parse_subcircuits(text: str, source: str) -> tuple[Subcircuit, ...]:
    """The subcircuits of a SPICE file, each before its first use. `source` names it in errors."""
    found: dict[str, Subcircuit] = {}
    uses: dict[str, list[tuple[int, Instance]]] = {}
    shared: dict[str, float] = {}
    scope, header, opened = shared, list[str](), 0
    parts: dict[str, Part] = {}
    for number, statement in statements(text):
        words, pairs = split(statement)
        try:
            keyword = words[0] if words else statement
            if keyword == ".subckt" and not header and len(words) > 2:
                header, opened, parts = _names([w for w in words[1:] if w != "params:"]), number, {}
                if header[0] in uses or len(set(header[1:])) < len(header) - 1:
                    raise ValueError("this subcircuit, or one of its ports, is named twice")
                uses[header[0]], scope = [], dict(shared)
            elif keyword == ".ends" and header:
                found[header[0]] = Subcircuit(header[0], tuple(header[1:]), tuple(parts.values()))
                header, scope = [], shared
            elif keyword == ".end" or words == [".param"]:
                pass
            elif keyword.startswith("."):
                raise ValueError("only .subckt, .ends, .param and .end are supported, unnested")
            elif not header:
                raise ValueError("a device outside any .subckt (in xschem, choose 'Top level is a .subckt')")
            else:
                part = _part(words, pairs, scope)
                # The kit's transistors are subcircuits, so m1 is exported as xm1.
                name = f"x{part.name}" if part.name[0] == "m" else part.name
                if parts.setdefault(name, part) is not part:
                    raise ValueError(f"{part.name} is named twice")
                if "gnd" in part.nodes and "gnd" not in header[1:]:
                    raise ValueError(
                        "gnd would float here, but is ground in ngspice; make it a port, or write 0"
                    )
                if isinstance(part, Instance):
                    uses[header[0]].append((number, part))
                continue
            for name, expression in pairs.items():
                scope[name] = evaluate(expression, scope)
        except ValueError as error:
            raise DseError(f"{source}, line {number}: {error}: {statement[:100]}") from None
    if header:
        raise DseError(f"{source}, line {opened}: .subckt {header[0]} has no .ends")
    return _in_order_of_use(found, uses, source)


def _names(words: list[str]) -> list[str]:
    for word in words:
        if not _NAME.fullmatch(word):
            raise ValueError(f"unsupported name {word!r}")
    return words


def _part(words: list[str], pairs: dict[str, str], scope: Mapping[str, float]) -> Part:
    name = _names(words[:1])[0] if words else "?"
    if name[0] in "xm" and words[-1] in _KINDS:
        return _transistor(words, {key: evaluate(text, scope) for key, text in pairs.items()})
    if name[0] == "x" and len(words) > 2:
        if pairs:
            raise ValueError(f"only {' and '.join(_KINDS)} take parameters; other devices are not supported")
        return Instance(name, words[-1], tuple(_names(words[1:-1])))
    if name[0] in _ELEMENTS:
        rest = [word for word in words[3:] if word != "dc"]
        if len(rest) != 1 or pairs not in ({}, {"m": "1"}):
            raise ValueError("an ideal element takes two nodes and one constant value")
        value = evaluate(rest[0], scope)
        if name[0] in "rc" and value <= 0:
            raise ValueError("the value must be positive")
        return Element(name, _ELEMENTS[name[0]], tuple(_names(words[1:3])), value)
    raise ValueError(f"unsupported device; use {', '.join(_KINDS)}, subcircuits, R, C, V or I")


def _transistor(words: list[str], values: dict[str, float]) -> Transistor:
    if len(words) != 6:
        raise ValueError("a transistor has four nodes: drain, gate, source, bulk")
    if values.pop("rfmode", 0) != 0:
        raise ValueError("RF transistors are not supported")
    if unknown := set(values) - {"w", "l", "ng", "m", "mm_ok", *_JUNCTIONS}:
        raise ValueError(f"unsupported parameter {', '.join(sorted(unknown))}")
    if not {"w", "l"} <= set(values):
        raise ValueError("a transistor needs w and l")
    fingers, count = values.get("ng", 1), values.get("m", 1)
    if min(fingers, count) < 1 or fingers % 1 or count % 1:
        raise ValueError("ng and m must be whole numbers from 1")
    w_um, l_um = round(values["w"] * 1e6, 6), round(values["l"] * 1e6, 6)
    for label, size, (low, high) in (
        ("w/ng", round(w_um / fingers, 6), _FINGER_WIDTH_UM),
        ("l", l_um, _LENGTH_UM),
    ):
        if not low <= size <= high:
            raise ValueError(f"{label} is {size:g} µm, but the kit models {low}u to {high:g}u")
    junctions = tuple(values.get(key, 0.0) for key in _JUNCTIONS) if values.get("as") else None
    return Transistor(
        words[0],
        _KINDS[words[-1]],
        tuple(_names(words[1:5])),
        w_um,
        l_um,
        int(fingers),
        int(count),
        junctions,
        mismatch=values.get("mm_ok", 1) == 1,
    )


def _in_order_of_use(
    found: dict[str, Subcircuit], uses: dict[str, list[tuple[int, Instance]]], source: str
) -> tuple[Subcircuit, ...]:
    ordered: dict[str, Subcircuit] = {}

    def visit(name: str, path: tuple[str, ...]) -> None:
        for number, use in uses[name]:
            where, inner = f"{source}, line {number}", found.get(use.subcircuit)
            if inner is None:
                raise DseError(f"{where}: {use.subcircuit} is not a subcircuit of this file")
            if len(inner.ports) != len(use.nodes):
                raise DseError(f"{where}: {inner.name} has {len(inner.ports)} ports, not {len(use.nodes)}")
            if inner.name in path:
                raise DseError(f"{where}: {inner.name} contains itself")
            if inner.name not in ordered:
                visit(inner.name, (*path, inner.name))
        ordered.setdefault(name, found[name])

    for name in found:
        visit(name, (name,))
    return tuple(ordered.values())
