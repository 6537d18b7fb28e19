"""Planning the next experiment: sample sizes, power and simulated error rates."""

from ._curve import PowerCurve, power_curve
from ._sample_size import SampleSize, anova_power, power, sample_size
from ._simulate import Simulation, simulate

__all__ = [
    "PowerCurve",
    "SampleSize",
    "Simulation",
    "anova_power",
    "power",
    "power_curve",
    "sample_size",
    "simulate",
]
