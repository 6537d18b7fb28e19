"""The largest of normal variables whose correlations are products, λ_i λ_j.

Such variables are λ_i Z + √(1 − λ_i²) E_i with Z and the E_i independent, so one integral over Z gives
their law. Comparisons of independent means with one control are of this kind.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Floats, Ints
from ._numerators import Numerator, trapezoid_step
from ._numerics import LOG_ROOT_2PI, log_integral, log_normal_interval


@dataclass(frozen=True)
class ProductMax(Numerator):
    """Groups of variables with one loading λ each: (λ, how many, whether two-sided)."""

    groups: tuple[tuple[float, float, bool], ...]

    @property
    def count(self) -> float:
        return sum(size * (1 + two_sided) for _, size, two_sided in self.groups)

    @property
    def order(self) -> float:
        return sum(size * two_sided for _, size, two_sided in self.groups)

    def sf(self, t: Floats) -> Floats:
        step = trapezoid_step(self.count)
        z = np.arange(-20, 20, step)
        log_inside = np.zeros((len(t), len(z)))
        for loading, size, two_sided in self.groups:
            spread = math.sqrt(1 - loading**2)
            outside = special.ndtr((loading * z - t[:, None]) / spread)
            if two_sided:
                outside += special.ndtr((-loading * z - t[:, None]) / spread)
            log_inside += size * np.log1p(-np.minimum(outside, 1 - 1e-16))
        return -np.expm1(log_inside) @ (step * np.exp(-z * z / 2 - LOG_ROOT_2PI))

    def log_cdf(self, t: Floats) -> Floats:
        def log_integrand(z: Floats, rows: Ints) -> Floats:
            total = -z * z / 2 - LOG_ROOT_2PI
            for loading, size, two_sided in self.groups:
                spread = math.sqrt(1 - loading**2)
                if two_sided:
                    total += size * log_normal_interval(loading * z / spread, t[rows, None] / spread)
                else:
                    total += size * special.log_ndtr((t[rows, None] - loading * z) / spread)
            return total

        reach = 14 + 2 * np.maximum(-t, 0)
        return log_integral(log_integrand, -reach, reach)


def equal_groups(k: float, one_two_sided: bool) -> ProductMax:
    """Compare k − 1 means with a control, all equally precise; one comparison may be two-sided."""
    loading = math.sqrt(0.5)
    groups = [(loading, k - 1 - one_two_sided, False), (loading, float(one_two_sided), True)]
    return ProductMax(tuple(group for group in groups if group[1]))
