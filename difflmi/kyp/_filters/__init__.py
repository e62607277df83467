"""Minimax filters, model matching and polynomials: sums of squares on samples of a band."""
