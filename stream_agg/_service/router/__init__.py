"""Reports in: decode, merge the partitions, route by area, and send heartbeats."""
