"""`Rules`: how each release read, split and scaled data.

A stored design names its patterns by how they are read. So a change in the choice of columns, in the splits
or in the scaling needs a new version here, and the earlier ones must stay as they are.
"""

from dataclasses import dataclass, replace

from dse.errors import DseError


@dataclass(frozen=True)
class Rules:
    """The defaults are today's."""

    detects_header: bool = True  # else a table must have one
    judges_columns: bool = True  # finds the label by its name, and leaves out counters and free text
    keeps_test_part: bool = True  # of an npz or IDX file
    keeps_validation_part: bool = True  # of a folder or an npz file
    finds_labels: bool = True  # in one-hot columns, in a first column, or in a file beside the data
    finds_series: bool = True
    keeps_copies_together: bool = True
    scales_without_glitches: bool = True


_SECOND = Rules(
    keeps_validation_part=False,
    finds_labels=False,
    finds_series=False,
    keeps_copies_together=False,
    scales_without_glitches=False,
)
_VERSIONS = {
    1: replace(_SECOND, detects_header=False, judges_columns=False, keeps_test_part=False),
    2: _SECOND,
    3: Rules(),
}
RULES = max(_VERSIONS)
UNSTATED = 1  # the release that stored data without the version of its rules


def rules_of(version: object) -> Rules:
    if type(version) is not int or version not in _VERSIONS:
        raise DseError(f"the data is read by rules {version!r}, which this release does not know")
    return _VERSIONS[version]
