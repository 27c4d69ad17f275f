"""The measurements behind docs/figures.md. Run them from the root of a checkout."""
