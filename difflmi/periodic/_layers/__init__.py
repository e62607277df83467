"""The layers, and the search over orders that they share."""
