"""Reports to vehicles: sparse Potts spins over clusters that are born and die on their own."""
