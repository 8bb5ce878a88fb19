"""Whole networks at transistor level: their netlist, their simulation and the tape-out package."""
