"""Peak gain, least gain and passivity index: the extremes of a response on bands."""
