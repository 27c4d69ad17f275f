"""The arrays of one window: plots, the tracks that they form, and how they are saved."""
