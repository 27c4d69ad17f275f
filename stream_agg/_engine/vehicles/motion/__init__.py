"""How likely a plot is, given the earlier ones of a track: where, and when."""
