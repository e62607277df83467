"""Periodic matrices and systems, their exact algebra, and their units."""
