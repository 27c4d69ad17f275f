"""Every stored record, each with its version. No I/O happens here."""
