"""Simulate a cell over its kit's process, and make its model."""
