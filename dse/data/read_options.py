"""`ReadOptions`: what a user states about a data file. `DataSource` describes each field."""

from dataclasses import dataclass, field

from dse.data.rules import Rules
from dse.data.treatment import MISSING_TREATMENTS
from dse.errors import DseError

CATEGORICAL_TREATMENTS = ("one-hot", "drop")
COLUMN_LISTS = ("drop", "keep", "categories")


@dataclass(frozen=True)
class ReadOptions:
    label: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    image_shape: tuple[int, ...] | None = None
    downsample: int = 1
    header: bool | None = None
    drop: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    categorical: str | None = None
    categories: tuple[str, ...] = ()
    missing: str | None = None
    group: str | None = None
    ordered: bool = False
    rules: Rules = field(default_factory=Rules)
    quiet: bool = False  # the choice of columns has been reported before

    def __post_init__(self) -> None:
        for key in ("label", "encoding", "decimal", "sheet", "group"):
            if not isinstance(getattr(self, key), str | None):
                raise DseError(f"the data's {key} must be text")
        if not isinstance(self.header, bool | None):
            raise DseError("the data's header must be true or false")
        for key in COLUMN_LISTS:
            names = getattr(self, key)
            if not isinstance(names, tuple) or not all(isinstance(name, str) for name in names):
                raise DseError(f"the data's {key} must be a list of column names")
        for key, choices in (("categorical", CATEGORICAL_TREATMENTS), ("missing", MISSING_TREATMENTS)):
            if getattr(self, key) not in (None, *choices):
                raise DseError(
                    f"the data's treatment '{key}' is {', '.join(choices[:-1])} or {choices[-1]}, "
                    f"not {getattr(self, key)!r}"
                )

    @property
    def for_tables(self) -> list[str]:
        """The stated options that only a table can follow."""
        keys = ("header", *COLUMN_LISTS, "categorical", "missing")
        return [key for key in keys if getattr(self, key) not in (None, ())]


def option(key: str, value: str = "") -> str:
    """How a message names an option, which is both a flag and a key of experiment files."""
    return f"--{key.replace('_', '-')}{' ' * bool(value)}{value} (or `{key}` in an experiment file)"
