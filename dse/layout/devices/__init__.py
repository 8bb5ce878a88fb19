"""The leaf cells of a layout: banks of transistors, and passive devices."""
