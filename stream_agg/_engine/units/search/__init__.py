"""Finding the grouping that costs least: steps 1 to 5, on one patch at a time."""
