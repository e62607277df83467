"""Linear programs over a whole family, by exchange: solve on a few rows, then add the worst."""
