"""The files that a layout is handed over in."""
