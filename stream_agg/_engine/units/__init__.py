"""Vehicles to units, and on up: one piece of code for every level."""
