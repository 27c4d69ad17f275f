"""One routed partition: restore, tick, publish."""
