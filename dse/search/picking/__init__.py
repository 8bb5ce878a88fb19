"""Rank a sweep's designs, and choose one."""
