"""The kit's DRC and LVS decks in KLayout, and the checks of pins and antennas."""
