"""The multiple comparison procedures, and their registry."""
