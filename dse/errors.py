"""The errors and the one warning that `dse` raises on purpose."""

import difflib
import re
import warnings
from collections.abc import Iterable


class DseError(Exception):
    """Bad input or a failed job. The message names the cause and is fit to show to a user."""


class MissingColumn(DseError):
    """A table has no column, or an archive no array, of the name that was asked for."""


class InstallationError(DseError):
    """A program, the kit or the cache is missing or broken here. That says nothing of a design or a cell."""


class DseWarning(UserWarning):
    """The job went on, but its result needs a caveat."""


def warn(message: str) -> None:
    warnings.warn(message, DseWarning, stacklevel=3)


def printable(text: str) -> str:
    """Without the control characters by which a user's text could drive a terminal. Lines and tabs stay."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\N{REPLACEMENT CHARACTER}", text)


def suggest(word: str, choices: Iterable[str], cutoff: float = 0.0) -> str:
    """A sentence naming the choice nearest to a mistyped `word`, if one is as alike as `cutoff` (0 to 1)."""
    nearest = difflib.get_close_matches(word, list(choices), n=1, cutoff=cutoff)
    return f"Did you mean '{nearest[0]}'?" if nearest else ""
