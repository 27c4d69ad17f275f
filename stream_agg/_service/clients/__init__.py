"""The two ends that users run: `send`, and the reader of the picture topic."""
