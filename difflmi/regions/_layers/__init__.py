"""The layers, with the coordinates in which they solve and the check that they share."""
