"""Simulated forces and sensors with known truth, and the scoring of pictures against it."""
