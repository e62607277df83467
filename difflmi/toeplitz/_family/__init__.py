"""The inequalities for all t: their table, any few as a matrix, and their slack at a point."""
