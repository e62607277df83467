"""Poles on the frequency axis: find them, and take out those that do no harm."""
