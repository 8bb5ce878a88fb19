"""The shipped designs on their test splits, at 3σ and over all conditions of their cell.

The yield is the share of chips, with mismatch, whose accuracy is at most 3 points below the nominal one.
"""

import dse
from dse.network.file import built_in_designs

DROP, CHIPS = 0.03, 500


def main() -> None:
    columns = ["design", "network", "patterns", "nominal", "verified", "with mismatch", "its 95 % interval"]
    columns += [
        "sampled yield",
        "proved yield",
        "gate, µm²",
        "chip, µm²",
        "power, µW",
        "period, µs",
        "energy, nJ",
    ]
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for name in built_in_designs():
        plain, proof = (dse.verify_design(name, sigmas=[3], mismatch=mismatch) for mismatch in (False, True))
        level, costs = proof.levels[0], dse.describe_design(name)
        found = dse.chip_yield(name, plain.nominal_accuracy - DROP, mismatch=True, chips=CHIPS)
        shares = plain.nominal_accuracy, plain.levels[0].verified_accuracy, level.verified_accuracy
        row = [f"`{name}`", dse.load_design(name).architecture, str(plain.patterns)]
        row += [f"{100 * share:.1f}" for share in shares]
        row += [" to ".join(f"{100 * end:.1f}" for end in level.interval)]
        row += [f"{100 * found.estimate:.1f}", f"{int(1000 * found.proved_lower) / 10}"]
        row += [f"{costs[key]:,.0f}" for key in ("area_um2", "chip_area_um2")]
        row += [f"{costs[key]:.3g}" for key in ("power_uw", "period_us", "energy_nj")]
        print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
