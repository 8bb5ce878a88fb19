"""Experiment files of earlier format versions, and the defaults that they keep."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Defaults:
    """What a file gets where it says nothing. The values here are today's."""

    cell: str = "lean"
    sampler: str = "gp"
    data_rules: int = 3  # see dse.data.rules
    follow_the_data: bool = True  # the space, the trials, the folds and a large validation split do
    with_mismatch: bool = True  # the objectives are accuracy with mismatch, and chip area
    limit_means: bool = True  # a constraint on a score also holds for its mean
    looks: int = 2  # how often a trial may be stopped early
    folds_need_each_class: bool = False  # there are no more folds than the rarest class has patterns


_SECOND = Defaults(cell="sized", data_rules=2, folds_need_each_class=True)
DEFAULTS = {
    1: replace(
        _SECOND,
        cell="compact",
        sampler="tpe",
        data_rules=1,
        follow_the_data=False,
        with_mismatch=False,
        limit_means=False,
        looks=1,
    ),
    2: _SECOND,
    3: Defaults(),
}
FORMAT_VERSION = max(DEFAULTS)
