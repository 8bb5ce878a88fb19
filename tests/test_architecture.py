"""The order of imports in docs/architecture.md, and what a quick command may load."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import dse

ORDER = ["sets", "spice", "kits", "data", "cell", "network", "chip", "training", "verify"]
ORDER += ["scoring", "layout", "signoff", "search", "tracking", "report", "api", "cli"]
OWNERS = {"tensorflow": "training", "keras": "training", "mlflow": "tracking"}
PACKAGE = Path(dse.__file__).parent


def imports(package):
    for path in (PACKAGE / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)


def module_graph():
    """What each module imports, at its top or inside a function; not for type checking alone."""
    paths = {
        ".".join(("dse", *path.relative_to(PACKAGE).with_suffix("").parts)).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {}
    for module, path in paths.items():
        names, nodes = set(), [ast.parse(path.read_text("utf-8"))]
        while nodes:
            node = nodes.pop()
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                names |= {name if name in paths else node.module for name in inner}
            elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
                nodes.extend(ast.iter_child_nodes(node))
        graph[module] = names & paths.keys()
    return graph


def test_no_module_imports_itself_by_a_detour():
    graph = module_graph()
    assert "dse.api.cell_show" in graph["dse.cli.cell_show"]  # which only a function imports
    TopologicalSorter(graph).prepare()  # names the circle, if there is one


def test_every_package_has_its_place():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ORDER)


@pytest.mark.parametrize("package", ORDER)
def test_imports_point_one_way(package):
    for path, name in imports(package):
        first, second, *_ = [*name.split("."), ""]
        assert OWNERS.get(first, package) == package, f"{path} imports {name}"
        assert first != "dse" or second not in ORDER[ORDER.index(package) + 1 :], f"{path} imports {name}"


@pytest.mark.parametrize(
    ("folder", "words"),
    [
        (
            "kits/sg13g2",
            r"(?i)sg13_|sg13g2_|ihp[-/]|cap_cmim|\br(high|sil|ppd)\b|\b[np]tap1|corner(mos|res|cap)|dphib"
            r"|mm_ok|\b(GatPoly|Activ|TopMetal\d?|ThickGateOx)\b|\b(Cnt|Gat|NW|MIM|Rhi)\.[a-z]\b",
        ),
        ("kits/sky130", r"(?i)sky130_|sky130a|sky130\.lib|mc_mm_switch"),
        (
            "spice/simulators/vacask",
            r"""alter instance|["']analysis |flow\(br\)|["']endc|\bnodeset=|\bvsource\b(?! dc)|tran_method""",
        ),
    ],
)
def test_only_its_own_folder_knows_a_kit_or_a_simulator(folder, words):
    knowing = [path for path in PACKAGE.rglob("*.py") if re.search(words, path.read_text("utf-8"))]
    assert knowing
    assert not [path for path in knowing if not path.is_relative_to(PACKAGE / folder)]


@pytest.mark.parametrize("arguments", [["--help"], ["verify", "iris"]])
def test_quick_commands_load_neither_tensorflow_nor_mlflow(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "dse", *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & set(OWNERS)


def test_every_name_of_the_api_resolves():
    assert set(dse.__all__) == set(dse._EXPORTS)
    assert all(callable(getattr(dse, name)) for name in dse.__all__)
