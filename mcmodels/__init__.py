"""Multiple comparisons after ANOVA: which treatments differ, by how much, and which is the best."""

from . import datasets, distributions
from ._errors import (
    ConvergenceError,
    DataError,
    DesignError,
    FormulaError,
    LimitError,
    MCModelsError,
    MCModelsWarning,
    OptionError,
    UnknownMethodError,
    UnknownOptionError,
    UnsuitableMethodError,
)
from ._means import LevelMeans
from ._version import __version__
from .data._read import read_table
from .diagnostics._boxcox import BoxCox
from .diagnostics._diagnostics import Diagnostics
from .diagnostics._spread import StabilizingTransformation
from .models._ancova import ANCOVA, ANCOVARandomCovariate
from .models._factorial import Factorial
from .models._from_statsmodels import from_statsmodels
from .models._many import ManyResults
from .models._mixed import Mixed
from .models._mixed_results import MixedResults
from .models._mixed_two_way import MixedTwoWay, MixedTwoWayResults
from .models._one_way import OneWay, OneWayResults
from .models._rcbd import RCBD
from .models._results import Results
from .models._split_plot import SplitPlot
from .planning import (
    PowerCurve,
    SampleSize,
    Simulation,
    anova_power,
    power,
    power_curve,
    sample_size,
    simulate,
)
from .procedures._anom import ANOM
from .procedures._base import Outcome, Procedure
from .procedures._dunnett import Dunnett, StepDownDunnett
from .procedures._family import Family
from .procedures._hotelling import Hotelling
from .procedures._maxt import MaxT
from .procedures._mcb import MCB
from .procedures._planned import polynomial_contrasts
from .procedures._ranges import REGWQ, SNK, Duncan
from .procedures._ranks import Dunn, Nemenyi, SteelDwass
from .procedures._registry import register_procedure, registered_procedures
from .procedures._scott_knott import ScottKnott
from .procedures._shortest import Shortest
from .procedures._single_step import LSD, Bonferroni, Scheffe, Sidak, Tukey
from .procedures._stepwise import BenjaminiHochberg, BenjaminiYekutieli, Holm
from .procedures._unequal_variances import DunnettT3, GamesHowell
from .procedures._waller_duncan import WallerDuncan
from .procedures._westfall import Westfall
from .reporting._comparison import Comparison
from .reporting._publication import PublicationTable
from .reporting._summary import Summary

__all__ = [
    "ANCOVA",
    "ANOM",
    "LSD",
    "MCB",
    "RCBD",
    "REGWQ",
    "SNK",
    "ANCOVARandomCovariate",
    "BenjaminiHochberg",
    "BenjaminiYekutieli",
    "Bonferroni",
    "BoxCox",
    "Comparison",
    "ConvergenceError",
    "DataError",
    "DesignError",
    "Diagnostics",
    "Duncan",
    "Dunn",
    "Dunnett",
    "DunnettT3",
    "Factorial",
    "Family",
    "FormulaError",
    "GamesHowell",
    "Holm",
    "Hotelling",
    "LevelMeans",
    "LimitError",
    "MCModelsError",
    "MCModelsWarning",
    "ManyResults",
    "MaxT",
    "Mixed",
    "MixedResults",
    "MixedTwoWay",
    "MixedTwoWayResults",
    "Nemenyi",
    "OneWay",
    "OneWayResults",
    "OptionError",
    "Outcome",
    "PowerCurve",
    "Procedure",
    "PublicationTable",
    "Results",
    "SampleSize",
    "Scheffe",
    "ScottKnott",
    "Shortest",
    "Sidak",
    "Simulation",
    "SplitPlot",
    "StabilizingTransformation",
    "SteelDwass",
    "StepDownDunnett",
    "Summary",
    "Tukey",
    "UnknownMethodError",
    "UnknownOptionError",
    "UnsuitableMethodError",
    "WallerDuncan",
    "Westfall",
    "__version__",
    "anova_power",
    "datasets",
    "distributions",
    "from_statsmodels",
    "polynomial_contrasts",
    "power",
    "power_curve",
    "read_table",
    "register_procedure",
    "registered_procedures",
    "sample_size",
    "simulate",
]
