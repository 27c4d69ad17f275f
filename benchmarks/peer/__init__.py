"""What a user would put together instead: Stone Soup's tracker, then DBSCAN and templates."""
