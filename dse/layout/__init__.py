"""From a chip's list of parts to its masks, their parasitics and the kit's checks (docs/layout.md)."""
