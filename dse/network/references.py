"""The reference currents of a whole chip: one mirror makes each from a whole number of equal parts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from dse.cell.periphery import MIRROR_FAN_OUT, PART_NA

# Parts that take the reference current. Their error moves all references against analog inputs. With digital
# ones it moves every current alike, which matters little.
ANALOG_MASTERS, DIGITAL_MASTERS = 32, 8
FINEST = 4096  # the largest denominator of a reference, in unit currents


@dataclass(frozen=True)
class Mirror:
    part_na: float
    masters: int
    exact: bool  # whether every reference is a whole number of parts

    @property
    def reference_na(self) -> float:
        """What is drawn out of the chip's reference pin."""
        return self.part_na * self.masters

    def parts(self, current_na: float) -> int:
        return max(1, round(current_na / self.part_na))


def mirror_for(unit_na: float, fronts: Sequence[tuple[int, float]], digital: bool) -> Mirror:
    """For so many fronts with each reference current."""
    shares = [Fraction(current / unit_na).limit_denominator(FINEST) for _, current in fronts] or [Fraction(1)]
    common = math.gcd(*(each.numerator for each in shares)) / math.lcm(*(each.denominator for each in shares))
    part_na = max(unit_na * common, PART_NA[0])
    part_na /= math.ceil(part_na / PART_NA[1])
    parts = [current / part_na for _, current in fronts]
    sources = sum(count * round(each) for (count, _), each in zip(fronts, parts, strict=True))
    return Mirror(
        part_na,
        max(DIGITAL_MASTERS if digital else ANALOG_MASTERS, math.ceil(sources / MIRROR_FAN_OUT)),
        all(math.isclose(each, round(each), rel_tol=1e-6) for each in parts),
    )
