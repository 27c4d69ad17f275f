"""From tracks to the vehicles of a picture."""
