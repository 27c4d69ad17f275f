"""One reader for each format: bytes or text in, records out."""
