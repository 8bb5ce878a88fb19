"""The resistance and capacitance of a layout's wires, and what they do to the chip."""
