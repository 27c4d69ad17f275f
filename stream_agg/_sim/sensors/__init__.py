"""What sees the world, and the faults that each sensor can be given."""
