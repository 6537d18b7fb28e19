"""Multiple comparisons after ANOVA: which treatments differ, by how much, and which is the best."""

from ._version import __version__

__all__ = ["__version__"]
