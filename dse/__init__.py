"""Design-space exploration for analog neural-network chips."""

__version__ = "0.1.0"
