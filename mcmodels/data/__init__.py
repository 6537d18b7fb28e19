"""Formulas, the roles of columns, cleaning, and reading files."""
