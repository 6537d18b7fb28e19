"""Multiple comparisons after ANOVA: which treatments differ, by how much, and which is the best."""

import importlib
from typing import Any

from . import _errors, datasets, distributions, procedures
from ._version import __version__

_HOMES = {
    "_means": "LevelMeans",
    "data._read": "read_table",
    "diagnostics": "Diagnostics",
    "models._ancova": "ANCOVA ANCOVARandomCovariate",
    "models._factorial": "Factorial",
    "models._from_statsmodels": "from_statsmodels",
    "models._many": "ManyResults",
    "models._mixed": "Mixed",
    "models._mixed_two_way": "MixedTwoWay",
    "models._one_way": "OneWay",
    "models._rcbd": "RCBD",
    "models._results": "Results",
    "models._split_plot": "SplitPlot",
    "planning": "sample_size simulate power anova_power power_curve SampleSize Simulation PowerCurve",
    "procedures._planned": "polynomial_contrasts",
    "reporting._comparison": "Comparison",
    "reporting._publication": "PublicationTable",
    "reporting._summary": "Summary",
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    for home in (procedures, _errors):
        if not name.startswith("_") and hasattr(home, name):
            return getattr(home, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = ["__version__", "datasets", "distributions"]
