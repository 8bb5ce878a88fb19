"""Netlists, and their simulation on a kit. It knows no kit by name, and nothing of neurons."""
