"""People's sightings, associated whole before their vehicles are handed out."""
