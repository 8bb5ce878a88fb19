"""What all commands share: help, output encodings and groups of options."""

import pytest
from typer.testing import CliRunner

from dse.cli.groups import Reading, Splitting
from dse.cli.main import CELL_COMMANDS, COMMANDS, app
from dse.data import DataSource
from dse.errors import DseError
from tests.support import run_dse


def test_help_shows_flags_without_a_value():
    for command in (
        [],
        ["cell"],
        *([name] for name in COMMANDS),
        *(["cell", name] for name in CELL_COMMANDS),
    ):
        result = CliRunner().invoke(app, [*command, "--help"])
        assert result.exit_code == 0 and "--help" in result.output and "bool" not in result.output, command


def test_what_the_output_cannot_encode_is_spelled_out():
    result = run_dse("verify", "--help", env={"PYTHONIOENCODING": "ascii"})
    assert result.returncode == 0 and "sigma levels" in result.stdout


def test_options_become_a_data_source():
    reading = Reading(drop=["a, b", '"c,d"'], header=False)
    source = reading.source("f.csv", Splitting(test_share=0.3, image_shape="2x2"))
    assert source == DataSource(
        "f.csv", drop=("a", "b", "c,d"), header=False, test=0.3, image_shape=(2, 2, 1)
    )
    assert Reading().source(None) is None
    with pytest.raises(DseError, match="--drop describes a file"):
        reading.source(None)
