"""What a grouping costs: conflict between elements, and their fit to templates."""
