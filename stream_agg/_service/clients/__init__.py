"""The ends that users run: `send`, and the readers of the reports and picture topics."""
