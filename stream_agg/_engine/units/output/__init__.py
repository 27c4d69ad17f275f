"""Units as consumers see them: entities and events."""
