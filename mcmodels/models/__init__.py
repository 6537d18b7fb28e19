"""A file for each design, with its Results."""
