"""Comparisons, summaries, letters and export."""
