"""Clusters become units: their ids and their templates (steps 6 and 7)."""
