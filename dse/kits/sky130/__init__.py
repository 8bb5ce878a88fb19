"""The open SkyWater SKY130 kit. `kit.toml` describes it as a user would; this module only finds its files."""

import os
from pathlib import Path

from dse.kits.described import Described
from dse.kits.described.description import KIT_FILE, parse_description
from dse.spice.fetch import Wheel, fetched

WHEEL = Wheel(
    "process kit",
    "sky130==0.15.3",
    "636fbe9dcb0e7291a16e1356ce4931edd374b1340c48e076b0140146e407d63d",
    "sky130/src/sky130_fd_pr",
    "4136457c3d89ce026e9c9761195745b32a32e494c04c228bd2441dd62166ac4b",
)
DESCRIPTION = Path(__file__).with_name(KIT_FILE)


def models_folder() -> Path:
    """The kit under PDK_ROOT if it is there, else the cached copy, fetched on first use."""
    if (root := os.environ.get("PDK_ROOT")) and (own := Path(root, "sky130A/libs.tech/combined")).is_dir():
        return own
    return fetched(WHEEL, "Set PDK_ROOT to a folder that holds sky130A/") / "combined_models"


def sky130() -> Described:
    return Described(parse_description(DESCRIPTION.read_text("utf-8"), "sky130"), "sky130", models_folder)
