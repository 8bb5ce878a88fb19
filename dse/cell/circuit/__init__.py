"""A cell at transistor level: its folder, its settings, and what is built of it."""
