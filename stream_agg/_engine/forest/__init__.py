"""Holding: vehicles that outlive their reports, and are taken up again when they are seen."""
