"""The reads and checks that all file formats share."""

import pytest
from pydantic import BaseModel, ConfigDict, Field

from dse.errors import DseError
from dse.files import check_version, parse_toml, read_limited
from dse.validation import validated


def test_a_read_stops_at_its_limit(tmp_path):
    (tmp_path / "f").write_bytes(bytes(2**20))
    assert len(read_limited(tmp_path / "f", 2**20, "a test")) == 2**20
    (tmp_path / "f").write_bytes(bytes(2**20 + 1))
    for path in (tmp_path / "f", "/dev/zero"):  # the second states no size
        with pytest.raises(DseError, match="limit of 1 MB for a test"):
            read_limited(path, 2**20, "a test")


@pytest.mark.parametrize(("stored", "cause"), [(3, "newer"), (0, "from 1 up"), ("2", "'2'"), (True, "True")])
def test_only_known_versions_pass(stored, cause):
    assert check_version(1, 2, "f", "cell") == 1
    with pytest.raises(DseError, match=cause):
        check_version(stored, 2, "f", "cell")


class Inner(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)
    width: int = Field(gt=0)


class Outer(BaseModel):
    sizes: dict[str, Inner] = {}
    one: Inner | None = None


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"sizes": {"big": {"widht": 1}}}, "unknown key 'top.sizes.big.widht'. Did you mean 'width'"),
        ({"one": {}}, "top.one.width is missing"),
        ({"one": {"width": 0}}, "top.one.width is 0, but input should be greater than 0"),
        ({"one": 5}, "top.one is 5, but input should be a table"),
    ],
)
def test_a_wrong_key_is_named(table, cause):
    with pytest.raises(DseError, match=cause):
        validated(Outer, table, "top")


@pytest.mark.parametrize("part", ["a", " a ", '"a.\\""', "'a'"])
def test_a_toml_key_of_very_many_parts_is_refused_before_it_is_parsed(part):
    assert parse_toml(f"{'.'.join([part] * 8)} = 1\nlist = {[0.5] * 500}\ntext = '{'Yes. No! ' * 99}'")
    for form in ("{} = 1", "[{}]", "x = {{{} = 1}}"):
        with pytest.raises(ValueError, match=r"more than 32 dotted parts .at line 2"):
            parse_toml("\n" + form.format(".".join([part] * 40_000)))
