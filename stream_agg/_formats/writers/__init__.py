"""Reports and pictures in the formats of other tools."""
