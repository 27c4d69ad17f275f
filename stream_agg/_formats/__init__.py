"""Bytes and files to reports, and pictures to the formats of other tools."""
