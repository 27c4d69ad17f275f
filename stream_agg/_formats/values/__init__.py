"""Single values as feeds write them: times, numbers, positions, names and evidence."""
