"""A chip as one list of parts, from which its netlist, registers, area, supply current and timing follow."""
