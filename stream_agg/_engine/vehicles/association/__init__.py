"""Which plot belongs to which track: gating, the Potts field, and annealing."""
