"""Propose the settings of trials."""
