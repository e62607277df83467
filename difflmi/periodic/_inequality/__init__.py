"""Periodic unknowns and inequalities, and the programs that the layers make of them."""
