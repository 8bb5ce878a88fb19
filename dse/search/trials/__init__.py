"""Run trials, here or on workers."""
