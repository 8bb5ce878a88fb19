"""SPICE numbers, and expressions over parameters."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

# "af" is the attofarad of extractors. A lone "a" is the ampere, which scales nothing.
SCALES = {"t": 1e12, "g": 1e9, "meg": 1e6, "k": 1e3, "mil": 25.4e-6, "m": 1e-3, "u": 1e-6}
SCALES |= {"n": 1e-9, "p": 1e-12, "f": 1e-15, "af": 1e-18}
_NUMBER_OR_NAME = re.compile(
    r"(?<![\w.])(?:((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)(meg|mil|af|[tgkmunpf])?[a-z]*(?![\w.])|([a-z_]\w*))",
    re.ASCII,
)
_BRACKETS = str.maketrans({"{": "(", "}": ")", "'": None, '"': None, "#": "?"})
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
# No ** or ^: simulators differ in how those bind.
FUNCTIONS: dict[str, Callable[..., float]] = {
    "abs": abs,
    "ceil": math.ceil,
    "floor": math.floor,
    "int": math.trunc,
    "max": lambda a, b: max(a, b),
    "min": lambda a, b: min(a, b),
    "pow": math.pow,
    "sqrt": math.sqrt,
}


class UndefinedError(ValueError):
    """The parameter `name` has no value."""

    def __init__(self, name: str, cause: str) -> None:
        super().__init__(cause)
        self.name = name


def evaluate(
    expression: str,
    parameters: Mapping[str, float],
    functions: Mapping[str, Callable[..., float]] = FUNCTIONS,
) -> float:
    """The value of a number with a SPICE suffix, or of arithmetic over numbers and parameters.

    >>> evaluate("2 * w + 1k", {"w": 3.0})
    1006.0
    """

    def value(node: ast.expr) -> float:
        if isinstance(node, ast.Constant) and isinstance(node.value, float):
            return node.value
        if isinstance(node, ast.Name):
            return parameters[node.id[1:]]
        if isinstance(node, ast.BinOp):
            operate = functions["**"] if isinstance(node.op, ast.Pow) else _OPERATORS[type(node.op)]
            return operate(value(node.left), value(node.right))
        if isinstance(node, ast.UnaryOp):
            return _OPERATORS[type(node.op)](value(node.operand))
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            return float(functions[node.func.id[1:]](*map(value, node.args)))
        raise KeyError(node)

    if unknown := sorted(name for name in names_in(expression) if name not in parameters):
        raise ValueError(f"cannot evaluate {expression!r}: no .param defines {unknown[0]}")
    try:
        result = value(_tree(expression))
    except (KeyError, TypeError, ValueError, ArithmeticError, RecursionError):
        result = math.nan
    if not math.isfinite(result):
        raise ValueError(
            f"cannot evaluate {expression!r}; use numbers, .param names, + - * / and {', '.join(functions)}"
        )
    return result


@lru_cache(maxsize=4096)
def names_in(expression: str) -> frozenset[str]:
    """The parameters that an expression reads."""
    nodes = list(ast.walk(_tree(expression)))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    return frozenset(node.id[1:] for node in nodes if isinstance(node, ast.Name) and node not in called)


def resolve(definitions: Mapping[str, str], outer: Mapping[str, float]) -> dict[str, float]:
    """`outer` with the values of `definitions`, which may use each other in any order.

    A name inside its own definition, as in `w={2*w}`, is the outer one.
    """
    needs = {name: names_in(text) & set(definitions) - {name} for name, text in definitions.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = error.args[1]
        raise UndefinedError(circle[0], f"{' and '.join(sorted(set(circle)))} define each other") from None
    scope = dict(outer)
    for name in order:
        try:
            scope[name] = evaluate(definitions[name], scope)
        except ValueError as error:
            raise UndefinedError(name, str(error)) from None
    return scope


@lru_cache(maxsize=4096)
def _tree(expression: str) -> ast.expr:
    """Names get a leading underscore, so that `in` and `lambda` are no words of Python."""
    plain = _NUMBER_OR_NAME.sub(
        lambda m: f"_{m[3]}" if m[3] else repr(float(m[1]) * SCALES.get(m[2], 1.0)), expression
    )
    try:
        return ast.parse(plain.translate(_BRACKETS).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return ast.Constant(math.nan)
