"""Tuning of a fixed structure: its goals, their measures on the host, and the search."""
