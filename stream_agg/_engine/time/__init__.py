"""Event time: each area's clock, and the jumps that a feed may make."""
