"""Plots. This package needs matplotlib, and is imported only when a plot is asked for."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots need matplotlib, which is not installed. Run 'pip install matplotlib', or install "
        "mcmodels with its 'plot' extra."
    ) from error
