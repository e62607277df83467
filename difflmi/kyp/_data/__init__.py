"""Where an inequality must hold: an axis, bands on it, or a curve of the paper."""
