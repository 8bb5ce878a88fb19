"""The `sh` and `python` blocks of every page run, in order, in an empty folder; what pages name exists."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from dse.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def script(page):
    """A page's blocks as one program, so that its Python blocks share their names."""
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```$", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)
    shell = "import subprocess; subprocess.run(['bash', '-euo', 'pipefail', '-c', {!r}], check=True)"
    return "\n".join(shell.format(code) if language == "sh" else code for language, code in blocks)


@pytest.mark.parametrize("page", list(filter(script, PAGES)), ids=lambda page: page.name)
def test_the_commands_of_a_page_run(page, tmp_path):
    environment = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    (tmp_path / "page.py").write_text(script(page), "utf-8")
    result = subprocess.run(
        [sys.executable, "page.py"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert result.returncode == 0, result.stdout + result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)$", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]


def options_by_command(command, name="dse"):
    found = {name: {option for each in command.params for option in each.opts + each.secondary_opts}}
    for word, inner in getattr(command, "commands", {}).items():
        found |= options_by_command(inner, f"{name} {word}")
    return found


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_that_are_not_run_have_the_options_shown(page):
    options = options_by_command(get_command(app))
    for line in re.findall(r"(?:^|`|\$ )(dse [^`#\n]*)", page.read_text("utf-8"), re.MULTILINE):
        command = max((name for name in options if f"{line} ".startswith(f"{name} ")), key=len)
        assert set(re.findall(r" (--?[a-z][\w-]*)", line)) <= options[command] | {"--help"}, line


def test_the_source_names_only_pages_that_exist():
    sources = [path for folder in ("dse", "experiments") for path in (ROOT / folder).rglob("*.py")]
    named = {page for path in sources for page in re.findall(r"docs/[\w-]+\.md", path.read_text("utf-8"))}
    named.remove("docs/info.md")  # a file of a Tiny Tapeout project
    assert named and [page for page in named if not (ROOT / page).exists()] == []
