"""What the feed teaches about its sensors and its scene."""
