"""Checks of the premises of a fit, and remedies."""
